package foreigntest

import (
	"context"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/format/p4info"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/bench"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
)

const (
	tick = 20 * time.Millisecond
	mbit = 125_000
)

// network leaves the switch to each test.
const network = `version: 1
tick: 20ms
classes:
  voice: {dscp: [EF], envelope: {rate: 1Mbit, burst: 3kB}}
  video: {dscp: [AF41], shed: 50%, envelope: {rate: 4Mbit, burst: 8kB}}
  bulk:  {default: true, shed: 100%, cap: 50%, flagged_cap: 10%, envelope: {rate: 12Mbit, burst: 12kB}}
switches:
  s1: SWITCH
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:3", to: h3, rate: 10Mbit}
traffic:
  - {class: voice, from: h1, to: h3, kind: steady, rate: 900kbit, packet: 200B}
  - {class: video, from: h1, to: h3, kind: steady, rate: 1.9Mbit}
  - {class: bulk, from: h1, to: h3, kind: steady, rate: 12Mbit}
`

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sharedP4Info(t *testing.T, name string) *configv1.P4Info {
	path := "../../../../shared/data/" + name
	if _, err := os.Stat(path); err != nil {
		t.Skipf("the public P4Info is absent: %v", err)
	}
	info, err := p4info.Load(path)
	check(t, err)
	return info
}

// rig is an embedded switch with a given pipeline, and an agent that attaches to it.
type rig struct {
	*testing.T
	topology *config.Topology
	network  memnet.Network
	lab      *embedded.Switches
	judge    *judge.Judge
	logs     *observer.ObservedLogs
	// readBack, if set, edits each meter that the switch reads back, or refuses to.
	readBack func(*p4v1.MeterConfig) error
	// onGNMI, if set, sees each message of a gNMI stream, and may refuse it.
	onGNMI func(context.Context, any) error

	mu     sync.Mutex
	writes []*p4v1.WriteRequest
	pushes []*p4v1.SetForwardingPipelineConfigRequest
}

// withSwitch runs a test in virtual time. A nil info leaves the switch without a pipeline.
func withSwitch(t *testing.T, text string, info *configv1.P4Info, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		if !strings.HasPrefix(text, "version") {
			text = strings.Replace(network, "SWITCH", text, 1)
		}
		r := &rig{T: t}
		var err error
		r.topology, err = config.Parse("net.yaml", []byte(text))
		check(t, err)
		r.judge = judge.New(r.topology)
		spec := bench.Spec(r.judge, 1)
		for i, q := range spec.Queues["s1"] {
			if r.topology.Switches[0].Policing() { // Its queues are the operator's business.
				q = plan.QueueSpec{ID: q.ID, Limit: 1e6}
				q.HoldSafe.Weight, q.HoldSafe.Ceiling = 3*mbit, 10*mbit
				spec.Queues["s1"][i] = q
			}
		}
		r.lab, err = embedded.New(spec)
		check(t, err)
		r.install(info)
		listener, err := r.network.Listen("")
		check(t, err)
		sw := r.topology.Switches[0]
		sw.P4Runtime, sw.GNMI = listener.Addr().String(), listener.Addr().String()
		var server sync.WaitGroup
		server.Go(func() {
			_ = r.lab.Serve(t.Context(), "s1", listener, listener, grpc.ChainUnaryInterceptor(r.record), grpc.ChainStreamInterceptor(r.intercept))
		})
		t.Cleanup(server.Wait)
		test(r)
	})
}

func (r *rig) install(info *configv1.P4Info) {
	if info != nil {
		check(r, r.lab.Install("s1", &p4v1.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: []byte("theirs")}))
	}
	r.lab.Do(func(n *dataplane.Network) {
		n.LoadTopologyRoutes()
		n.Switch("s1").SetSilence(0)
	})
}

func (r *rig) record(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	r.mu.Lock()
	switch req := req.(type) {
	case *p4v1.WriteRequest:
		r.writes = append(r.writes, req)
	case *p4v1.SetForwardingPipelineConfigRequest:
		r.pushes = append(r.pushes, req)
	}
	r.mu.Unlock()
	return next(ctx, req)
}

type editedStream struct {
	grpc.ServerStream
	*rig
	gnmi bool
}

func (s editedStream) Context() context.Context { return s.ServerStream.Context() }

