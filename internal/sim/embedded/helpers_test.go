package embedded

import (
	"context"
	"errors"
	"io"
	"math/big"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/openconfig/gnmi/proto/gnmi"
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

// Each class offers the whole link, in packets of 1 kB.
const network = `
version: 1
tick: 20ms
classes:
  voice: {dscp: [EF], envelope: {rate: 10Mbit, burst: 3kB}}
  bulk: {default: true, envelope: {rate: 10Mbit, burst: 3kB}}
switches:
  s1: {silence: 1h}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit, buffer: 50kB}
traffic:
  - {class: voice, from: h1, to: h2, rate: 10Mbit, packet: 1000B}
  - {class: bulk, from: h1, to: h2, rate: 10Mbit, packet: 1000B}
`

var (
	voice = queue.ID{Port: 2, Class: 0}
	bulk  = queue.ID{Port: 2, Class: 1}
	info  = p4src.P4Info()
)

// bench is one served switch and a connection to it.
type bench struct {
	testing.TB
	lab      *Switches
	topology *config.Topology
	p4       p4v1.P4RuntimeClient
	gnmi     gnmi.GNMIClient
	stream   p4v1.P4Runtime_StreamChannelClient // the primary's, with election id 1
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func newBench(t testing.TB, text string) *bench {
	b := &bench{TB: t, topology: must(config.Parse("t.yaml", []byte(text)))}
	b.lab = must(New(dataplane.Spec{Topology: b.topology}))
	var network memnet.Network
	listener := must(network.Listen(""))
	var serving sync.WaitGroup
	serving.Go(func() { check(b.lab.Serve(t.Context(), "s1", listener, listener)) })
	conn := must(grpc.NewClient(listener.Addr().String(), network.DialOptions()...))
	t.Cleanup(func() {
		conn.Close()
		serving.Wait()
	})
	b.p4, b.gnmi = p4v1.NewP4RuntimeClient(conn), gnmi.NewGNMIClient(conn)
	b.stream = b.bid(t.Context(), "", 1)
	must(b.stream.Recv())
	return b
}

// running tests a switch that has the pipeline, its tables and its traffic.
func running(t *testing.T, text string, test func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, text)
		check(b.push(1))
		b.write(
			insert(entry("ipv4_route", "forward", []uint64{10 << 24}, 2, 0)),
			insert(entry("dscp_class", "set_class", []uint64{0}, 1)),
		)
		b.lab.Do(func(n *dataplane.Network) { check(n.StartTraffic()) })
		test(b)
	})
}

func (b *bench) bid(ctx context.Context, role string, election uint64) p4v1.P4Runtime_StreamChannelClient {
	stream := must(b.p4.StreamChannel(ctx))
	check(stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: 1, Role: &p4v1.Role{Name: role}, ElectionId: &p4v1.Uint128{Low: election}},
	}}))
	return stream
}

func (b *bench) push(cookie uint64) error {
	_, err := b.p4.SetForwardingPipelineConfig(b.Context(), &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: 1, ElectionId: &p4v1.Uint128{Low: 1}, Action: p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT,
		Config: &p4v1.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: []byte("program"), Cookie: &p4v1.ForwardingPipelineConfig_Cookie{Cookie: cookie}},
	})
	return err
}

func (b *bench) try(ctx context.Context, updates ...*p4v1.Update) error {
	_, err := b.p4.Write(ctx, &p4v1.WriteRequest{DeviceId: 1, ElectionId: &p4v1.Uint128{Low: 1}, Updates: updates})
	return err
}

func (b *bench) write(updates ...*p4v1.Update) { check(b.try(b.Context(), updates...)) }

func (b *bench) read(query *p4v1.Entity) (found []*p4v1.Entity) {
	stream := must(b.p4.Read(b.Context(), &p4v1.ReadRequest{DeviceId: 1, Entities: []*p4v1.Entity{query}}))
	for {
		resp, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return found
		}
		found = append(found, must(resp, err).GetEntities()...)
	}
}

func (b *bench) stat(id queue.ID) (s dataplane.Stat) {
	b.lab.Do(func(n *dataplane.Network) { s = n.Switch("s1").Stat(id) })
	return s
}

func (b *bench) setting(id queue.ID) (s queue.Setting) {
	b.lab.Do(func(n *dataplane.Network) { s = n.Switch("s1").Setting(id) })
	return s
}

func (b *bench) near(what string, got uint64, want, tolerance float64) {
	b.Helper()
	if g := float64(got); g < want-tolerance || g > want+tolerance {
		b.Errorf("%s = %d, want %.0f within %.0f", what, got, want, tolerance)
	}
}

