package dataplane

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/queue"
)

func near(t *testing.T, what string, got uint64, want, tolerance float64) {
	t.Helper()
	if math.Abs(float64(got)-want) > tolerance {
		t.Errorf("%s = %d, want %.0f within %.0f", what, got, want, tolerance)
	}
}

func saturate(n *Network, class int) *Flow { return send(n, class, traffic.Steady(linkRate, mtu, 1)) }

func TestSharing(t *testing.T) {
	// Weights, ceilings and what is sent are tenths of the link.
	for name, c := range map[string]struct{ weights, ceilings, want [3]float64 }{
		"by weight":                {[3]float64{1, 3, 6}, [3]float64{10, 10, 10}, [3]float64{1, 3, 6}},
		"spare goes by weight":     {[3]float64{1, 1, 3}, [3]float64{10, 10, 10}, [3]float64{2, 2, 6}},
		"overbooked":               {[3]float64{4, 6, 10}, [3]float64{10, 10, 10}, [3]float64{2, 3, 5}},
		"shaped":                   {[3]float64{1, 2, 3}, [3]float64{1, 2, 3}, [3]float64{1, 2, 3}},
		"no weight takes the rest": {[3]float64{0, 0, 4}, [3]float64{10, 10, 4}, [3]float64{3, 3, 4}},
		"no ceiling sends nothing": {[3]float64{5, 0, 5}, [3]float64{0, 10, 10}, [3]float64{0, 0, 10}},
	} {
		n, s := routed(chain(1, 3), nil)
		for class := range 3 {
			must(t, s.SetWeight(out(class), int64(c.weights[class]*linkRate/10), int64(c.ceilings[class]*linkRate/10)))
			saturate(n, class)
		}
		n.Advance(time.Second)
		for class, want := range c.want {
			near(t, name, s.Stat(out(class)).Sent.Bytes, want*linkRate/10, AllowancePackets*mtu)
		}
	}
}

// The record must clear a scheduler that keeps its promises, and blame one that can't.
func TestTruthFollowsTheWeights(t *testing.T) {
	limits := plan.Promise{Backlog: 20_000, Floor: linkRate / 5, Cap: linkRate / 2, Allowance: AllowancePackets * mtu, CapBurst: ShaperPackets * mtu}
	for name, c := range map[string]struct {
		offered         float64
		weight, ceiling int64
		speed           float64
		want            [3]bool // backlog, floor, cap
	}{
		"kept":        {linkRate / 5, linkRate / 5, linkRate / 2, linkRate, [3]bool{}},
		"starved":     {linkRate / 5, linkRate / 50, linkRate / 2, linkRate, [3]bool{true, true, false}},
		"overloaded":  {linkRate / 4, linkRate / 5, linkRate / 2, linkRate, [3]bool{true, false, false}},
		"uncapped":    {linkRate * 0.6, linkRate * 0.7, linkRate, linkRate, [3]bool{false, false, true}},
		"slowed link": {linkRate / 5, linkRate / 5, linkRate / 2, linkRate / 2, [3]bool{true, true, false}},
	} {
		n, s := routed(chain(1, 2), nil)
		record := truth.NewQueue(limits, truth.Ledger{Tick: tick})
		s.ports[2].queues[0].record = record
		must(t, s.SetWeight(out(0), c.weight, c.ceiling))
		must(t, s.SetWeight(out(1), linkRate-c.weight, linkRate))
		must(t, s.SetSpeed(2, c.speed))
		send(n, 0, traffic.Steady(c.offered, mtu, 1))
		saturate(n, 1)
		n.Advance(2 * time.Second)
		v := record.Broken()
		if got := [3]bool{v[truth.Backlog] > 0, v[truth.Floor] > 0, v[truth.Cap] > 0}; got != c.want {
			t.Errorf("%s: got %+v, want %v", name, v, c.want)
		}
	}
}

