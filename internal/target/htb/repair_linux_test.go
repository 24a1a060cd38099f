package htb

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/internal/target/veth"
	"github.com/p4cert/p4cert/queue"
)

// shell runs a script in the wire's namespace.
func shell(t *testing.T, wire *veth.Wire, script string) (output string) {
	t.Helper()
	if _, err := exec.LookPath("tc"); err != nil {
		t.Skip("needs iproute2")
	}
	must(t, wire.Do(func() error {
		text, err := exec.Command("sh", "-ec", script).CombinedOutput()
		if output = string(text); err != nil {
			return fmt.Errorf("%s: %w: %s", script, err, text)
		}
		return nil
	}))
	return output
}

const addEth2 = "ip link add eth2 type veth peer name far2; ip link set eth2 addrgenmode none up; ip link set far2 up"

// twoPorts opens testSpec with a port 4 on eth2.
func twoPorts(t *testing.T) (wire *veth.Wire, s *Scheduler, logs *observer.ObservedLogs) {
	wire, spec := newWire(t), testSpec()
	shell(t, wire, addEth2)
	spec.Ports = append(spec.Ports, spec.Ports[0])
	spec.Ports[1].Number, spec.Ports[1].Interface = 4, "eth2"
	core, logs := observer.New(zap.InfoLevel)
	must(t, wire.Do(func() (err error) {
		s, err = Open(spec, zap.New(core))
		return err
	}))
	t.Cleanup(func() { must(t, s.Close()) })
	return wire, s, logs
}

// unrepaired runs f while no port can be put back.
func unrepaired(s *Scheduler, f func()) {
	postpone := func(until time.Time) {
		defer s.lock()()
		for _, p := range s.ports {
			p.obstacle.at = until
		}
	}
	postpone(time.Now().Add(time.Hour))
	f()
	postpone(time.Time{})
}

func awaitQueues(t *testing.T, s *Scheduler, n int) []sched.Stat {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if all := stats(t, s); len(all) == n {
			return all
		}
	}
	t.Fatalf("never read %d queues", n)
	return nil
}

// shape is an interface's classes and qdiscs as tc shows them, less the handles that the kernel picks.
func shape(t *testing.T, wire *veth.Wire, name string) string {
	return shell(t, wire, fmt.Sprintf(`(tc -d class show dev %s; tc qdisc show dev %[1]s | grep bfifo) | sed -E 's/[89a-f][0-9a-f]{3}: //' | sort`, name))
}

func TestADamagedPortIsLeftOutAndPutBack(t *testing.T) {
	for name, damage := range map[string]string{
		"root qdisc deleted": "tc qdisc del dev eth1 root",
		"filters flushed":    "tc filter del dev eth1 parent 4ce7:",
		"one filter deleted": "tc filter del dev eth1 parent 4ce7: prio 1 handle 800::800 protocol ip u32",
		"filter added":       "tc filter add dev eth1 parent 4ce7: prio 1 protocol ip u32 match u32 0 0 flowid 4ce7:10",
		"leaf deleted":       "tc filter del dev eth1 parent 4ce7:; tc class del dev eth1 classid 4ce7:10",
		"leaf changed":       "tc class change dev eth1 classid 4ce7:12 htb rate 1mbit overhead 40",
		"leaf moved":         "tc filter del dev eth1 parent 4ce7:; tc class del dev eth1 classid 4ce7:10; tc class add dev eth1 parent 4ce7: classid 4ce7:10 htb rate 1mbit",
		"leaf given a child": "tc class add dev eth1 parent 4ce7:10 classid 4ce7:99 htb rate 1mbit",
		"class added":        "tc class add dev eth1 parent 4ce7:1 classid 4ce7:99 htb rate 1mbit",
		"root class raised":  "tc class change dev eth1 classid 4ce7:1 htb rate 20mbit",
		"FIFO shortened":     "tc qdisc change dev eth1 parent 4ce7:10 bfifo limit 100",
		"FIFO deleted":       "tc qdisc del dev eth1 parent 4ce7:10",
		"FIFO replaced":      "tc qdisc replace dev eth1 parent 4ce7:10 handle 7: tbf rate 1mbit burst 3000 limit 9000",
		"MTU raised a while": "ip link set eth1 mtu 9000; ip link set eth1 mtu 1500",
		"another's a while":  "tc qdisc replace dev eth1 root handle 5: htb; tc qdisc del dev eth1 root",
	} {
		t.Run(name, func(t *testing.T) {
			wire, s, logs := twoPorts(t)
			unrepaired(s, func() {
				shell(t, wire, damage)
				if got := stats(t, s); len(got) != 3 || got[0].Queue.Port != 4 {
					t.Errorf("the next reading is %+v", got)
				}
				for _, port := range []int{3, 4} {
					must(t, s.SetWeight(queue.ID{Port: port, Class: 1}, 250_000, 500_000))
				}
			})
			if got := awaitQueues(t, s, 6); got[0].Rebuilds != 1 || got[3].Rebuilds != 0 {
				t.Errorf("after the repair: %+v", got)
			}
			if got, want := shape(t, wire, "eth1"), shape(t, wire, "eth2"); got != want || !strings.Contains(got, "rate 2Mbit") {
				t.Errorf("put back as\n%s\nbeside\n%s", got, want)
			}
			expectSorted(t, wire, s)
			if all := logs.All(); len(all) != 2 || !strings.Contains(all[0].Message, "lost") || !strings.Contains(all[1].Message, "are back") {
				t.Errorf("logged %v", all)
			}
		})
	}
}

