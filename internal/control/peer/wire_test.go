package peer

import (
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/agent/propose"
	peerpb "github.com/p4cert/p4cert/api/peer"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/topologies"
)

// FuzzUpdate has a switch decide a tick on whatever a neighbour sends.
func FuzzUpdate(f *testing.F) {
	topology, err := topologies.Load("fork-join.yaml")
	if err != nil {
		f.Fatal(err)
	}
	plans, born := plan.All(topology), time.Unix(0, 0)
	// tick runs one for a new agent, and returns what it tells b.
	tick := func(t testing.TB, sw int, heard *contract.Message) (told *contract.Message) {
		e := contract.New(contract.Options{Plans: plans[sw], Boot: 1, Born: born, Send: func(m *contract.Message) {
			if m.To == "b" {
				told = m
			}
		}})
		if heard != nil {
			_ = e.Receive(heard, born) // refusing is fine
		}
		s := control.NewSwitch(topology.Switches[sw], plans[sw], control.Options{Mode: control.Certify, Origin: born}, e.Hooks())
		s.Update(0, nil)
		var seen propose.Observation
		s.Describe(&seen)
		proposal, _ := propose.Static().Propose(t.Context(), &seen) // never fails
		if _, err := s.Decide(proposal); err != nil {
			t.Fatal(err)
		}
		s.Announce()
		e.Arrived(make([]uint64, len(e.Watched())), born, born)
		e.Snapshot(born)
		return told
	}
	seed := tick(f, 2, nil)
	seed.Echo.Boot = 1
	data, err := proto.Marshal(encode(seed))
	if err != nil {
		f.Fatal(err)
	}
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		var u peerpb.Update
		if proto.Unmarshal(data, &u) == nil {
			tick(t, 1, decode(&u))
		}
	})
}
