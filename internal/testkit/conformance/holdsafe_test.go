package conformance

import (
	"context"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/adapter"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

const silence = 60 * time.Millisecond

// guarded is a switch's side that applies hold-safe. A weight is in kbit/s, where 0 deletes it.
type guarded struct {
	heartbeat func()
	weigh     func(id queue.ID, weight int64)
	shed      func(id queue.ID)
	// state is what is in force.
	state func(id queue.ID) (weight int64, shedding bool)
}

var closedMeter = queue.Meter{Set: true, Limit: queue.Bucket{Rate: 1000, Burst: 2000}}

func specOf(topology *config.Topology) dataplane.Spec {
	return dataplane.Spec{Topology: topology, Queues: map[string][]plan.QueueSpec{"s1": plan.Specs(plan.All(topology)[0]...)}}
}

func guardedDataplane(b *bench, topology *config.Topology) guarded {
	n, start := dataplane.New(specOf(topology)), time.Now()
	s := func() *dataplane.Switch {
		n.Advance(time.Since(start))
		return n.Switch("s1")
	}
	return guarded{
		heartbeat: func() { s().Heartbeat() },
		weigh: func(id queue.ID, weight int64) {
			if weight == 0 {
				b.check(s().SetRates(id, nil))
			} else {
				b.check(s().SetWeight(id, weight*queue.RateStep, weight*queue.RateStep))
			}
		},
		shed: func(id queue.ID) { b.check(s().SetMeter(dataplane.ShedMeter, id, closedMeter)) },
		state: func(id queue.ID) (int64, bool) {
			setting := s().Setting(id)
			return setting.Weight / queue.RateStep, setting.Shed.Set
		},
	}
}

// weightBook is a scheduler that only remembers.
type weightBook struct{ sync.Map }

func (w *weightBook) SetWeight(id queue.ID, weight, _ int64) error {
	w.Store(id, weight)
	return nil
}

func (*weightBook) Stats(dst []sched.Stat) ([]sched.Stat, error) { return dst, nil }

func dialing(l *bufconn.Listener) grpc.DialOption {
	return grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return l.DialContext(ctx) })
}

func guardedServer(b *bench, topology *config.Topology, adapted bool) guarded {
	lab, err := embedded.New(specOf(topology))
	b.check(err)
	own, front, book := bufconn.Listen(1<<20), bufconn.Listen(1<<20), new(weightBook)
	background(b.T, func(ctx context.Context) error { return lab.Serve(ctx, "s1", own, nil) })
	b.address, b.dial = "s1", dialing(own)
	if adapted {
		lab.Do(func(n *dataplane.Network) { n.Switch("s1").SetSilence(0) }) // as BMv2 has none
		o := adapter.NewOptions(topology, topology.Switches[0], plan.All(topology)[0])
		o.Upstream, o.DialOptions, o.Scheduler, b.dial = "passthrough:///s1", []grpc.DialOption{b.dial}, book, dialing(front)
		background(b.T, func(ctx context.Context) error { return adapter.Serve(ctx, o, front, front) })
	}
	c, inserted := b.loaded(), map[queue.ID]bool{}
	meter := func(id queue.ID, config *p4v1.MeterConfig) *p4v1.Entity {
		entry := &p4v1.MeterEntry{Index: &p4v1.Index{Index: int64(id.Port*queue.MaxClasses + id.Class)}, Config: config}
		for _, m := range p4src.P4Info().GetMeters() {
			if m.GetPreamble().GetAlias() == "shed_meter" {
				entry.MeterId = m.GetPreamble().GetId()
			}
		}
		return &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: entry}}
	}
	return guarded{
		heartbeat: func() { b.check(c.write()) },
		weigh: func(id queue.ID, weight int64) {
			entry := c.NewTableEntry("queue_weight", map[string]client.MatchInterface{
				"port": &client.ExactMatch{Value: []byte{byte(id.Port)}}, "class": &client.ExactMatch{Value: []byte{byte(id.Class)}},
			}, c.NewTableActionDirect("set_weight", [][]byte{{byte(weight)}, {byte(weight)}}), nil)
			kind := p4v1.Update_INSERT
			if weight == 0 {
				kind = p4v1.Update_DELETE
			} else if inserted[id] {
				kind = p4v1.Update_MODIFY
			}
			inserted[id] = weight > 0
			b.check(c.write(&p4v1.Update{Type: kind, Entity: &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: entry}}}))
		},
		shed: func(id queue.ID) {
			b.check(c.write(&p4v1.Update{Type: p4v1.Update_MODIFY, Entity: meter(id, &p4v1.MeterConfig{Cir: 1000, Cburst: 2000, Pir: 1000, Pburst: 2000})}))
		},
		state: func(id queue.ID) (int64, bool) {
			var setting queue.Setting
			lab.Do(func(n *dataplane.Network) { setting = n.Switch("s1").Setting(id) })
			if weight, ok := book.Load(id); ok {
				setting.Weight = weight.(int64)
			}
			read, err := c.read(meter(id, nil))
			b.check(err)
			if readsSet := read[0].GetMeterEntry().GetConfig() != nil; readsSet != setting.Shed.Set {
				b.Errorf("the shed meter of %v is set: %t, but reads back set: %t", id, setting.Shed.Set, readsSet)
			}
			return setting.Weight / queue.RateStep, setting.Shed.Set
		},
	}
}

