package adapter_test

import (
	"context"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/adapter"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/queue"
)

const (
	voiceLine = "  voice: {dscp: EF, floor: 20%, envelope: {rate: 1Mbit, burst: 3kB}}\n"
	videoLine = "  video: {dscp: AF41, floor: 40%, envelope: {rate: 3Mbit, burst: 6kB}}\n"
	twoPorts  = "tick: 20ms\nclasses:\n" + voiceLine + videoLine + `  bulk: {default: true, shed: 100%}
switches: {s1: {target: bmv2-htb}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}, {from: "s1:3", to: h3, rate: 10Mbit}]
`
)

func edited(old, replacement string) string { return strings.Replace(twoPorts, old, replacement, 1) }

var swapped = edited(voiceLine+videoLine, videoLine+voiceLine)

// idle is a scheduler whose queues stay empty.
type idle struct {
	queues atomic.Pointer[[]plan.QueueSpec]
}

func (*idle) SetWeight(queue.ID, int64, int64) error { return nil }

func (s *idle) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	for _, q := range *s.queues.Load() {
		dst = append(dst, sched.Stat{Queue: q.ID, At: time.Now(), Speed: 1e9, SpeedKnown: true})
	}
	return dst, nil
}

// process stands for a program that reads its topology on SIGHUP.
type process struct {
	text    atomic.Value
	hangups chan os.Signal
}

func newProcess() *process {
	p := &process{hangups: make(chan os.Signal)}
	p.text.Store(twoPorts)
	return p
}

func (p *process) load() (*config.Topology, error) {
	return config.Parse("t.yaml", []byte(p.text.Load().(string)))
}

func (p *process) reload(text string) {
	p.text.Store(text)
	p.hangups <- syscall.SIGHUP
}

// site is an agent, an adapter and a switch.
type site struct {
	*testing.T
	network        memnet.Network
	running        sync.WaitGroup
	agent, adapter *process
	log            *zap.Logger
	logs           *observer.ObservedLogs
	// writes counts those that reach the switch.
	writes atomic.Int64

	mu    sync.Mutex
	ticks map[int][]span // the valid ones, by port
}

type span struct{ start, end time.Time }

func newSite(t *testing.T) *site {
	core, logs := observer.New(zap.InfoLevel)
	s := &site{T: t, agent: newProcess(), adapter: newProcess(), log: zap.New(core), logs: logs, ticks: map[int][]span{}}
	t.Cleanup(s.running.Wait)
	return s
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// serve runs a server until the test ends, and returns its address.
func (s *site) serve(run func(net.Listener) error) string {
	listener, err := s.network.Listen("")
	s.must(err)
	s.running.Go(func() {
		if err := run(listener); err != nil {
			s.Error(err)
		}
	})
	return listener.Addr().String()
}

// unmarked makes a server one that knows nothing of the agreement, as BMv2 does.
var unmarked = []grpc.ServerOption{
	grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		if _, ok := req.(*p4v1.CapabilitiesRequest); ok {
			return &p4v1.CapabilitiesResponse{}, nil
		}
		return handle(metadata.NewIncomingContext(ctx, nil), req)
	}),
	grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		return handle(server, unmarkedStream{stream})
	}),
}

type unmarkedStream struct{ grpc.ServerStream }

func (s unmarkedStream) Context() context.Context {
	return metadata.NewIncomingContext(s.ServerStream.Context(), nil)
}

func (s *site) startSwitch(options ...grpc.ServerOption) string {
	top, err := newProcess().load()
	s.must(err)
	switches, err := embedded.New(dataplane.Spec{Topology: top})
	s.must(err)
	count := grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		switch req.(type) {
		case *p4v1.WriteRequest, *p4v1.SetForwardingPipelineConfigRequest:
			s.writes.Add(1)
		}
		return handle(ctx, req)
	})
	return s.serve(func(l net.Listener) error {
		return switches.Serve(s.Context(), "s1", l, l, append(slices.Clip(options), count)...)
	})
}

// startAdapter has idle queues, unless it is given a scheduler.
func (s *site) startAdapter(upstream string, scheduler sched.Scheduler, options ...grpc.ServerOption) string {
	queues := new(idle)
	reload := func() (o adapter.Options, commit func(), err error) {
		top, err := s.adapter.load()
		if err == nil {
			o = adapter.NewOptions(top, top.Switches[0], plan.Switch(top, top.Switches[0]))
		}
		return o, func() { queues.queues.Store(&o.Queues) }, err
	}
	o, commit, err := reload()
	s.must(err)
	if commit(); scheduler == nil {
		scheduler = queues
	}
	own := o
	own.Upstream, own.DialOptions, own.ServerOptions = upstream, s.network.DialOptions(), options
	own.Scheduler, own.Hangups, own.Reload, own.Log = scheduler, s.adapter.hangups, reload, s.log
	return s.serve(func(l net.Listener) error { return adapter.Serve(s.Context(), own, l, l) })
}

