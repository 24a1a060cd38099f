//go:build linux

package adapter_test

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/lab"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/adapter"
	"github.com/p4cert/p4cert/internal/target/htb"
	"github.com/p4cert/p4cert/internal/target/veth"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/queue"
)

// The packets here pass no pipeline, so no meter enforces an envelope. Voice and
// video can't borrow: they get only what the agent gives them.
const loopTopology = `
tick: 20ms
classes:
  voice: {dscp: EF, floor: 15%, borrow: false, envelope: {rate: 1Mbit, burst: 3kB, enforce: false}}
  video: {dscp: AF41, max_backlog: 40kB, borrow: false, envelope: {rate: 3Mbit, burst: 6kB, enforce: false}}
  bulk: {max_backlog: 200kB, envelope: {rate: 4Mbit, burst: 6kB, enforce: false}}
switches: {s1: {target: bmv2-htb}}
links: [{from: h1, to: "s1:1"}, {from: "s1:3", to: h2, rate: 10Mbit}]
`

const (
	video = 1
	// patience is generous, since a loaded machine makes ticks void.
	patience = time.Minute
)

// loop is the real agent and adapter on real HTB queues, with traffic.
type loop struct {
	*testing.T
	wire      *veth.Wire
	port      *plan.Port
	judge     *judge.Judge
	scheduler sluggish
	// rates are what each class sends, in bytes per second.
	rates [3]atomic.Int64
	// stop ends the poller and then the agent, and reports on the queues.
	stop func() []report.Queue

	mu    sync.Mutex
	ticks []verdict
}

// kernelAlone is the witness of a topology that has no flows.
type kernelAlone struct {
	report.Witness
	*lab.Poller
}

func (k kernelAlone) Queue(sw *config.Switch, id queue.ID, entry *report.Queue) *truth.Histogram {
	return k.Describe(sw, id, 0, entry)
}

type verdict struct {
	start, end time.Time
	valid      bool
	causes     control.Causes
}

func (l *loop) must(err error) {
	l.Helper()
	if err != nil {
		l.Fatal(err)
	}
}

func (l *loop) background(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		l.must(<-done)
	})
	l.Cleanup(stop)
	return stop
}

func startLoop(t *testing.T, mode control.Mode) *loop {
	l := &loop{T: t}
	top, err := config.Parse("t.yaml", []byte(loopTopology))
	l.must(err)
	sw := top.Switches[0]
	l.judge = judge.New(top)
	l.judge.Origin = time.Now()
	plans := l.judge.Of(sw).Plans
	l.port = plans[0]
	if conflicts := check.Conflicts(l.port.Topology, l.port.Switch); len(conflicts) > 0 {
		t.Fatal(conflicts)
	}
	if l.wire, err = veth.New("s1-eth3", top.MaxPacket); errors.Is(err, os.ErrPermission) {
		t.Skipf("needs root and network namespaces: %v", err)
	}
	l.must(err)
	t.Cleanup(l.wire.Close)
	var poller *lab.Poller
	l.must(l.wire.Do(func() (err error) {
		if l.scheduler.Scheduler, err = htb.Open(htb.NewSpec(top, plans), nil); err == nil {
			poller, err = lab.NewPoller(l.judge)
		}
		return err
	}))
	t.Cleanup(func() { l.must(l.scheduler.Close()) })

	var network memnet.Network
	upstream, _ := network.Listen("")
	served, _ := network.Listen("")
	behind, err := embedded.New(dataplane.Spec{Topology: top})
	l.must(err)
	l.background(func(ctx context.Context) error { return behind.Serve(ctx, sw.Name, upstream, nil) })
	options := adapter.NewOptions(top, sw, plans)
	options.Upstream, options.DialOptions, options.Scheduler = upstream.Addr().String(), network.DialOptions(), &l.scheduler
	l.background(func(ctx context.Context) error { return adapter.Serve(ctx, options, served, served) })

	sw.P4Runtime, sw.GNMI = served.Addr().String(), served.Addr().String()
	a, err := agent.New(agent.Options{
		Topology: top, Mode: mode, Proposer: propose.Starve(), DialOptions: network.DialOptions(),
		Extensions: []agent.Extension{{Hooks: control.Hooks{Settled: l.judge.Settled}}, {Hooks: control.Hooks{Settled: l.settled}}},
	})
	l.must(err)
	stopAgent, stopPoller := l.background(a.Run), l.background(poller.Run)
	for class := range l.rates {
		l.rates[class].Store(int64(0.9 * l.port.Queues[class].Envelope.Rate))
	}
	l.background(l.send)
	l.stop = func() []report.Queue {
		stopPoller()
		ended := time.Now()
		l.await("the last verdicts", func(ticks []verdict) bool { return ticks[len(ticks)-1].end.After(ended) })
		stopAgent()
		return report.New(l.judge, kernelAlone{Poller: poller}, time.Since(l.judge.Origin)).Queues
	}
	return l
}

func (l *loop) settled(s *control.Switch, t *control.Tick) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ticks = append(l.ticks, verdict{s.Origin.Add(t.Start), s.Origin.Add(t.End), t.Valid(), t.Causes})
}

// send keeps each class to its rate, with bursts of at most two packets.
func (l *loop) send(ctx context.Context) error {
	var tokens [3]float64
	ticker := time.NewTicker(time.Millisecond)
	defer ticker.Stop()
	for last := time.Now(); ctx.Err() == nil; <-ticker.C {
		now := time.Now()
		for class, dscp := range []uint8{46, 34, 0} {
			tokens[class] = min(2*l.port.Packet, tokens[class]+float64(l.rates[class].Load())*now.Sub(last).Seconds())
			for ; tokens[class] >= l.port.Packet; tokens[class] -= l.port.Packet {
				if err := l.wire.Send(dscp<<2, int(l.port.Packet)); err != nil {
					return err
				}
			}
		}
		last = now
	}
	return nil
}