func (b *bench) wantCode(what string, err error, want codes.Code) {
	b.Helper()
	if status.Code(err) != want {
		b.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func updateCodes(err error) (all []codes.Code) {
	for _, detail := range status.Convert(err).Details() {
		all = append(all, codes.Code(detail.(*p4v1.Error).GetCanonicalCode()))
	}
	return all
}

func named[T interface{ GetPreamble() *configv1.Preamble }](objects []T, name string) T {
	for _, o := range objects {
		if o.GetPreamble().GetName() == name {
			return o
		}
	}
	panic("P4Info lacks " + name)
}

func number(n uint64) []byte { return append([]byte{0}, new(big.Int).SetUint64(n).Bytes()...) }

// entry gives keys and parameters in P4Info's order. A prefix has 8 bits.
func entry(table, action string, keys []uint64, params ...uint64) *p4v1.Entity {
	t := named(info.GetTables(), table)
	a := &p4v1.Action{ActionId: named(info.GetActions(), action).GetPreamble().GetId()}
	for i, p := range params {
		a.Params = append(a.Params, &p4v1.Action_Param{ParamId: uint32(i + 1), Value: number(p)})
	}
	e := &p4v1.TableEntry{TableId: t.GetPreamble().GetId(), Action: &p4v1.TableAction{Type: &p4v1.TableAction_Action{Action: a}}}
	for i, k := range keys {
		m := &p4v1.FieldMatch{FieldId: uint32(i + 1), FieldMatchType: &p4v1.FieldMatch_Exact_{Exact: &p4v1.FieldMatch_Exact{Value: number(k)}}}
		if t.GetMatchFields()[i].GetMatchType() == configv1.MatchField_LPM {
			m.FieldMatchType = &p4v1.FieldMatch_Lpm{Lpm: &p4v1.FieldMatch_LPM{Value: number(k), PrefixLen: 8}}
		}
		e.Match = append(e.Match, m)
	}
	return &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: e}}
}

func weight(id queue.ID, kbps, ceiling uint64) *p4v1.Entity {
	return entry("queue_weight", "set_weight", []uint64{uint64(id.Port), uint64(id.Class)}, kbps, ceiling)
}

func index(id queue.ID) *p4v1.Index { return &p4v1.Index{Index: int64(id.Port*8 + id.Class)} }

func meter(name string, id queue.ID, c *p4v1.MeterConfig) *p4v1.Entity {
	return &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: &p4v1.MeterEntry{
		MeterId: named(info.GetMeters(), name).GetPreamble().GetId(), Index: index(id), Config: c,
	}}}
}

func limit(rate, burst int64) *p4v1.MeterConfig {
	return &p4v1.MeterConfig{Cir: rate, Cburst: burst, Pir: rate, Pburst: burst}
}

func (b *bench) counter(name string, id queue.ID) uint64 {
	found := b.read(&p4v1.Entity{Entity: &p4v1.Entity_CounterEntry{CounterEntry: &p4v1.CounterEntry{
		CounterId: named(info.GetCounters(), name).GetPreamble().GetId(), Index: index(id),
	}}})
	return uint64(found[0].GetCounterEntry().GetData().GetByteCount())
}

func insert(e *p4v1.Entity) *p4v1.Update { return &p4v1.Update{Type: p4v1.Update_INSERT, Entity: e} }
func modify(e *p4v1.Entity) *p4v1.Update { return &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: e} }
func remove(e *p4v1.Entity) *p4v1.Update { return &p4v1.Update{Type: p4v1.Update_DELETE, Entity: e} }

// ask sends a packet-out about a queue.
func ask(stream p4v1.P4Runtime_StreamChannelClient, kind uint64, id queue.ID, tag uint64) {
	out := new(p4v1.PacketOut)
	for i, v := range []uint64{kind, uint64(id.Port), uint64(id.Class), tag} {
		out.Metadata = append(out.Metadata, &p4v1.PacketMetadata{MetadataId: uint32(i + 1), Value: number(v)})
	}
	check(stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Packet{Packet: out}}))
}

// packets returns a function that takes the payloads that have come so far.
func (b *bench) packets() func() [][]byte {
	arrived := make(chan []byte, 1000)
	go func() {
		for m, err := b.stream.Recv(); err == nil; m, err = b.stream.Recv() {
			arrived <- m.GetPacket().GetPayload()
		}
	}()
	return func() (all [][]byte) {
		synctest.Wait()
		for range len(arrived) {
			all = append(all, <-arrived)
		}
		return all
	}
}
