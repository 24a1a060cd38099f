package adapter_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/htb"
	"github.com/p4cert/p4cert/internal/target/veth"
)

// The queues are idle, so their counters show nothing of the damage.
func TestDamageVoidsOnlyItsPortUntilItIsRepaired(t *testing.T) {
	const addPort = "ip link add s1-eth3 type veth peer name h3; ip link set s1-eth3 addrgenmode none up; ip link set h3 up"
	if _, err := exec.LookPath("tc"); err != nil {
		t.Skip("needs iproute2")
	}
	wire, err := veth.New("s1-eth2", 1514)
	if errors.Is(err, os.ErrPermission) {
		t.Skipf("needs root and network namespaces: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(wire.Close)
	var scheduler *htb.Scheduler
	t.Cleanup(func() { _ = scheduler.Close() }) // after the site has stopped
	s := newSite(t)
	shell := func(script string) {
		s.must(wire.Do(func() error {
			if text, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil {
				return fmt.Errorf("%s: %w: %s", script, err, text)
			}
			return nil
		}))
	}
	shell(addPort)
	top, err := s.adapter.load()
	s.must(err)
	s.must(wire.Do(func() (err error) {
		scheduler, err = htb.Open(htb.NewSpec(top, plan.Switch(top, top.Switches[0])), s.log)
		return err
	}))
	s.startAgent(s.startAdapter(s.startSwitch(), scheduler))
	awaitValid := func() {
		for from := time.Now(); s.valid(3, from, time.Now()) < 10; time.Sleep(20 * time.Millisecond) {
			if time.Since(from) > patience {
				t.Fatalf("port 3 has no valid ticks; %v", s.logs.All())
			}
		}
	}

	for _, damage := range []string{"tc qdisc del dev s1-eth3 root", "tc filter del dev s1-eth3 parent 4ce7:", "ip link del s1-eth3; sleep 0.3;" + addPort} {
		// A loaded machine may void the other port's ticks too, but not every time.
		spared := false
		for attempt := 0; attempt < 3 || !spared && attempt < 20; attempt++ {
			awaitValid()
			s.logs.TakeAll()
			shell(damage)
			awaitValid()
			lost, back := s.logs.FilterMessageSnippet("has lost its queues").All(), s.logs.FilterMessageSnippet("queues are back").All()
			if len(lost) == 0 || len(back) != len(lost) {
				t.Fatalf("%s: logged %v", damage, s.logs.All())
			}
			from, to := lost[0].Time, back[0].Time
			if n := s.valid(3, from, to); n > 0 {
				t.Errorf("%s: %d valid ticks in the %v before the repair", damage, n, to.Sub(from))
			}
			spared = spared || s.valid(2, from, to) > int(to.Sub(from)/top.Tick)
		}
		if !spared {
			t.Errorf("%s: the other port lost ticks", damage)
		}
	}
}