func TestMetersInOrder(t *testing.T) {
	topology := chain(2, 1)
	topology.Classes[0].ECN = true
	n, s := routed(topology, nil)
	tenths := func(limit, mark int64) queue.Meter {
		m := queue.Meter{Set: true, Limit: queue.Bucket{Rate: limit * linkRate / 10, Burst: 3 * mtu}}
		if mark > 0 {
			m.Mark = queue.Bucket{Rate: mark * linkRate / 10, Burst: 3 * mtu}
		}
		return m
	}
	must(t, s.SetMeter(IngressMeter, queue.ID{Port: 1}, tenths(8, 0)))
	must(t, s.SetMeter(ContractMeter, out(0), tenths(6, 0)))
	must(t, s.SetMeter(ShedMeter, out(0), tenths(4, 1)))
	// What comes from another switch skips the contract meter.
	must(t, n.Switch("s2").SetMeter(ContractMeter, out(0), tenths(0, 0)))
	flow := saturate(n, 0)
	n.Advance(time.Second)

	c := s.Counters(out(0))
	for what, v := range map[string][2]uint64{
		"received": {s.Counters(queue.ID{Port: 1}).Received.Bytes, 10}, "offered": {c.Offered.Bytes, 8},
		"shed": {c.Shed.Bytes, 4}, "admitted": {c.Admitted.Bytes, 4}, "marked": {c.Marked.Bytes, 3},
		"refused in all": {s.Truth(out(0)).Shed.Bytes, 6}, "delivered": {flow.Truth().Delivered.Bytes, 4},
	} {
		near(t, what, v[0], float64(v[1])*linkRate/10, 4*mtu)
	}
}

func TestSetRefillsOnlyMetersThatChanged(t *testing.T) {
	n, s := routed(chain(1, 1), nil)
	saturate(n, 0)
	setting := queue.Setting{Weight: linkRate, Ceiling: linkRate, Contract: queue.Meter{Set: true, Limit: queue.Bucket{Burst: 2 * mtu}}}
	for i := range 10 {
		must(t, s.Set(out(0), setting))
		n.Advance(time.Duration(i+1) * tick)
	}
	near(t, "admitted", s.Stat(out(0)).Admitted.Bytes, 2*mtu, 0)
}

func TestRoutes(t *testing.T) {
	n, s := routed(chain(2, 1), nil)
	flow := send(n, 0, traffic.Steady(linkRate/10, mtu, 1))
	delivers := func() bool {
		n.Advance(n.Now() + tick) // what was on its way arrives
		before := flow.Truth().Delivered
		n.Advance(n.Now() + 10*tick)
		return flow.Truth().Delivered != before
	}
	wide, host := netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("10.0.0.2/32")
	must(t, s.SetRoute(wide, 1, [6]byte{}))
	if !delivers() {
		t.Error("a shorter prefix won")
	}
	if s.DeleteRoute(host); delivers() {
		t.Error("delivered by the wrong port")
	}
	if must(t, s.SetRoute(wide, 2, [6]byte{})); !delivers() {
		t.Error("the shorter prefix was not used")
	}
	if must(t, n.Switch("s2").SetRoute(host, 1, [6]byte{})); delivers() {
		t.Error("delivered around a loop")
	}
	flow.Stop()
	n.Advance(n.Now() + 10*time.Second)
	if f := flow.Truth(); f.Sent.Bytes != f.Delivered.Bytes+f.Dropped.Bytes {
		t.Errorf("packets are unaccounted for: %+v", f)
	}
}