func (s *site) startAgent(address string) {
	settled := func(sw *control.Switch, t *control.Tick) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if t.Valid() {
			s.ticks[t.Port] = append(s.ticks[t.Port], span{sw.Origin.Add(t.Start), sw.Origin.Add(t.End)})
		}
	}
	load := func() (agent.Options, error) {
		top, err := s.agent.load()
		if err == nil {
			top.Switches[0].P4Runtime, top.Switches[0].GNMI = address, address
		}
		return agent.Options{Topology: top, DialOptions: s.network.DialOptions(), Log: s.log, Extensions: []agent.Extension{{Hooks: control.Hooks{Settled: settled}}}}, err
	}
	s.running.Go(func() {
		if _, err := agent.Supervise(s.Context(), s.agent.hangups, load, func(*agent.Options) error { return nil }); err != nil {
			s.Error(err)
		}
	})
}

// valid counts a port's valid ticks that overlap the time between from and to.
func (s *site) valid(port int, from, to time.Time) (n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, tick := range s.ticks[port] {
		if tick.end.After(from) && tick.start.Before(to) {
			n++
		}
	}
	return n
}

func (s *site) logged(text string) bool {
	return slices.ContainsFunc(s.logs.All(), func(e observer.LoggedEntry) bool {
		cause, _ := e.ContextMap()["error"].(string)
		return strings.Contains(e.Message+": "+cause, text)
	})
}

func (s *site) expectValid() {
	s.Helper()
	time.Sleep(time.Second)
	from := time.Now()
	time.Sleep(time.Second)
	if n := s.valid(2, from, time.Now()); n < 45 {
		s.Fatalf("%d valid ticks in a second; %v", n, s.logs.All())
	}
}

// expectRefused follows a reload. The last agent may still write its hold-safe action.
func (s *site) expectRefused(difference string) {
	s.Helper()
	synctest.Wait()
	from, writes := time.Now(), s.writes.Load()
	time.Sleep(2 * time.Second)
	if n := s.valid(2, from, time.Now()); n > 0 || s.writes.Load() > writes || !s.logged(difference) {
		s.Fatalf("%d valid ticks and %d writes; want %q in %v", n, s.writes.Load()-writes, difference, s.logs.All())
	}
}

func TestAgentAndAdapterAgreeBeforeAnyWrite(t *testing.T) {
	for name, c := range map[string]struct{ text, agentFirst, adapterFirst string }{
		"order":     {swapped, "its classes are [voice, video, bulk], and the agent's are [video, voice, bulk]; give both", "its classes are [video, voice, bulk]"},
		"name":      {edited("video", "film"), "the agent's are [voice, film, bulk]", "its classes are [voice, film, bulk]"},
		"DSCP":      {edited("AF41", "[AF41, CS1]"), "it puts DSCP 8 in bulk, and the agent puts it in video", "it puts DSCP 8 in video"},
		"match":     {edited("AF41", "AF41, match: {proto: gre}"), "its classes' matches, or its class for control frames, are not", "its classes' matches"},
		"trust":     {edited("h3,", "h3, untrusted: true,"), "its untrusted ports are [], and the agent's are [3]", "its untrusted ports are [3]"},
		"priority":  {edited("floor: 20%", "priority: true"), "its priority classes are [], and the agent's are [voice]", "its priority classes are [voice]"},
		"port":      {edited("h3, rate: 10Mbit", "h3"), "its certified ports are [2, 3], and the agent's are [2]", "its certified ports are [2],"},
		"interface": {edited("h3,", "h3, interface: eth9,"), "the agent's are [s1-eth2, eth9]", "its certified interfaces are [s1-eth2, eth9]"},
	} {
		for _, agentFirst := range []bool{true, false} {
			t.Run(name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					s := newSite(t)
					s.startAgent(s.startAdapter(s.startSwitch(unmarked...), nil))
					s.expectValid()
					first, second, difference := s.agent, s.adapter, c.agentFirst
					if !agentFirst {
						first, second, difference = second, first, c.adapterFirst
					}
					first.reload(c.text)
					s.expectRefused(difference)
					second.reload(c.text)
					s.expectValid()
				})
			})
		}
	}
}

func TestASwapIsCaughtAtEveryKindOfServer(t *testing.T) {
	for want, start := range map[string]func(*site) string{
		"the embedded switch has another topology: its classes": func(s *site) string { return s.startSwitch() },
		// A released adapter gives no layout, but its gNMI tree has the order.
		"the switch's side has another topology: its classes": func(s *site) string {
			return s.startAdapter(s.startSwitch(unmarked...), nil, unmarked...)
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newSite(t)
			s.agent.text.Store(swapped)
			s.startAgent(start(s))
			if s.expectRefused(want); s.writes.Load() > 0 {
				t.Error("the switch was set up")
			}
			s.agent.reload(twoPorts)
			s.expectValid()
		})
	}
}

func TestASwitchBehindTheAdapterMustAgreeToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		s.agent.text.Store(swapped)
		s.adapter.text.Store(swapped)
		s.startAgent(s.startAdapter(s.startSwitch(), nil))
		s.expectRefused("the embedded switch has other classes or ports than the agent; restart it")
	})
}

func TestABadReloadDisturbsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		s.startAgent(s.startAdapter(s.startSwitch(), nil))
		s.expectValid()
		from := time.Now()
		s.adapter.reload(edited("floor: 40%", "flor: 40%"))
		time.Sleep(time.Second)
		if n := s.valid(2, from, from.Add(time.Second/2)); n < 25 || !s.logged("the old one stays in force: t.yaml:4") {
			t.Errorf("%d valid ticks; %v", n, s.logs.All())
		}
	})
}
