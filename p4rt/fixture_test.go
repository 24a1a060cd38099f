package p4rt_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

const (
	tick    = 20 * time.Millisecond
	silence = 3 * tick
	mbit    = 125_000
)

const twoPorts = `version: 1
tick: 20ms
classes:
  voice: {dscp: [EF], floor: 20%, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk:  {default: true, shed: 100%, envelope: {rate: 12Mbit, burst: 45kB}}
switches:
  s1: {target: embedded}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit}
  - {from: "s1:3", to: h3, rate: 10Mbit}
traffic:
  - {class: voice, from: h1, to: h2, kind: steady, rate: 500kbit, packet: 200B}
  - {class: bulk, from: h1, to: h2, kind: steady, rate: 11Mbit}
`

var (
	voice2, bulk2 = queue.ID{Port: 2, Class: 0}, queue.ID{Port: 2, Class: 1}
	voice3, bulk3 = queue.ID{Port: 3, Class: 0}, queue.ID{Port: 3, Class: 1}
)

// fixture is an embedded switch that records what it is sent.
type fixture struct {
	testing.TB
	lab     *embedded.Switches
	setup   p4rt.Setup
	device  uint64
	options []grpc.ServerOption
	// unplug stops the server.
	unplug func()
	// delayNext holds up the next write alone, by a time.Duration.
	delayNext atomic.Int64

	mu       sync.Mutex
	listener *bufconn.Listener
	writes   []*p4v1.WriteRequest
	pushes   int
}

// onSwitch runs a test in virtual time.
func onSwitch(t *testing.T, test func(*fixture), options ...grpc.ServerOption) {
	synctest.Test(t, func(t *testing.T) { test(newFixture(t, twoPorts, options...)) })
}

func newFixture(t testing.TB, text string, options ...grpc.ServerOption) *fixture {
	topology, err := config.Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	sw := topology.Switches[0]
	f := &fixture{TB: t, setup: setup.Of(topology, sw, plan.Switch(topology, sw)), device: sw.DeviceID}
	f.options = append(options, grpc.ChainUnaryInterceptor(f.record))
	f.lab, err = embedded.New(dataplane.Spec{Topology: topology, Queues: map[string][]plan.QueueSpec{"s1": plan.Specs(plan.Switch(topology, sw)...)}})
	f.check(err)
	f.plug()
	return f
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// background runs a function until the test ends, or stop is called.
func (f *fixture) background(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(f.Context())
	done := make(chan error, 1)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			f.Error(err)
		}
	})
	f.Cleanup(stop)
	return stop
}

func (f *fixture) plug() {
	listener := bufconn.Listen(1 << 20)
	f.mu.Lock()
	f.listener = listener
	f.mu.Unlock()
	f.unplug = f.background(func(ctx context.Context) error { return f.lab.Serve(ctx, "s1", listener, nil, f.options...) })
}

func (f *fixture) dial(ctx context.Context, _ string) (net.Conn, error) {
	f.mu.Lock()
	listener := f.listener
	f.mu.Unlock()
	return listener.DialContext(ctx)
}

func (f *fixture) record(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	f.mu.Lock()
	switch req := req.(type) {
	case *p4v1.WriteRequest:
		f.writes = append(f.writes, req)
	case *p4v1.SetForwardingPipelineConfigRequest:
		f.pushes++
	}
	f.mu.Unlock()
	if _, ok := req.(*p4v1.WriteRequest); ok {
		time.Sleep(time.Duration(f.delayNext.Swap(0)))
	}
	return next(ctx, req)
}

var objectNames = sync.OnceValue(func() map[uint32]string {
	names, info := map[uint32]string{}, p4src.P4Info()
	for _, t := range info.GetTables() {
		names[t.GetPreamble().GetId()] = t.GetPreamble().GetName()
	}
	for _, m := range info.GetMeters() {
		names[m.GetPreamble().GetId()] = m.GetPreamble().GetName()
	}
	return names
})

// batches describes the writes since the last call, other than pulses. Each is
// a sorted list of updates such as "MODIFY queue_weight 2 0".
func (f *fixture) batches() (batches [][]string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, req := range f.writes {
		batch := []string{}
		for _, u := range req.GetUpdates() {
			batch = append(batch, describe(u))
		}
		if slices.Sort(batch); !slices.Contains(batch, "MODIFY primary_lease 0") && !slices.Contains(batch, "INSERT primary_lease 0") {
			batches = append(batches, batch)
		}
	}
	f.writes = nil
	return batches
}