func TestEveryByteIsAccountedForAndRunsRepeat(t *testing.T) {
	run := func() []Stat {
		n, s := routed(chain(2, 2), []plan.QueueSpec{{ID: out(0), Limit: 10 * mtu, HoldSafe: queue.Setting{Weight: 1000, Ceiling: linkRate}}})
		flows := []*Flow{send(n, 0, traffic.Bursty(linkRate/2, 8*mtu, mtu, 3)), saturate(n, 1)}
		for at := tick; at < time.Second; at += tick {
			if n.Advance(at); at == 20*tick {
				s.Restart()
				s.LoadTopologyRoutes()
			}
			for _, q := range s.Stats(nil) {
				if q.Admitted.Bytes != q.Sent.Bytes+q.TailDropped.Bytes+q.Depth || q.Queue.Class == 0 && q.Peak > 10*mtu {
					t.Fatalf("at %v: %+v", at, q)
				}
			}
		}
		n.StopTraffic()
		n.Advance(time.Minute)
		q, f := s.Truth(out(0)), flows[0].Truth()
		if q.Lost.Bytes == 0 || q.TailDropped.Bytes == 0 || f.Dropped.Bytes != q.Lost.Bytes+q.TailDropped.Bytes || f.Sent.Bytes != f.Delivered.Bytes+f.Dropped.Bytes {
			t.Errorf("queue %+v, flow %+v", q, f)
		}
		return s.Stats(nil)
	}
	if first := run(); !slices.Equal(first, run()) {
		t.Error("two runs differ")
	}
}

func TestWaitingPacketsCountInTheDelay(t *testing.T) {
	n, s := routed(chain(1, 1), nil)
	must(t, s.SetWeight(out(0), 0, 0))
	flow := saturate(n, 0)
	n.Advance(time.Second)
	if q, f := s.Truth(out(0)).Delay.Max(), flow.Truth().Delay.Max(); q != f || q < 990*time.Millisecond {
		t.Errorf("a stopped queue's delay is %v, and its flow's %v", q, f)
	}
}

func tofinoChain(rate float64, frame int) (*Network, *Switch) {
	topology := chain(1, 1)
	sw := topology.Switches[0]
	sw.Target, sw.Ports[1].Rate, sw.Ports[1].Classes = config.Tofino, rate, topology.Classes
	topology.Traffic = []config.Flow{{From: topology.Hosts[0], To: topology.Hosts[1], Kind: config.Steady, Rate: rate, Packet: frame}}
	return routed(topology, nil)
}

func TestTofinoChargesOverheadAndCellsForEachFrameOfATrain(t *testing.T) {
	const rate = 12.5e9
	for frame, cells := range map[int]uint64{1500: 19, 77: 2, 76: 1} {
		n, s := tofinoChain(rate, frame)
		must(t, n.StartTraffic())
		n.Advance(10 * time.Millisecond)
		q := s.Stat(out(0))
		occupied, _ := s.Occupancy(out(0))
		near(t, "sent", q.Sent.Bytes, rate/100*float64(frame)/float64(frame+24), 100_000)
		near(t, "frames", q.Sent.Packets, float64(q.Sent.Bytes)/float64(frame), 0)
		near(t, "occupied", occupied, float64(q.Depth/uint64(frame)*cells*80), 0)
		if q.Depth == 0 || occupied > DefaultBuffer || n.Work() > 350_000 {
			t.Errorf("frames of %d: depth %d in %d bytes, from %.0f packets a second", frame, q.Depth, occupied, n.Work())
		}
	}
}

func TestALinkChargesItsOwnOverhead(t *testing.T) {
	topology := chain(2, 1)
	topology.Switches[1].Ports[1].Overhead = 40
	n, s := routed(topology, nil)
	send(n, 0, traffic.Steady(2*linkRate, 60, 1))
	n.Advance(time.Second)
	near(t, "sent without overhead", s.Stat(out(0)).Sent.Bytes, linkRate, 200)
	near(t, "sent with overhead", n.Switch("s2").Stat(out(0)).Sent.Bytes, linkRate*0.6, 200)
}

func BenchmarkPacket(b *testing.B) {
	n, _ := routed(chain(1, 8), nil)
	for class := range 8 {
		send(n, class, traffic.Steady(linkRate/8, mtu, uint64(class)))
	}
	for b.Loop() {
		n.Advance(n.Now() + time.Second*mtu/linkRate)
	}
}
