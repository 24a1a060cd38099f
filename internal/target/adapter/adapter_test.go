package adapter

import (
	"context"
	"errors"
	"maps"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

const (
	topology = `
classes:
  voice: {dscp: EF, floor: 20%, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk: {shed: 100%, envelope: {rate: 10Mbit, burst: 30kB}}
switches: {s1: {target: bmv2-htb, silence: 60ms}}
links: [{from: h1, to: "s1:1"}, {from: "s1:3", to: h2, rate: 10Mbit}]
`
	silence = 60 * time.Millisecond
)

var voice, bulk = queue.ID{Port: 3, Class: 0}, queue.ID{Port: 3, Class: 1}

// recorder is a scheduler that only remembers.
type recorder struct {
	mu      sync.Mutex
	rates   map[queue.ID]holdsafe.Rates
	highest int64 // the largest sum of weights
	refuse  error
}

func (r *recorder) SetWeight(id queue.ID, weight, ceiling int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.refuse == nil {
		r.rates[id] = holdsafe.Rates{Weight: weight, Ceiling: ceiling}
		r.highest = max(r.highest, r.rates[voice].Weight+r.rates[bulk].Weight)
	}
	return r.refuse
}

func (r *recorder) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	return append(dst, sched.Stat{Queue: voice, At: time.Now(), Depth: 4321}, sched.Stat{Queue: bulk, At: time.Now()}), nil
}

// bench is an adapter in front of an embedded switch, and a client of it.
type bench struct {
	*testing.T
	network   memnet.Network
	lab       *embedded.Switches
	scheduler *recorder
	options   Options
	schema    schema
	hangups   chan os.Signal
	conn      *grpc.ClientConn
	client    p4v1.P4RuntimeClient
	// stopAdapter returns once the adapter has stopped. hangUp ends the client's stream.
	stopAdapter, hangUp func()
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) listen(address string) net.Listener {
	l, err := b.network.Listen(address)
	b.must(err)
	return l
}

func (b *bench) serve(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		b.must(<-done)
	})
	b.Cleanup(stop)
	return stop
}

// withBench runs test under a controlled clock, with the pipeline loaded by a primary client.
func withBench(t *testing.T, test func(*bench), switchOptions ...grpc.ServerOption) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{T: t, schema: newSchema(p4src.P4Info())}
		top, err := config.Parse("t.yaml", []byte(topology))
		b.must(err)
		b.lab, err = embedded.New(dataplane.Spec{Topology: top})
		b.must(err)
		b.lab.Do(func(n *dataplane.Network) { n.Switch("s1").SetSilence(0) }) // as BMv2 has none
		upstream := b.listen("")
		b.serve(func(ctx context.Context) error { return b.lab.Serve(ctx, "s1", upstream, nil, switchOptions...) })
		b.options = NewOptions(top, top.Switches[0], plan.Switch(top, top.Switches[0]))
		b.options.Upstream, b.options.DialOptions = upstream.Addr().String(), b.network.DialOptions()
		b.startAdapter()
		b.arbitrate(1)
		b.loadPipeline()
		test(b)
	})
}

func (b *bench) startAdapter() {
	b.scheduler = &recorder{rates: map[queue.ID]holdsafe.Rates{}}
	b.hangups = make(chan os.Signal)
	b.options.Scheduler, b.options.Hangups = b.scheduler, b.hangups
	b.options.Reload = func() (Options, func(), error) { return b.options, func() {}, nil }
	l, options := b.listen(""), b.options
	b.stopAdapter = b.serve(func(ctx context.Context) error { return Serve(ctx, options, l, l) })
	conn, err := grpc.NewClient(l.Addr().String(), b.network.DialOptions()...)
	b.must(err)
	b.Cleanup(func() { conn.Close() })
	b.conn, b.client = conn, p4v1.NewP4RuntimeClient(conn)
}

func (b *bench) arbitrate(id uint64) {
	b.Helper()
	ctx, cancel := context.WithCancel(b.Context())
	b.hangUp = cancel
	stream, err := b.client.StreamChannel(ctx)
	b.must(err)
	b.must(stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: 1, ElectionId: &p4v1.Uint128{Low: id}},
	}}))
	reply, err := stream.Recv()
	b.must(err)
	if reply.GetArbitration().GetStatus().GetCode() != 0 {
		b.Fatalf("not the primary: %v", reply)
	}
}

func (b *bench) loadPipeline() {
	_, err := b.client.SetForwardingPipelineConfig(b.Context(), &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: 1, ElectionId: &p4v1.Uint128{Low: 1}, Action: p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT,
		Config: &p4v1.ForwardingPipelineConfig{P4Info: p4src.P4Info(), P4DeviceConfig: p4src.DeviceConfig()},
	})
	b.must(err)
}

