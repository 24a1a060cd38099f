package dataplane

import (
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/queue"
)

// stopped has a link stop with a queue's first packet on the wire, and so many behind it.
// The queue is owed four packets in 9.6 ms.
func stopped(t *testing.T, behind int) (*Network, *Switch, *Flow) {
	owed := plan.Owed{Kappa: 1, Most: linkRate, Allowance: 4 * mtu}
	n, s := routed(chain(1, 1), []plan.QueueSpec{{ID: out(0), HoldSafe: queue.Setting{Weight: linkRate / 2, Ceiling: linkRate}, Owed: [2]plan.Owed{owed}}})
	flow := send(n, 0, traffic.Steady(1000*linkRate, mtu, 1))
	for flow.sent.Packets <= uint64(behind) {
		n.Advance(n.timers.heap[0].at)
	}
	flow.Stop()
	must(t, s.SetSpeed(2, 0))
	return n, s, flow
}

func TestAStalledQueueRaisesAlarmsWithoutADequeue(t *testing.T) {
	for behind, want := range map[int]uint64{0: 10, 3: 20} { // the wire and the queue each count
		n, s, _ := stopped(t, behind)
		n.Advance(100 * time.Millisecond)
		if got := s.Stat(out(0)); got.Alarms != want || !got.CountsDebt {
			t.Errorf("with %d packets waiting: %+v", behind, got)
		}
	}
}

func TestANewSpeedAppliesToThePacketInFlight(t *testing.T) {
	n, s, flow := stopped(t, 0)
	for _, c := range []struct {
		speed     float64
		length    time.Duration
		delivered uint64
	}{{0, time.Second, 0}, {mtu, time.Second / 2, 0}, {linkRate, 590 * time.Microsecond, 0}, {linkRate, 20 * time.Microsecond, 1}} {
		must(t, s.SetSpeed(2, c.speed))
		if n.Advance(n.Now() + c.length); flow.delivered.Packets != c.delivered {
			t.Errorf("%+v: %d delivered", c, flow.delivered.Packets)
		}
	}
}