func describe(u *p4v1.Update) string {
	if m := u.GetEntity().GetMeterEntry(); m != nil {
		index := m.GetIndex().GetIndex()
		return fmt.Sprint(u.GetType(), " ", objectNames()[m.GetMeterId()], " ", index/8, index%8)
	}
	entry := u.GetEntity().GetTableEntry()
	if entry == nil {
		return fmt.Sprint(u.GetType(), " clone")
	}
	if entry.GetPriority() > 0 {
		return fmt.Sprint(u.GetType(), " ", objectNames()[entry.GetTableId()], " ", entry.GetPriority())
	}
	fields := make([]any, len(entry.GetMatch()))
	for _, m := range entry.GetMatch() {
		value := append(m.GetExact().GetValue(), m.GetLpm().GetValue()...)
		fields[m.GetFieldId()-1] = value[len(value)-1]
	}
	return fmt.Sprint(u.GetType(), " ", objectNames()[entry.GetTableId()], " ", fmt.Sprint(fields...))
}

func (f *fixture) wantBatches(want ...[]string) {
	f.Helper()
	if got := f.batches(); !slices.EqualFunc(got, want, slices.Equal) {
		f.Errorf("the switch was sent %q, want %q", got, want)
	}
}

func (f *fixture) faults(faults embedded.Faults) { f.check(f.lab.SetFaults("s1", faults)) }

// setting is what the switch's side says is in force.
func (f *fixture) setting(id queue.ID) (s queue.Setting) {
	f.lab.Do(func(n *dataplane.Network) { s = n.Switch("s1").Setting(id) })
	return s
}

func (f *fixture) wantInForce(changes []p4rt.Change) {
	f.Helper()
	for _, c := range changes {
		if got := f.setting(c.Queue); got != c.Setting {
			f.Errorf("%v has %+v, want %+v", c.Queue, got, c.Setting)
		}
	}
}

func (f *fixture) startTraffic() {
	f.lab.Do(func(n *dataplane.Network) { f.check(n.StartTraffic()) })
}

// weights returns a change for each queue in turn, with these weights in Mbit/s.
func (f *fixture) weights(mbits ...int64) (changes []p4rt.Change) {
	for i, m := range mbits {
		q := f.setup.Queues[i]
		changes = append(changes, p4rt.Change{Queue: q.ID, Setting: queue.Setting{Weight: m * mbit, Ceiling: 10 * mbit, Contract: q.HoldSafe.Contract}})
	}
	return changes
}

func (f *fixture) within(limit time.Duration, what string, done func() bool) {
	f.Helper()
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > limit {
			f.Fatalf("waited %v for %s", limit, what)
		}
	}
}

// agent is a session with the fixture.
type agent struct {
	*p4rt.Session
	f    *fixture
	logs *observer.ObservedLogs
	stop func()
}

func (f *fixture) newAgent(edits ...func(*p4rt.Options)) *agent {
	core, logs := observer.New(zap.InfoLevel)
	opts := p4rt.Options{
		Address: "s1", DeviceID: f.device, DialOptions: []grpc.DialOption{grpc.WithContextDialer(f.dial)},
		Setup: f.setup, Silence: silence, Log: zap.New(core),
	}
	for _, edit := range edits {
		edit(&opts)
	}
	session, err := p4rt.NewSession(opts)
	f.check(err)
	return &agent{Session: session, f: f, logs: logs}
}

func (f *fixture) start(edits ...func(*p4rt.Options)) *agent {
	a := f.newAgent(edits...)
	a.stop = f.background(a.Run)
	return a
}

// primary returns a ready agent that has applied changes, and forgets its writes.
func (f *fixture) primary(changes []p4rt.Change, edits ...func(*p4rt.Options)) *agent {
	f.Helper()
	a := f.start(edits...)
	f.within(10*time.Second, "the session", a.Ready)
	if changes != nil {
		a.mustApply(changes)
	}
	f.batches()
	return a
}

func readOnly(o *p4rt.Options) { o.ReadOnly = true }

// apply gives a write half a tick.
func (a *agent) apply(changes []p4rt.Change) ([]p4rt.Outcome, error) {
	ctx, cancel := context.WithTimeout(a.f.Context(), tick/2)
	defer cancel()
	outcomes := make([]p4rt.Outcome, len(changes))
	return outcomes, a.Apply(ctx, changes, outcomes)
}

func (a *agent) mustApply(changes []p4rt.Change) []p4rt.Outcome {
	a.f.Helper()
	outcomes := make([]p4rt.Outcome, len(changes))
	a.f.check(a.Apply(a.f.Context(), changes, outcomes))
	return outcomes
}

// tickFor applies the same changes every tick.
func (a *agent) tickFor(d time.Duration, changes []p4rt.Change) {
	a.f.Helper()
	for range d / tick {
		a.mustApply(changes)
		time.Sleep(tick)
	}
}
