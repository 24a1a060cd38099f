package conformance

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	"github.com/google/go-cmp/cmp"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/p4src"
)

// These cases speak P4Runtime without package p4rt.

type controller struct {
	*client.Client
	b        *bench
	election *p4v1.Uint128
	stream   p4v1.P4Runtime_StreamChannelClient
	leave    func()
}

func (b *bench) check(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) wantCode(what string, err error, want codes.Code) {
	b.Helper()
	if status.Code(err) != want {
		b.Errorf("%s: %v, want %v", what, err, want)
	}
}

func (b *bench) connect(election uint64) *controller {
	conn, err := grpc.NewClient("passthrough:///"+b.address, b.dial, grpc.WithTransportCredentials(insecure.NewCredentials()))
	b.check(err)
	b.Cleanup(func() { conn.Close() })
	c := &controller{b: b, election: &p4v1.Uint128{Low: election}}
	c.Client = client.NewClient(p4v1.NewP4RuntimeClient(conn), b.id, c.election)
	ctx, cancel := context.WithTimeout(b.Context(), patience)
	b.Cleanup(cancel)
	c.leave = cancel
	c.stream, err = c.StreamChannel(ctx)
	b.check(err)
	b.check(c.stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: b.id, ElectionId: c.election},
	}}))
	return c
}

func (c *controller) wantNews(want codes.Code, leader uint64) {
	c.b.Helper()
	m, err := c.stream.Recv()
	c.b.check(err)
	if a := m.GetArbitration(); a.GetStatus() == nil || codes.Code(a.GetStatus().GetCode()) != want || a.GetElectionId().GetLow() != leader {
		c.b.Errorf("controller %d was told %v, want %v with leader %d", c.election.GetLow(), m, want, leader)
	}
}

func (c *controller) push() error {
	_, err := c.SetFwdPipeFromBytes(c.b.Context(), p4src.DeviceConfig(), []byte(prototext.Format(p4src.P4Info())), 42)
	return err
}

// loaded returns the primary of a switch with the pipeline.
func (b *bench) loaded() *controller {
	c := b.connect(5)
	c.wantNews(codes.OK, 5)
	b.check(c.push())
	return c
}

func (c *controller) write(updates ...*p4v1.Update) error {
	_, err := c.Write(c.b.Context(), &p4v1.WriteRequest{DeviceId: c.b.id, ElectionId: c.election, Updates: updates})
	return err
}

// wantWrite checks the code of each update of a batch that fails.
func (c *controller) wantWrite(updates []*p4v1.Update, want ...codes.Code) {
	c.b.Helper()
	err := c.write(updates...)
	c.b.wantCode("the batch", err, codes.Unknown)
	var got []codes.Code
	for _, detail := range status.Convert(err).Details() {
		got = append(got, codes.Code(detail.(*p4v1.Error).GetCanonicalCode()))
	}
	if !slices.Equal(got, want) {
		c.b.Errorf("the updates gave %v, want %v", got, want)
	}
}

func (c *controller) read(filter *p4v1.Entity) (found []*p4v1.Entity, err error) {
	replies, err := c.Read(c.b.Context(), &p4v1.ReadRequest{DeviceId: c.b.id, Entities: []*p4v1.Entity{filter}})
	c.b.check(err)
	for {
		reply, err := replies.Recv()
		if errors.Is(err, io.EOF) {
			return found, nil
		} else if err != nil {
			return nil, err
		}
		found = append(found, reply.GetEntities()...)
	}
}

func (c *controller) wantRead(filter *p4v1.Entity, want ...*p4v1.Entity) {
	c.b.Helper()
	got, err := c.read(filter)
	c.b.check(err)
	if diff := cmp.Diff(want, got, protocmp.Transform()); diff != "" {
		c.b.Errorf("(-want +got):\n%s", diff)
	}
}

// class returns an entry of dscp_class with its values as given, padded or not.
func (c *controller) class(dscp []byte, class ...byte) *p4v1.Entity {
	entry := c.NewTableEntry("dscp_class", map[string]client.MatchInterface{}, nil, nil)
	if dscp != nil {
		entry.Match = []*p4v1.FieldMatch{{FieldId: 1, FieldMatchType: &p4v1.FieldMatch_Exact_{Exact: &p4v1.FieldMatch_Exact{Value: dscp}}}}
	}
	if class != nil {
		entry.Action = c.NewTableActionDirect("set_class", [][]byte{class})
	}
	return &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: entry}}
}

func meter(index int64, config *p4v1.MeterConfig) *p4v1.Entity {
	id := p4src.P4Info().GetMeters()[0].GetPreamble().GetId()
	return &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: &p4v1.MeterEntry{MeterId: id, Index: &p4v1.Index{Index: index}, Config: config}}}
}

func insert(e *p4v1.Entity) *p4v1.Update { return &p4v1.Update{Type: p4v1.Update_INSERT, Entity: e} }
func modify(e *p4v1.Entity) *p4v1.Update { return &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: e} }
func remove(e *p4v1.Entity) *p4v1.Update { return &p4v1.Update{Type: p4v1.Update_DELETE, Entity: e} }

