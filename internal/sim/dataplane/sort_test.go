package dataplane

import (
	"slices"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/queue"
)

// The flows are 100 packets a second: by port alone, a mark in vain, and IPv6.
const sorting = `classes:
  voice: {dscp: EF, match: {port: h1}, remark: EF, envelope: {rate: 1Mbit, burst: 3kB}}
  video: {match: {dst: "::/0", src: h3}, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk: {shed: 100%}
switches: {s1: {}, s2: {}}
links:
  - {from: h1, to: "s1:1", untrusted: true}
  - {from: h2, to: "s1:2", untrusted: true}
  - {from: h3, to: "s1:3"}
  - {from: "s1:4", to: "s2:1", rate: 10Mbit}
  - {from: "s2:2", to: h4, rate: 10Mbit}
traffic:
  - {class: voice, from: h1, to: h4, rate: 80kbit, packet: 100}
  - {class: voice, from: h2, to: h4, rate: 80kbit, packet: 100}
  - {class: video, from: h3, to: h4, rate: 80kbit, packet: 100}
`

func TestFlowsFollowTheTablesAsTheyChange(t *testing.T) {
	topology, err := config.Parse("t.yaml", []byte(sorting))
	must(t, err)
	n, s1 := routed(topology, nil)
	s2 := n.Switch("s2")
	must(t, n.StartTraffic())
	for _, c := range []struct {
		what   string
		change func() error
		want   [3]uint64 // flows, by their class at s2
	}{
		{"as loaded", func() error { return nil }, [3]uint64{1, 1, 1}},
		{"without the remark", func() error { return s1.SetRemark(queue.ID{Port: 4}, 0, false) }, [3]uint64{0, 1, 2}},
		{"with h2 trusted", func() error { return s1.SetUntrusted(2, false) }, [3]uint64{1, 1, 1}},
		{"without rules", func() error { s2.SetRules(nil); return nil }, [3]uint64{1, 0, 2}},
		{"with EF in video", func() error { return s2.SetClass(46, 1) }, [3]uint64{0, 1, 2}},
		{"after a restart", func() error { s2.Restart(); return nil }, [3]uint64{3, 0, 0}},
	} {
		must(t, c.change())
		s2.ResetCounters()
		n.Advance(n.Now() + time.Second)
		var got [3]uint64
		for class := range got {
			got[class] = (s2.Counters(queue.ID{Port: 1, Class: class}).Received.Packets + 50) / 100
		}
		if got != c.want {
			t.Errorf("%s: got %v, want %v", c.what, got, c.want)
		}
	}
}

// Whatever arrives is counted once or is malformed, and keeps its length.
func FuzzInject(f *testing.F) {
	topology, err := config.Parse("t.yaml", []byte(sorting))
	must(f, err)
	h4 := topology.Hosts[3]
	f.Add(append(h4.MAC[:], make([]byte, 54)...))
	f.Add(slices.Concat([]byte{12: 0x81, 16: 0x86, 0xdd, 0x60, 24: fragmentHeader, 64, 41: 0}, h4.IP6.AsSlice(), []byte{17, 11: 9}))
	f.Fuzz(func(t *testing.T, frame []byte) {
		n, s1 := routed(topology, nil)
		left := 0
		must(t, s1.Inject(2, frame, func(_ config.Endpoint, out []byte) {
			if left++; len(out) != len(frame) || parse(out) == nil {
				t.Errorf("%x left as %x", frame, out)
			}
		}))
		n.Advance(time.Second)
		var received uint64
		for class := range 3 {
			received += s1.Counters(queue.ID{Port: 2, Class: class}).Received.Packets
		}
		if (received == 1) == (parse(frame) == nil) || uint64(left) > received {
			t.Errorf("%x was counted %d times, and left %d times", frame, received, left)
		}
	})
}
