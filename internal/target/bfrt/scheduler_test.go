package bfrt_test

import (
	"bytes"
	"context"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/bfrt"
	"github.com/p4cert/p4cert/internal/target/bfrt/bfrtpb"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

// Port 141 is neither in the first pipe nor the first of its group.
const network = `
version: 1
switches: {s1: {target: tofino}}
classes:
  voice: {dscp: [EF], envelope: {rate: 1Gbit, burst: 1MB}}
  bulk: {default: true, envelope: {rate: 1Gbit, burst: 1MB}}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:141", to: h2, rate: 100Gbit, buffer: 2MB}
traffic:
  - {class: voice, from: h1, to: h2, rate: 100Gbit}
  - {class: bulk, from: h1, to: h2, rate: 100Gbit}
`

const portRate = 12_500_000_000

var voice, bulk = queue.ID{Port: 141, Class: 0}, queue.ID{Port: 141, Class: 1}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// chip is a model of a Tofino, which refuses any request that its schema doesn't allow.
type chip struct {
	*embedded.Switches
	conn *grpc.ClientConn
	// writes counts Write calls, and readDelay slows each Read.
	writes, readDelay atomic.Int64
}

func newChip(t *testing.T, text string, schema []byte) *chip {
	c := &chip{Switches: must(embedded.New(dataplane.Spec{Topology: must(config.Parse("t.yaml", []byte(text)))}))}
	var network memnet.Network
	listener := must(network.Listen(""))
	count := grpc.UnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		if _, ok := req.(*bfrtpb.WriteRequest); ok {
			c.writes.Add(1)
		}
		return handle(ctx, req)
	})
	slow := grpc.StreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		time.Sleep(time.Duration(c.readDelay.Load()))
		return handle(server, stream)
	})
	var serving sync.WaitGroup
	serving.Go(func() { check(c.ServeBFRuntime(t.Context(), "s1", listener, schema, count, slow)) })
	c.conn = must(grpc.NewClient(listener.Addr().String(), network.DialOptions()...))
	t.Cleanup(func() {
		c.conn.Close()
		serving.Wait()
	})
	return c
}

func (c *chip) loadProgram() {
	check(c.Install("s1", &p4v1.ForwardingPipelineConfig{P4Info: p4src.P4Info()}))
	c.Do((*dataplane.Network).LoadTopologyRoutes)
}

func (c *chip) open(t *testing.T, text string) (*bfrt.Scheduler, error) {
	top := must(config.Parse("t.yaml", []byte(text)))
	return bfrt.New(t.Context(), c.conn, 0, plan.Switch(top, top.Switches[0]), nil)
}

func publicSchema(t *testing.T, name string) []byte {
	schema, err := os.ReadFile("../../../../shared/data/" + name)
	if err != nil {
		t.Skipf("the public schema is absent: %v", err)
	}
	return schema
}