func (s editedStream) RecvMsg(m any) error {
	err := s.ServerStream.RecvMsg(m)
	if err == nil && s.gnmi && s.onGNMI != nil {
		return s.onGNMI(s.Context(), m)
	}
	return err
}

func (s editedStream) SendMsg(m any) error {
	if reply, ok := m.(*p4v1.ReadResponse); ok && s.readBack != nil {
		reply = proto.CloneOf(reply)
		for _, e := range reply.GetEntities() {
			if meter := e.GetMeterEntry(); meter != nil {
				if err := s.readBack(meter.GetConfig()); err != nil {
					return err
				}
			}
		}
		m = reply
	}
	return s.ServerStream.SendMsg(m)
}

func (r *rig) intercept(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
	return next(server, editedStream{stream, r, strings.HasPrefix(info.FullMethod, "/gnmi")})
}

func unimplemented(*p4v1.MeterConfig) error {
	return status.Error(codes.Unimplemented, "no meter reads")
}

// updates returns what has been written since the last call.
func (r *rig) updates() (all []*p4v1.Update) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, w := range r.writes {
		all = append(all, w.GetUpdates()...)
	}
	r.writes = nil
	return all
}

// running is an agent at work.
type running struct {
	*agent.Agent
	// stop ends it if need be, and returns its error.
	stop func() error
}

func (r *rig) start(options agent.Options) running {
	core, logs := observer.New(zap.DebugLevel)
	r.logs = logs
	options.Topology, options.DialOptions, options.Log = r.topology, r.network.DialOptions(), zap.New(core)
	a, err := agent.New(options)
	check(r, err)
	ctx, cancel := context.WithCancel(r.Context())
	done := make(chan error, 1)
	go func() { done <- a.Run(ctx) }()
	stop := sync.OnceValue(func() error {
		cancel()
		return <-done
	})
	r.Cleanup(func() { _ = stop() })
	return running{a, stop}
}

func (r *rig) startTraffic() { r.lab.Do(func(n *dataplane.Network) { check(r, n.StartTraffic()) }) }

// controller is another P4Runtime client, the primary of the default role.
type controller struct {
	p4v1.P4RuntimeClient
	*rig
}

func (r *rig) newController() controller {
	conn, err := grpc.NewClient(r.topology.Switches[0].P4Runtime, append(r.network.DialOptions(), grpc.WithTransportCredentials(insecure.NewCredentials()))...)
	check(r, err)
	r.Cleanup(func() { _ = conn.Close() })
	c := controller{p4v1.NewP4RuntimeClient(conn), r}
	stream, err := c.StreamChannel(r.Context())
	check(r, err)
	check(r, stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: 1, ElectionId: &p4v1.Uint128{Low: 99}},
	}}))
	_, err = stream.Recv()
	check(r, err)
	return c
}

func (c controller) write(kind p4v1.Update_Type, e *p4v1.Entity) {
	c.Helper()
	_, err := c.Write(c.Context(), &p4v1.WriteRequest{DeviceId: 1, ElectionId: &p4v1.Uint128{Low: 99}, Updates: []*p4v1.Update{{Type: kind, Entity: e}}})
	check(c, err)
}

func (c controller) read(e *p4v1.Entity) []*p4v1.Entity {
	replies, err := c.Read(c.Context(), &p4v1.ReadRequest{DeviceId: 1, Entities: []*p4v1.Entity{e}})
	check(c, err)
	reply, err := replies.Recv()
	check(c, err)
	return reply.GetEntities()
}

func meterCell(id uint32, index int64, c *p4v1.MeterConfig) *p4v1.Entity {
	return &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: &p4v1.MeterEntry{MeterId: id, Index: &p4v1.Index{Index: index}, Config: c}}}
}

// proposerFunc proposes rates for port 3, in Mbit/s.
type proposerFunc func(tick int64) []float64

func (f proposerFunc) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	rates := f(o.Tick)
	for i := range rates {
		rates[i] *= mbit
	}
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: 3, Rates: rates}}}, nil
}

// greedy gives bulk the whole port, and wavers so as to have its meter refilled.
var greedy = proposerFunc(func(tick int64) []float64 { return []float64{0, 0, 10 - float64(tick%2)/100} })

func mostlyValid(t testing.TB, s agent.Summary) {
	t.Helper()
	if s.Ticks == 0 || float64(s.Valid) < 0.95*float64(s.Ticks) {
		t.Errorf("too few valid ticks: %+v", s)
	}
}