// entry sets a weight and a ceiling of 10 Mbit/s. Its byte strings are padded.
func (b *bench) entry(kind p4v1.Update_Type, id queue.ID, kbps int) *p4v1.Update {
	exact := func(field uint32, value ...byte) *p4v1.FieldMatch {
		return &p4v1.FieldMatch{FieldId: field, FieldMatchType: &p4v1.FieldMatch_Exact_{Exact: &p4v1.FieldMatch_Exact{Value: value}}}
	}
	param := func(id uint32, value int) *p4v1.Action_Param {
		return &p4v1.Action_Param{ParamId: id, Value: []byte{0, 0, byte(value >> 8), byte(value)}}
	}
	action := &p4v1.Action{ActionId: b.schema.action, Params: []*p4v1.Action_Param{param(b.schema.ceilingParam, 10_000), param(b.schema.weightParam, kbps)}}
	return &p4v1.Update{Type: kind, Entity: &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: &p4v1.TableEntry{
		TableId: b.schema.table, Match: []*p4v1.FieldMatch{exact(b.schema.portKey, 0, byte(id.Port)), exact(b.schema.classKey, byte(id.Class))},
		Action: &p4v1.TableAction{Type: &p4v1.TableAction_Action{Action: action}},
	}}}}
}

func (b *bench) write(election uint64, updates ...*p4v1.Update) error {
	_, err := b.client.Write(b.Context(), &p4v1.WriteRequest{DeviceId: 1, ElectionId: &p4v1.Uint128{Low: election}, Updates: updates})
	return err
}

func (b *bench) insert(voiceKbps, bulkKbps int) {
	b.Helper()
	b.must(b.write(1, b.entry(p4v1.Update_INSERT, voice, voiceKbps), b.entry(p4v1.Update_INSERT, bulk, bulkKbps)))
}

// holdSafe stands for a queue's hold-safe setting in expect.
const holdSafe = -1

func (b *bench) expect(when string, voiceKbps, bulkKbps int64) {
	b.Helper()
	want := map[queue.ID]holdsafe.Rates{}
	for id, kbps := range map[queue.ID]int64{voice: voiceKbps, bulk: bulkKbps} {
		if want[id] = (holdsafe.Rates{Weight: kbps * 125, Ceiling: 1_250_000}); kbps == holdSafe {
			safe := b.options.Queues[id.Class].HoldSafe
			want[id] = holdsafe.Rates{Weight: safe.Weight, Ceiling: safe.Ceiling}
		}
	}
	b.scheduler.mu.Lock()
	got := maps.Clone(b.scheduler.rates)
	b.scheduler.mu.Unlock()
	if diff := cmp.Diff(want, got); diff != "" {
		b.Errorf("%s, the scheduler has (-want +got):\n%s", when, diff)
	}
}

func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func updateCodes(err error) (all []codes.Code) {
	for _, detail := range status.Convert(err).Details() {
		all = append(all, codes.Code(detail.(*p4v1.Error).GetCanonicalCode()))
	}
	return all
}

func TestTheSchedulerFollowsTheTable(t *testing.T) {
	withBench(t, func(b *bench) {
		b.expect("at the start", holdSafe, holdSafe)
		b.insert(1000, 8000)
		b.expect("after inserting", 1000, 8000)
		for kbps := 9000; kbps > 0; kbps -= 1000 {
			for _, v := range []int{kbps, 10_000 - kbps} {
				b.must(b.write(1, b.entry(p4v1.Update_MODIFY, voice, v), b.entry(p4v1.Update_MODIFY, bulk, 10_000-v)))
			}
		}
		b.expect("after modifying", 9000, 1000)
		if b.scheduler.highest > 1_250_000 {
			b.Errorf("the weights once summed to %d bytes a second", b.scheduler.highest)
		}
		b.must(b.write(1, b.entry(p4v1.Update_DELETE, voice, 0), b.entry(p4v1.Update_INSERT, queue.ID{Port: 1}, 5)))
		b.expect("after deleting", holdSafe, 1000)
		b.loadPipeline()
		b.expect("after a new pipeline", holdSafe, holdSafe)
	})
}

func TestOnlyAcceptedUpdatesCount(t *testing.T) {
	withBench(t, func(b *bench) {
		b.insert(1000, 9000)
		err := b.write(1, b.entry(p4v1.Update_INSERT, voice, 7), b.entry(p4v1.Update_MODIFY, bulk, 8000))
		if got := updateCodes(err); !cmp.Equal(got, []codes.Code{codes.AlreadyExists, codes.OK}) {
			b.Errorf("got %v: %v", got, err)
		}
		b.expect("after half a batch", 1000, 8000)
		if err := b.write(99, b.entry(p4v1.Update_MODIFY, bulk, 7)); status.Code(err) != codes.PermissionDenied {
			b.Errorf("a backup's write: %v", err)
		}
		b.expect("after a backup's write", 1000, 8000)
	})
}