func TestDrivesBothChipsUnderEachSchema(t *testing.T) {
	for _, c := range []struct {
		target, schema string
		frameCells     uint64 // bytes of the cells that hold a frame
	}{
		{"tofino", "", 19 * 80}, {"tofino2", "", 9 * 176},
		{"tofino", "bf_rt_tm_tf1.json", 19 * 80}, {"tofino2", "bf_rt_tm_tf2.json", 9 * 176},
	} {
		t.Run(c.target+" "+c.schema, func(t *testing.T) {
			var schema []byte
			if c.schema != "" {
				schema = publicSchema(t, c.schema)
			}
			synctest.Test(t, func(t *testing.T) {
				text := strings.Replace(network, "tofino", c.target, 1)
				chip := newChip(t, text, schema)
				chip.loadProgram()
				s := must(chip.open(t, text))
				chip.Do(func(n *dataplane.Network) { check(n.StartTraffic()) })

				// Weights, ceilings and what is sent are hundredths of the port.
				for _, step := range [][3][2]int64{
					{{30, 70}, {100, 100}, {30, 70}}, {{30, 70}, {10, 100}, {10, 90}}, {{30, 20}, {0, 20}, {0, 20}},
				} {
					var changes []sched.Change
					for i, id := range []queue.ID{voice, bulk} {
						changes = append(changes, sched.Change{Queue: id, Weight: step[0][i] * portRate / 100, Ceiling: step[1][i] * portRate / 100})
					}
					if failed := sched.Apply(s, changes); len(failed) > 0 {
						t.Fatal(failed)
					}
					before := must(s.Stats(nil))
					time.Sleep(20 * time.Millisecond)
					for i, got := range must(s.Stats(nil)) {
						want := float64(step[2][i]) * portRate / 100 * 0.02 * 1514 / 1538
						if sent := float64(got.SentBytes - before[i].SentBytes); sent < 0.99*want || sent > 1.01*want {
							t.Errorf("%v: %v sent %.0f bytes, want %.0f", step, got.Queue, sent, want)
						}
						var truth dataplane.Stat
						chip.Do(func(n *dataplane.Network) { truth = n.Switch("s1").Stat(got.Queue) })
						if got.Depth != truth.Depth/1514*c.frameCells || got.SentBytes != truth.Sent.Bytes || got.DroppedBytes != truth.TailDropped.Bytes ||
							got.Peak < 1_900_000 || got.Peak > 2_000_176 {
							t.Errorf("read %+v of %+v", got, truth)
						}
					}
				}
				// One to set up, and one for each step: no reading caused another.
				if got := chip.writes.Load(); got != 4 {
					t.Errorf("%d writes, want 4", got)
				}
			})
		})
	}
}

func TestFramesSmallerThanDeclaredRaiseAlarms(t *testing.T) {
	for frame, want := range map[string]bool{"512B": false, "400B": true} {
		synctest.Test(t, func(t *testing.T) {
			text := strings.NewReplacer("version: 1", "min_packet: 512", "h2, rate: 100Gbit}", "h2, rate: 100Gbit, packet: "+frame+"}").Replace(network)
			chip := newChip(t, text, nil)
			chip.loadProgram()
			s := must(chip.open(t, text))
			chip.Do(func(n *dataplane.Network) { check(n.StartTraffic()) })
			time.Sleep(10 * time.Millisecond)
			if stat := must(s.Stats(nil))[0]; !stat.CountsDebt || stat.SentBytes == 0 || (stat.Alarms > 0) != want {
				t.Errorf("frames of %s: %+v", frame, stat)
			}
		})
	}
}

func TestANewProgramIsNoticedAndTheQueuesSetAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		chip := newChip(t, network, nil)
		check(chip.Install("s1", &p4v1.ForwardingPipelineConfig{}))
		s := must(chip.open(t, network))
		if _, err := s.Stats(nil); err == nil || !strings.Contains(err.Error(), "no counter named sent") {
			t.Errorf("reading under another program: %v", err)
		}
		check(s.SetWeight(voice, portRate/10, portRate))
		check(s.SetWeight(bulk, portRate/10*9, portRate))
		weight := func() (w int64) {
			chip.Do(func(n *dataplane.Network) { w = n.Switch("s1").Setting(voice).Weight })
			return w
		}
		for range 2 {
			chip.loadProgram()
			lost := weight()
			if stats := must(s.Stats(nil)); len(stats) != 2 || lost != portRate/2 || weight() != portRate/10 {
				t.Errorf("weight %d after the load and %d after reading %v", lost, weight(), stats)
			}
		}
	})
}

func TestASlowReadingIsLeftOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		chip := newChip(t, network, nil)
		chip.loadProgram()
		s := must(chip.open(t, network))
		for delay, want := range map[time.Duration]int{5 * time.Millisecond: 2, 6 * time.Millisecond: 0} {
			chip.readDelay.Store(int64(delay))
			if got := must(s.Stats(nil)); len(got) != want || want > 0 && !got[0].At.Equal(time.Now()) {
				t.Errorf("a reading that took %v gave %v", delay, got)
			}
		}
		if s.SetWeight(queue.ID{Port: 1}, 1, 1) == nil || s.SetWeight(voice, -1, 1) == nil {
			t.Error("a bad weight was taken")
		}
	})
}