// With no pause for the notices to be heard, a reading must look for them itself.
func TestNoReadingFollowsAnUnrepairedChange(t *testing.T) {
	wire, s, _ := twoPorts(t)
	s.stop()
	s.keeping.Wait()
	shell(t, wire, "tc filter del dev eth1 parent 4ce7:")
	if got := stats(t, s); len(got) != 3 {
		t.Errorf("read %+v", got)
	}
}

func TestARecreatedInterfaceGetsItsQueues(t *testing.T) {
	wire, s, logs := twoPorts(t)
	shell(t, wire, "ip link del eth2")
	for logs.FilterMessageSnippet("can't be put back").Len() == 0 {
		awaitQueues(t, s, 3)
	}
	time.Sleep(3 * retryEvery)
	shell(t, wire, addEth2)
	awaitQueues(t, s, 6)
	if got, want := shape(t, wire, "eth2"), shape(t, wire, "eth1"); got != want || logs.FilterMessageSnippet("can't be put back").Len() != 1 {
		t.Errorf("put back as\n%s\nbeside\n%s\nand logged %v", got, want, logs.All())
	}

	// The new interface is claimed and watched as the old one was.
	spec := testSpec()
	spec.Ports[0].Interface = "eth2"
	if _, err := open(wire, spec); err == nil || !strings.Contains(err.Error(), "another p4cert adapter") {
		t.Errorf("a second scheduler: %v", err)
	}
	unrepaired(s, func() {
		shell(t, wire, "tc filter del dev eth2 parent 4ce7:")
		if got := stats(t, s); len(got) != 3 || got[0].Rebuilds != 0 {
			t.Errorf("read %+v", got)
		}
	})
}

func TestHarmlessChangesLoseNothing(t *testing.T) {
	wire, s, logs := twoPorts(t)
	shell(t, wire, "ip link set eth1 promisc on; tc qdisc add dev far2 root htb; "+
		"tc filter add dev eth1 ingress u32 match u32 0 0; tc filter add dev eth1 egress u32 match u32 0 0")
	s.reading.Lock() // so that nothing drains the notices
	for i := range 20_000 {
		must(t, s.SetWeight(queue.ID{Port: 3}, int64(i), 1e6))
	}
	s.reading.Unlock()
	if got := stats(t, s); len(got) != 6 || got[0].Rebuilds > 0 || logs.Len() > 0 {
		t.Errorf("read %+v, and logged %v", got, logs.All())
	}
}

func TestALinkThatWentDownIsABreakInItsTotals(t *testing.T) {
	wire, s, _ := twoPorts(t)
	shell(t, wire, "ip link set eth2 down; ip link set eth2 up")
	if got := awaitQueues(t, s, 6); got[0].Rebuilds != 0 || got[3].Rebuilds == 0 {
		t.Errorf("read %+v", got)
	}
}

// backlog leaves packets in the first class of eth1, and returns a check that each is still there or was sent.
func backlog(t *testing.T, wire *veth.Wire) (expectKept func()) {
	for range 15 {
		must(t, wire.Send(46<<2, packet))
	}
	return func() {
		t.Helper()
		var sent, queued int
		_, err := fmt.Sscan(shell(t, wire, `tc -s class show dev eth1 classid 4ce7:10 | awk '/Sent/ {print $4} /backlog/ {print $3+0}'`), &sent, &queued)
		if must(t, err); sent+queued != 15 || queued == 0 {
			t.Errorf("of 15 packets, %d were sent and %d are queued", sent, queued)
		}
	}
}

func TestAKilledSchedulersQueuesAreAdopted(t *testing.T) {
	wire := newWire(t)
	first := mustOpen(t, wire, testSpec())
	expectKept := backlog(t, wire)
	unlock := first.lock()
	first.ports = nil // as the end of its process would, this leaves the qdisc
	unlock()
	must(t, first.Close())

	unfit := testSpec()
	unfit.Ports = append(unfit.Ports, Port{Number: 4, Interface: "eth2"})
	if _, err := open(wire, unfit); err == nil {
		t.Error("opened a port without an interface")
	}
	second := mustOpen(t, wire, testSpec())
	if expectKept(); stats(t, second)[0].Depth == 0 {
		t.Errorf("read %+v", stats(t, second))
	}
}

func TestAnotherSpecTakesOverInPlace(t *testing.T) {
	wire, s, logs := twoPorts(t)
	move := func(spec Spec) {
		commit, err := s.Prepare(spec)
		must(t, err)
		commit()
	}
	// One port and one class go, and the default class is another.
	spec := testSpec()
	spec.Ports[0].Queues = spec.Ports[0].Queues[:2]
	spec.Ports[0].Queues[0].Limit *= 2
	spec.ClassOfDSCP = [64]int(slices.Repeat([]int{1}, 64))
	spec.ClassOfDSCP[46] = 0
	move(spec)
	if got := shape(t, wire, "eth1") + shape(t, wire, "eth2"); strings.Count(got, "class htb") != 3 || !strings.Contains(got, "60560b") {
		t.Errorf("the kernel has\n%s", got)
	}
	expectSorted(t, wire, s)

	unfit := testSpec()
	unfit.Ports = append(unfit.Ports, Port{Number: 5, Interface: "eth5"})
	if _, err := s.Prepare(unfit); err == nil || len(stats(t, s)) != 2 || logs.Len() > 0 {
		t.Errorf("a spec with a missing interface gave %v, and the log has %v", err, logs.All())
	}

	shell(t, wire, "tc qdisc del dev eth1 root") // for empty counters
	for logs.Len() < 2 {
		awaitQueues(t, s, 2)
	}
	expectKept := backlog(t, wire)
	move(testSpec())
	if expectKept(); len(stats(t, s)) != 3 {
		t.Errorf("read %+v", stats(t, s))
	}
}