// await returns the verdicts once they satisfy done.
func (l *loop) await(what string, done func([]verdict) bool) []verdict {
	l.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		l.mu.Lock()
		ticks := slices.Clone(l.ticks)
		l.mu.Unlock()
		if len(ticks) > 0 && done(ticks) {
			return ticks
		}
	}
	l.Fatalf("gave up waiting for %s", what)
	return nil
}

func (l *loop) awaitValid(n int) []verdict {
	l.Helper()
	return l.await("valid ticks", func(ticks []verdict) bool {
		return len(slices.DeleteFunc(slices.Clone(ticks), func(v verdict) bool { return !v.valid })) >= n
	})
}

// awaitCause returns the ticks from since up to the first that has cause.
func (l *loop) awaitCause(since time.Time, cause control.Causes) (ticks []verdict) {
	l.Helper()
	l.await(cause.String(), func(all []verdict) bool {
		ticks = slices.DeleteFunc(all, func(v verdict) bool { return v.end.Before(since) })
		first := slices.IndexFunc(ticks, func(v verdict) bool { return v.causes&cause != 0 })
		ticks = ticks[:first+1]
		return first >= 0
	})
	return ticks
}

func (l *loop) expectNoLie() {
	l.Helper()
	if n := l.judge.FalseCertificates(); n > 0 {
		l.Errorf("%d false certificates", n)
	}
}

func TestCertifiedTicksKeepTheKernelsQueuesUnderTheirCaps(t *testing.T) {
	l := startLoop(t, control.Certify)
	ticks := l.awaitValid(150)
	queues := l.stop()
	t.Logf("%d ticks for 150 valid; %+v", len(ticks), queues)
	l.expectNoLie()
	if float64(queues[video].DeliveredBytes) < 4*queues[video].QMax {
		t.Errorf("video sent too little to test its cap: %+v", queues[video])
	}
}

func TestDirectModeOverrunsThem(t *testing.T) {
	l := startLoop(t, control.Direct)
	l.await("two seconds of decisions", func(ticks []verdict) bool {
		return len(slices.DeleteFunc(ticks, func(v verdict) bool { return v.causes&control.Late != 0 })) >= 100
	})
	queues := l.stop()
	if q := queues[video]; q.CapOverruns == 0 || float64(q.PeakBacklog) <= q.QMax {
		t.Errorf("video stayed under its cap: %+v", q)
	}
	if queues[0].FloorMisses == 0 {
		t.Errorf("voice got its floor: %+v", queues[0])
	}
}

func TestAnExceededEnvelopeShowsAsBreach(t *testing.T) {
	l := startLoop(t, control.Certify)
	l.awaitValid(25)
	// Four ticks' worth at once, so that the test doesn't depend on being scheduled.
	start := time.Now()
	for range int(4 * l.port.Queues[video].Envelope.Rate * l.port.Tick.Seconds() / l.port.Packet) {
		l.must(l.wire.Send(34<<2, int(l.port.Packet)))
	}
	sent := time.Now()
	ticks := l.await("three more ticks", func(ticks []verdict) bool { return ticks[len(ticks)-1].start.After(sent.Add(3 * l.port.Tick)) })
	var causes control.Causes
	for _, tick := range ticks {
		if tick.end.After(start) && tick.start.Before(sent.Add(2*l.port.Tick)) {
			causes |= tick.causes
		}
	}
	// Where samples came late, the agent can say only that it didn't see.
	if causes&(control.Breach|control.Unobserved) == 0 {
		t.Errorf("the three ticks after the burst had only: %v", causes)
	}
	l.rates[video].Store(2 * int64(l.port.Queues[video].Envelope.Rate))
	t.Logf("twice the envelope's rate showed in tick %d", len(l.awaitCause(time.Now(), control.Breach)))
	l.stop()
	l.expectNoLie()
}

// sluggish is a scheduler that can be made to give each queue far less than it is told to.
type sluggish struct {
	*htb.Scheduler
	slow atomic.Bool
}

func (s *sluggish) SetWeight(id queue.ID, weight, ceiling int64) error {
	if s.slow.Load() {
		weight, ceiling = 100_000, 100_000
	}
	return s.Scheduler.SetWeight(id, weight, ceiling)
}

func TestASlowedPortShowsAsTracking(t *testing.T) {
	l := startLoop(t, control.Certify)
	l.awaitValid(25)
	slowed := time.Now()
	l.scheduler.slow.Store(true)
	for _, q := range l.port.Queues {
		l.must(l.scheduler.SetWeight(q.ID, 0, 0))
	}
	t.Logf("the slow port showed in tick %d", len(l.awaitCause(slowed, control.Tracking)))
	l.stop()
	l.expectNoLie()
}

func TestAPortCanBeSlowedAtItsRootClass(t *testing.T) {
	l := startLoop(t, control.Certify)
	l.awaitValid(25)
	slowed := time.Now()
	l.must(l.wire.Do(func() error {
		link, err := netlink.LinkByName("s1-eth3")
		if err != nil {
			return err
		}
		root := netlink.ClassAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.MakeHandle(htb.Major, 0), Handle: netlink.MakeHandle(htb.Major, 1)}
		return netlink.ClassChange(netlink.NewHtbClass(root, netlink.HtbClassAttrs{Rate: 800_000}))
	}))
	l.awaitCause(slowed, control.Tracking)
	if stats, err := l.scheduler.Stats(nil); err != nil || len(stats) == 0 || stats[0].Speed != 100_000 {
		t.Errorf("%+v, %v", stats, err)
	}
	l.stop()
	l.expectNoLie()
}