func TestStartUpStopsBeforeAnyWrite(t *testing.T) {
	builtIn := bytes.ReplaceAll(must(os.ReadFile("../../sim/embedded/schema/traffic-manager.json")), []byte("CHIP"), []byte("tf1"))
	for _, c := range []struct {
		topology, schema [2]string // what to replace in each
		delay            time.Duration
		want             string
	}{
		{topology: [2]string{"tofino", "tofino2"}, want: "t.yaml:3: the target is tofino2, but"},
		{topology: [2]string{"tofino", "embedded"}, want: "not a Tofino"},
		{topology: [2]string{"141", "100"}, want: "there is no device port 100"},
		{topology: [2]string{"100Gbit, buffer", "200Gbit, buffer"}, want: "t.yaml:9: port 141 runs at 100 Gbit/s"},
		{topology: [2]string{"2MB", "12MB"}, want: "buffers come to 24 MB, but the chip has 22.9"},
		{delay: 6 * time.Millisecond, want: "reading 2 queues takes 6 ms"},
		{schema: [2]string{"sched_shaping", "shaping"}, want: "no table tm.queue.sched_shaping"},
		{schema: [2]string{"dwrr_weight", "weight"}, want: "has no field dwrr_weight"},
		{schema: [2]string{`"LOWER", `, ""}, want: "can't hold LOWER"},
		{schema: [2]string{`"uint16"`, `"uint8"`}, want: "field dwrr_weight, a uint8, can't hold"},
	} {
		synctest.Test(t, func(t *testing.T) {
			chip := newChip(t, network, bytes.Replace(builtIn, []byte(c.schema[0]), []byte(c.schema[1]), 1))
			chip.readDelay.Store(int64(c.delay))
			_, err := chip.open(t, strings.Replace(network, c.topology[0], c.topology[1], 1))
			if err == nil || !strings.Contains(err.Error(), c.want) || chip.writes.Load() > 0 {
				t.Errorf("got %v after %d writes, want %q after none", err, chip.writes.Load(), c.want)
			}
		})
	}
}

// The other tests lean on the model refusing what the schema forbids.
func TestTheModelRefusesInvalidRequests(t *testing.T) {
	schema := publicSchema(t, "bf_rt_tm_tf1.json")
	synctest.Test(t, func(t *testing.T) {
		stub := bfrtpb.NewBfRuntimeClient(newChip(t, network, schema).conn)
		table := must(bfrt.ParseSchema(schema)).Table(bfrt.ScheduleTable)
		for name, spoil := range map[string]func(*bfrtpb.Entry){
			"":                func(*bfrtpb.Entry) {},
			"unknown table":   func(e *bfrtpb.Entry) { e.Table = 1 },
			"missing key":     func(e *bfrtpb.Entry) { e.Key.Fields = e.Key.Fields[:1] },
			"wide key":        func(e *bfrtpb.Entry) { e.Key.Fields[0].Exact.Value = []byte{0, 3} },
			"unknown field":   func(e *bfrtpb.Entry) { e.Data.Fields[0].Id = 99 },
			"unknown action":  func(e *bfrtpb.Entry) { e.Data.Action = 1 },
			"narrow value":    func(e *bfrtpb.Entry) { e.Data.Fields[0].Value = &bfrtpb.DataField_Number{Number: []byte{1}} },
			"wrong type":      func(e *bfrtpb.Entry) { e.Data.Fields[0].Value = &bfrtpb.DataField_Flag{} },
			"weight too high": func(e *bfrtpb.Entry) { e.Data.Fields[0].Value = &bfrtpb.DataField_Number{Number: []byte{4, 0}} },
			"every pipe":      func(e *bfrtpb.Entry) { e.Scope.Pipe = bfrt.AllPipes },
		} {
			entry := must(table.Encode(bfrt.Entry{Key: bfrt.Values{"pg_id": uint64(3), "pg_queue": uint64(8)}, Data: bfrt.Values{"dwrr_weight": uint64(5)}}))
			entry.Scope = &bfrtpb.Scope{Pipe: 1}
			spoil(entry)
			_, err := stub.Write(t.Context(), &bfrtpb.WriteRequest{Updates: []*bfrtpb.Update{{Kind: bfrtpb.Update_KIND_MODIFY, Entity: &bfrtpb.Entity{Entry: entry}}}})
			if (err == nil) != (name == "") {
				t.Errorf("%q: got %v", name, err)
			}
		}
	})
}
