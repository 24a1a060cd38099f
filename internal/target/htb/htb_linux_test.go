package htb

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/internal/target/veth"
	"github.com/p4cert/p4cert/queue"
)

const packet = 1514

func newWire(t *testing.T) *veth.Wire {
	t.Helper()
	wire, err := veth.New("eth1", packet)
	if errors.Is(err, os.ErrPermission) {
		t.Skipf("needs root and network namespaces: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(wire.Close)
	return wire
}

// testSpec has three classes, all but stopped: EF, AF41 and the rest.
func testSpec() Spec {
	q := plan.QueueSpec{Limit: 20 * packet}
	spec := Spec{Packet: packet, Ports: []Port{{Number: 3, Interface: "eth1", Rate: 1_250_000, CeilingBurst: 7 * packet, Queues: []plan.QueueSpec{q, q, q}}}}
	for dscp := range spec.ClassOfDSCP {
		spec.ClassOfDSCP[dscp] = 2
	}
	spec.ClassOfDSCP[46], spec.ClassOfDSCP[34] = 0, 1
	return spec
}

func open(wire *veth.Wire, spec Spec) (s *Scheduler, err error) {
	err = wire.Do(func() (err error) {
		s, err = Open(spec, nil)
		return err
	})
	return s, err
}

func mustOpen(t *testing.T, wire *veth.Wire, spec Spec) *Scheduler {
	t.Helper()
	s, err := open(wire, spec)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func stats(t *testing.T, s *Scheduler) []sched.Stat {
	t.Helper()
	all, err := s.Stats(nil)
	must(t, err)
	return all
}

func onLink(t *testing.T, wire *veth.Wire, f func(netlink.Link) error) {
	t.Helper()
	must(t, wire.Do(func() error {
		link, err := netlink.LinkByName("eth1")
		if err != nil {
			return err
		}
		return f(link)
	}))
}

func qdiscs(t *testing.T, wire *veth.Wire) string {
	t.Helper()
	var kinds []string
	onLink(t, wire, func(link netlink.Link) error {
		all, err := netlink.QdiscList(link)
		for _, q := range all {
			if q.Type() != "clsact" { // which stays, to take tags off
				kinds = append(kinds, q.Type())
			}
		}
		return err
	})
	return strings.Join(kinds, " ")
}

func replaceRoot(t *testing.T, wire *veth.Wire) {
	t.Helper()
	onLink(t, wire, func(link netlink.Link) error {
		return netlink.QdiscReplace(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: 5 << 16, Parent: netlink.HANDLE_ROOT}))
	})
}

func TestPacketsJoinTheClassOfTheirDSCP(t *testing.T) {
	wire := newWire(t)
	s := mustOpen(t, wire, testSpec())
	expectSorted(t, wire, s)
}

// expectSorted sends every kind of packet to a first port that has had none.
func expectSorted(t *testing.T, wire *veth.Wire, s *Scheduler) {
	t.Helper()
	want := make([]uint64, len(s.spec.Ports[0].Queues))
	for tos := range 256 { // every DSCP with every ECN code
		must(t, wire.Send(uint8(tos), 100))
		want[s.spec.ClassOfDSCP[tos>>2]] += 100
	}
	var got []uint64
	for _, stat := range stats(t, s)[:len(want)] {
		got = append(got, stat.SentBytes+stat.Depth)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("bytes by class (-want +got):\n%s", diff)
	}
}

func TestAFullBufferDrops(t *testing.T) {
	wire := newWire(t)
	s := mustOpen(t, wire, testSpec())
	for range 50 {
		must(t, wire.Send(46<<2, packet))
	}
	got := stats(t, s)[0]
	if got.Queue != (queue.ID{Port: 3}) || got.Depth > 20*packet || got.Peak != got.Depth || got.DroppedPackets < 10 ||
		got.Depth+got.SentBytes+got.DroppedBytes != 50*packet || got.SentBytes != got.SentPackets*packet {
		t.Errorf("after 50 packets into a buffer of 20: %+v", got)
	}
}

// Every byte is either sent or queued at each reading, while packets leave as fast as they can.
func TestReadingsAreConsistent(t *testing.T) {
	wire, spec := newWire(t), testSpec()
	const total, rate = 3000 * packet, 12_500_000
	spec.Ports[0].Rate, spec.Ports[0].Queues[0] = rate, plan.QueueSpec{Limit: total, HoldSafe: queue.Setting{Weight: rate / 2, Ceiling: rate / 2}}
	s := mustOpen(t, wire, spec)
	start := time.Now()
	for range total / packet {
		must(t, wire.Send(46<<2, packet))
	}
	for got := stats(t, s)[0]; got.Depth > 0; got = stats(t, s)[0] {
		// A packet is in neither count for the instant in which it leaves.
		if sum := got.Depth + got.SentBytes; sum > total || sum < total-packet {
			t.Fatalf("%d bytes sent and %d queued, of %d", got.SentBytes, got.Depth, total)
		}
		if most := time.Since(start).Seconds()*rate/2 + float64(spec.Ports[0].CeilingBurst); float64(got.SentBytes) > most {
			t.Fatalf("sent %d bytes when the ceiling allowed %.0f", got.SentBytes, most)
		}
		time.Sleep(200 * time.Microsecond)
	}
}

func TestSetWeightChangesTheKernelsClass(t *testing.T) {
	wire := newWire(t)
	s := mustOpen(t, wire, testSpec())
	for _, c := range []struct{ weight, ceiling, rate, ceil int64 }{
		{250_000, 500_000, 250_000, 500_000},
		{0, 0, packet, packet},
		{500_000, 250_000, 250_000, 250_000},
		{1 << 40, 1 << 40, 1_250_000, 1_250_000},
	} {
		must(t, s.SetWeight(queue.ID{Port: 3, Class: 1}, c.weight, c.ceiling))
		var got [2]int64
		onLink(t, wire, func(link netlink.Link) error {
			classes, err := netlink.ClassList(link, 0)
			for _, class := range classes {
				if leaf := class.(*netlink.HtbClass); leaf.Handle == netlink.MakeHandle(Major, LeafMinor(1)) {
					got = [2]int64{int64(leaf.Rate), int64(leaf.Ceil)}
				}
			}
			return err
		})
		if got != [2]int64{c.rate, c.ceil} {
			t.Errorf("%+v: the kernel has rate and ceil %v", c, got)
		}
	}
	for _, id := range []queue.ID{{Port: 4}, {Port: 3, Class: 3}, {Port: 3, Class: -1}} {
		if s.SetWeight(id, 1, 1) == nil {
			t.Errorf("%v took a weight", id)
		}
	}
}

func TestAPriorityBurstLeavesBeforeABacklog(t *testing.T) {
	wire, spec := newWire(t), testSpec()
	spec.Ports[0].Queues[0].Burst = 9 * packet
	for class := 1; class < 3; class++ {
		q := &spec.Ports[0].Queues[class]
		q.Rank, q.Burst, q.Vacation = 1, 14*packet, 2*time.Second
	}
	s := mustOpen(t, wire, spec)
	for i := range 16 {
		must(t, wire.Send(uint8(i/8*46<<2), packet))
	}
	// Both earn a packet a second, so only a bucket lets these through.
	if all := stats(t, s); all[0].Depth > 0 || all[2].Depth == 0 || all[2].SentBytes < 4*packet {
		t.Errorf("%+v", all)
	}
	onLink(t, wire, func(link netlink.Link) error {
		classes, err := netlink.ClassList(link, 0)
		for _, class := range classes {
			if leaf := class.(*netlink.HtbClass); leaf.Parent == rootClass && (leaf.Prio == 0) != (leaf.Handle == netlink.MakeHandle(Major, LeafMinor(0))) {
				t.Errorf("class %x has prio %d", leaf.Handle, leaf.Prio)
			}
		}
		return err
	})
}

func TestOwnership(t *testing.T) {
	t.Run("Close removes its qdisc", func(t *testing.T) {
		wire := newWire(t)
		s := mustOpen(t, wire, testSpec())
		if got := qdiscs(t, wire); got != "htb bfifo bfifo bfifo" {
			t.Errorf("open: %s", got)
		}
		must(t, s.Close())
		if got := qdiscs(t, wire); got != "noqueue" {
			t.Errorf("closed: %s", got)
		}
	})
	t.Run("another's qdisc is refused", func(t *testing.T) {
		wire := newWire(t)
		replaceRoot(t, wire)
		if _, err := open(wire, testSpec()); !errors.Is(err, ErrForeignQdisc) || !strings.Contains(err.Error(), "tc qdisc del dev eth1 root") {
			t.Errorf("got %v", err)
		}
		if got := qdiscs(t, wire); got != "htb" {
			t.Errorf("left %s", got)
		}
	})
	t.Run("a replacement is noticed and left alone", func(t *testing.T) {
		wire := newWire(t)
		s := mustOpen(t, wire, testSpec())
		replaceRoot(t, wire)
		time.Sleep(5 * checkEvery)
		if got := stats(t, s); len(got) > 0 {
			t.Errorf("read %+v without its qdisc", got)
		}
		must(t, s.Close())
		if got := qdiscs(t, wire); got != "htb" {
			t.Errorf("left %s", got)
		}
	})
	t.Run("a live scheduler is not displaced", func(t *testing.T) {
		wire := newWire(t)
		first := mustOpen(t, wire, testSpec())
		if _, err := open(wire, testSpec()); err == nil || !strings.Contains(err.Error(), "another p4cert adapter") {
			t.Errorf("got %v", err)
		}
		if got := stats(t, first); len(got) != 3 || got[0].Rebuilds > 0 {
			t.Errorf("the first now reads %+v", got)
		}
	})
	t.Run("a failure leaves nothing", func(t *testing.T) {
		wire, spec := newWire(t), testSpec()
		spec.Ports = append(spec.Ports, Port{Number: 4, Interface: "eth2"})
		if _, err := open(wire, spec); err == nil || !strings.Contains(err.Error(), "port 4, interface eth2: no such interface") {
			t.Errorf("got %v", err)
		}
		spec.Packet = 1000
		if _, err := open(wire, spec); err == nil || !strings.Contains(err.Error(), "max_packet") {
			t.Errorf("got %v", err)
		}
		if got := qdiscs(t, wire); got != "noqueue" {
			t.Errorf("left %s", got)
		}
	})
}

func TestSmallSendBuffers(t *testing.T) {
	wire, spec := newWire(t), testSpec()
	// The wire's own socket is large, and the loopback's is not.
	spec.Packet = 1 << 17
	spec.Ports = append(spec.Ports, Port{Number: 4, Interface: "lo", Rate: 1e6, Queues: spec.Ports[0].Queues})
	s := mustOpen(t, wire, spec)
	var got []string
	must(t, wire.Do(func() error {
		socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
		if err != nil {
			return err
		}
		defer unix.Close(socket)
		err = errors.Join(unix.Bind(socket, &unix.SockaddrLinklayer{Ifindex: 1}), unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_SNDBUF, 50_000))
		got = s.SmallSendBuffers()
		return err
	}))
	if got == nil {
		t.Skip("needs the kernel's packet socket diagnostics")
	}
	if diff := cmp.Diff([]string{"lo"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestEachFrameIsChargedItsOverhead(t *testing.T) {
	left := map[uint16]uint64{}
	for _, overhead := range []uint16{0, 240} {
		wire, spec := newWire(t), testSpec()
		spec.Ports[0].Overhead = overhead
		s := mustOpen(t, wire, spec)
		for range 100 {
			must(t, wire.Send(0, 60))
		}
		left[overhead] = stats(t, s)[2].SentPackets
	}
	// The bucket holds two largest packets, and earns one a second.
	if left[0] < 50 || left[240] > 30 {
		t.Errorf("frames that left, by overhead: %v", left)
	}
}