func TestArbitration(t *testing.T) {
	onBoth(t, func(b *bench) {
		first := b.loaded()
		backup := b.connect(3)
		backup.wantNews(codes.AlreadyExists, 5)
		b.wantCode("a backup's write", backup.write(), codes.PermissionDenied)
		b.wantCode("a backup's push", backup.push(), codes.PermissionDenied)
		backup.wantRead(first.class(nil))

		_, err := b.connect(3).stream.Recv()
		b.wantCode("an election id in use", err, codes.InvalidArgument)

		higher := b.connect(9)
		higher.wantNews(codes.OK, 9)
		first.wantNews(codes.AlreadyExists, 9)
		b.wantCode("the old primary's write", first.write(), codes.PermissionDenied)
		higher.leave()
		first.wantNews(codes.OK, 5)
		b.check(first.write())
	})
}

func TestPipelineConfig(t *testing.T) {
	onBoth(t, func(b *bench) {
		c := b.connect(5)
		c.wantNews(codes.OK, 5)
		b.wantCode("a write with no pipeline", c.write(), codes.FailedPrecondition)
		_, err := c.read(meter(0, nil))
		b.wantCode("a read with no pipeline", err, codes.FailedPrecondition)

		b.check(c.push())
		config, err := c.GetFwdPipe(b.Context(), client.GetFwdPipeAll)
		b.check(err)
		if config.Cookie != 42 || !slices.Equal(config.P4DeviceConfig, p4src.DeviceConfig()) || !cmp.Equal(config.P4Info, p4src.P4Info(), protocmp.Transform()) {
			b.Error("the pipeline reads back changed")
		}
		b.check(c.write(insert(c.class([]byte{46}, 1)), modify(meter(3, &p4v1.MeterConfig{}))))
		b.check(c.push())
		c.wantRead(c.class(nil))
		c.wantRead(meter(3, nil), meter(3, nil))
	})
}

func TestTableEntries(t *testing.T) {
	onBoth(t, func(b *bench) {
		c := b.loaded()
		ef, af := []byte{46}, []byte{34}
		b.check(c.write(insert(c.class(ef, 1))))
		b.check(c.write(modify(c.class([]byte{0, 46}, 0, 2))))
		c.wantRead(c.class(nil), c.class(ef, 2))

		c.wantWrite([]*p4v1.Update{
			insert(c.class(ef, 1)), modify(c.class(af, 1)), remove(c.class(af)),
			insert(c.class([]byte{64}, 1)), insert(c.class(af, 8)), insert(c.class([]byte{10}, 3)),
		}, codes.AlreadyExists, codes.NotFound, codes.NotFound, codes.InvalidArgument, codes.InvalidArgument, codes.OK)
		b.check(c.write(remove(c.class(ef))))
		c.wantRead(c.class(nil), c.class([]byte{10}, 3))
	})
}

func TestTernaryEntries(t *testing.T) {
	onBoth(t, func(b *bench) {
		c := b.loaded()
		rule := func(priority int32, field classify.Field, value, mask []byte) *p4v1.Entity {
			entry := c.NewTableEntry("match_class", nil, c.NewTableActionDirect("set_class", [][]byte{{1}}), nil)
			entry.IsDefaultAction, entry.Priority, entry.Match = false, priority, []*p4v1.FieldMatch{{
				FieldId: uint32(field) + 1, FieldMatchType: &p4v1.FieldMatch_Ternary_{Ternary: &p4v1.FieldMatch_Ternary{Value: value, Mask: mask}},
			}}
			return &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: entry}}
		}
		wide, one := []byte{0x20, 15: 1}, []byte{1}
		b.check(c.write(insert(rule(5, classify.Dst, wide, wide)), insert(rule(6, classify.Dst, wide, wide))))
		c.wantWrite([]*p4v1.Update{
			insert(rule(5, classify.Dst, wide, wide)), remove(rule(7, classify.Dst, wide, wide)), remove(rule(6, classify.Dst, wide, wide)),
			insert(rule(0, classify.PCP, one, one)), insert(rule(1, classify.PCP, []byte{3}, one)), insert(rule(1, classify.PCP, []byte{0}, []byte{0})),
			insert(rule(1, classify.PCP, one, []byte{9})), insert(rule(1, classify.Src, one, []byte{1, 16: 1})),
		}, codes.AlreadyExists, codes.NotFound, codes.OK,
			codes.InvalidArgument, codes.InvalidArgument, codes.InvalidArgument, codes.InvalidArgument, codes.InvalidArgument)
		kept := rule(5, classify.Dst, wide, wide)
		c.wantRead(&p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: &p4v1.TableEntry{TableId: kept.GetTableEntry().GetTableId()}}}, kept)
	})
}

func TestMeterEntries(t *testing.T) {
	onBoth(t, func(b *bench) {
		c := b.loaded()
		for _, config := range []*p4v1.MeterConfig{{Cir: 125_000, Cburst: 1500, Pir: 250_000, Pburst: 3000}, {}, nil} {
			b.check(c.write(modify(meter(17, config))))
			c.wantRead(meter(17, nil), meter(17, config))
		}
		c.wantWrite([]*p4v1.Update{insert(meter(17, nil)), modify(meter(-1, nil)), modify(meter(17, &p4v1.MeterConfig{Cir: -2})), modify(meter(17, nil))},
			codes.InvalidArgument, codes.InvalidArgument, codes.InvalidArgument, codes.OK)
		if c.write(modify(meter(4080, nil))) == nil || c.write(modify(meter(17, &p4v1.MeterConfig{Cir: 2, Pir: 1}))) == nil {
			b.Error("a cell out of range, or a committed rate above the peak, was accepted")
		}
	})
}