func TestARefusedWeightFailsItsUpdate(t *testing.T) {
	withBench(t, func(b *bench) {
		b.insert(1000, 9000)
		b.scheduler.refuse = errors.New("no such class")
		err := b.write(1, b.entry(p4v1.Update_MODIFY, voice, 1000), b.entry(p4v1.Update_MODIFY, bulk, 8000))
		if got := updateCodes(err); !cmp.Equal(got, []codes.Code{codes.OK, codes.Internal}) {
			b.Errorf("got %v: %v", got, err)
		}
		if err := b.write(1); status.Code(err) != codes.Internal {
			b.Errorf("a heartbeat while the scheduler lags the table: %v", err)
		}
		b.scheduler.refuse = nil
		b.must(b.write(1))
		b.expect("after recovering", 1000, 8000)
	})
}

func TestSilence(t *testing.T) {
	withBench(t, func(b *bench) {
		b.insert(10, 9000)
		for range 5 {
			wait(silence - time.Millisecond)
			b.expect("between heartbeats", 10, 9000)
			b.must(b.write(1))
		}
		wait(silence - time.Millisecond)
		_ = b.write(99) // a backup is no sign of life
		wait(time.Millisecond)
		b.expect("after silence", holdSafe, holdSafe)
		b.must(b.write(1, b.entry(p4v1.Update_MODIFY, bulk, 8000)))
		b.expect("after the next write", holdSafe, 8000)
	})
}

func TestHoldSafeDoesNotWaitForAHungSwitch(t *testing.T) {
	withBench(t, func(b *bench) {
		b.insert(10, 9000)
		b.must(b.lab.SetFaults("s1", embedded.Faults{WriteDelay: time.Second}))
		ctx, cancel := context.WithTimeout(b.Context(), 2*silence)
		defer cancel()
		_, err := b.client.Write(ctx, &p4v1.WriteRequest{DeviceId: 1, ElectionId: &p4v1.Uint128{Low: 1}, Updates: []*p4v1.Update{b.entry(p4v1.Update_MODIFY, bulk, 8000)}})
		if status.Code(err) != codes.DeadlineExceeded {
			b.Errorf("got %v", err)
		}
		b.expect("while the switch hangs", holdSafe, holdSafe)
		wait(time.Second - 2*silence)
		b.expect("once the abandoned write has landed", holdSafe, 8000)
	})
}

func TestHoldSafeOpensShedMeters(t *testing.T) {
	for _, cause := range []string{"silence", "death", "reload"} {
		t.Run(cause, func(t *testing.T) {
			withBench(t, func(b *bench) {
				cell := &p4v1.MeterEntry{MeterId: b.schema.shedMeter, Index: &p4v1.Index{Index: 3<<3 | 1}}
				peakRate := func() int64 {
					stream, err := b.client.Read(b.Context(), &p4v1.ReadRequest{DeviceId: 1, Entities: []*p4v1.Entity{modify(cell).Entity}})
					b.must(err)
					resp, err := stream.Recv()
					b.must(err)
					return resp.GetEntities()[0].GetMeterEntry().GetConfig().GetPir()
				}
				limit := &p4v1.MeterConfig{Cir: 1000, Cburst: 2000, Pir: 1000, Pburst: 2000}
				b.must(b.write(1, modify(&p4v1.MeterEntry{MeterId: cell.MeterId, Index: cell.Index, Config: limit})))
				if cause == "death" {
					b.hangUp()
				}
				if wait(silence - time.Millisecond); peakRate() != 1000 {
					b.Error("the meter was never set")
				}
				if cause == "reload" {
					b.hangups <- syscall.SIGHUP
				}
				if wait(time.Millisecond); peakRate() > 0 {
					b.Error("the meter still sheds")
				}
				if cause == "death" {
					b.arbitrate(1)
				}
				if b.must(b.write(1)); peakRate() > 0 {
					b.Error("an empty write put the meter back")
				}
			})
		})
	}
}

func TestARestartedAdapterWaitsForFreshWeights(t *testing.T) {
	withBench(t, func(b *bench) {
		b.insert(1000, 9000)
		b.stopAdapter()
		b.options.Silence = 0
		b.startAdapter()
		b.arbitrate(2)
		b.expect("before any write", holdSafe, holdSafe)
		b.must(b.write(2, b.entry(p4v1.Update_MODIFY, bulk, 7000)))
		wait(time.Minute)
		b.expect("with no limit on silence", holdSafe, 7000)
	})
}

func TestAnUnreachableSwitchIsNamed(t *testing.T) {
	withBench(t, func(b *bench) {
		gone := b.listen("")
		gone.Close()
		b.options.Upstream = gone.Addr().String()
		b.startAdapter()
		if _, err := b.client.Write(b.Context(), &p4v1.WriteRequest{DeviceId: 1}); status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), "can't reach its switch at "+b.options.Upstream) {
			b.Errorf("got %v", err)
		}
	})
}

func TestGNMIServesTheScheduler(t *testing.T) {
	withBench(t, func(b *bench) {
		resp, err := gnmipb.NewGNMIClient(b.conn).Get(b.Context(), &gnmipb.GetRequest{Encoding: gnmipb.Encoding_PROTO})
		b.must(err)
		for _, want := range []string{"s1-eth3", "voice", "4321"} {
			if !strings.Contains(resp.String(), want) {
				b.Errorf("no %s in %v", want, resp)
			}
		}
	})
}