func TestHoldSafe(t *testing.T) {
	const safe = -1
	voice, bulk := queue.ID{Port: 2}, queue.ID{Port: 2, Class: 1}
	wait := func(d time.Duration) {
		time.Sleep(d)
		synctest.Wait()
	}
	// Each case starts with weights of 10 and 20, and with bulk being shed.
	cases := map[string]struct {
		then        func(guarded)
		voice, bulk int64
		shedding    bool
	}{
		"just before the silence ends": {func(guarded) { wait(silence - 1) }, 10, 20, true},
		"when it ends":                 {func(guarded) { wait(silence) }, safe, safe, false},
		"heartbeats put it off": {func(g guarded) {
			for range 5 {
				wait(silence - 1)
				g.heartbeat()
			}
		}, 10, 20, true},
		"so does any write":                {func(g guarded) { wait(silence - 1); g.weigh(voice, 11); wait(silence - 1) }, 11, 20, true},
		"a heartbeat brings nothing back":  {func(g guarded) { wait(silence); g.heartbeat() }, safe, safe, false},
		"a weight brings only itself back": {func(g guarded) { wait(silence); g.weigh(bulk, 20) }, safe, 20, false},
		"a meter brings only itself back":  {func(g guarded) { wait(silence); g.shed(bulk) }, safe, safe, true},
		"a second silence":                 {func(g guarded) { wait(silence); g.weigh(bulk, 20); g.shed(bulk); wait(silence) }, safe, safe, false},
		"a deleted entry":                  {func(g guarded) { g.weigh(voice, 0) }, safe, 20, true},
	}
	for side, start := range map[string]func(*bench, *config.Topology) guarded{
		"simulator": guardedDataplane,
		"embedded":  func(b *bench, t *config.Topology) guarded { return guardedServer(b, t, false) },
		"adapter":   func(b *bench, t *config.Topology) guarded { return guardedServer(b, t, true) },
	} {
		for name, c := range cases {
			t.Run(side+"/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					b := &bench{T: t, id: 1}
					topology, err := config.Parse("network.yaml", []byte(strings.Replace(network, "tick: 10s", "tick: 20ms", 1)))
					b.check(err)
					g, specs := start(b, topology), plan.Specs(plan.All(topology)[0]...)
					g.weigh(voice, 10)
					g.weigh(bulk, 20)
					g.shed(bulk)
					c.then(g)
					for id, want := range map[queue.ID]int64{voice: c.voice, bulk: c.bulk} {
						if want == safe {
							want = specs[id.Class].HoldSafe.Weight / queue.RateStep
						}
						if weight, shedding := g.state(id); weight != want || shedding != (c.shedding && id == bulk) {
							t.Errorf("%v has weight %d, want %d; shedding: %t", id, weight, want, shedding)
						}
					}
				})
			})
		}
	}
}
