package adapter

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/p4src"
)

// shared is a bench whose first client has gone.
type shared struct {
	*bench
	direct p4v1.P4RuntimeClient
	// stream is the switch's end of the last stream, and stall how long it takes over a batch of routes.
	stream atomic.Pointer[grpc.ServerStream]
	stall  atomic.Int64
}

func withShared(t *testing.T, test func(*shared)) {
	s := new(shared)
	withBench(t, func(b *bench) {
		b.hangUp()
		wait(0)
		conn, err := grpc.NewClient(b.options.Upstream, b.network.DialOptions()...)
		b.must(err)
		defer conn.Close()
		s.bench, s.direct = b, p4v1.NewP4RuntimeClient(conn)
		test(s)
	}, grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		if info.IsClientStream {
			s.stream.Store(&stream)
		}
		return handle(server, stream)
	}), grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		if batch, ok := req.(*p4v1.WriteRequest); ok && len(batch.Updates) > 0 && batch.Updates[0].GetEntity().GetTableEntry().GetTableId() == ownID("ipv4_route") {
			time.Sleep(time.Duration(s.stall.Load()))
		}
		return handle(ctx, req)
	}))
}

func (s *shared) connect() *controller { return connect(s.T, s.client) }

// agent joins as one does, and becomes the agents' primary.
func (s *shared) agent() *controller {
	s.Helper()
	c := s.connect().bid(nil)
	term := c.receive(answerWithin).GetArbitration().GetElectionId().GetHigh() + 1
	if r := c.claim(term, 7).receive(answerWithin); !strings.HasPrefix(r.String(), "OK") {
		s.Fatalf("an agent heard %v", r)
	}
	return c
}

func (s *shared) other() *controller { return s.connect().bid(low(1)).hears("OK Is primary 0:1") }

func (s *shared) weights(voiceKbps, bulkKbps int) []*p4v1.Update {
	return []*p4v1.Update{s.entry(p4v1.Update_INSERT, voice, voiceKbps), s.entry(p4v1.Update_INSERT, bulk, bulkKbps)}
}

// say has the switch send a message to its primary.
func (s *shared) say(m *p4v1.StreamMessageResponse) { s.must((*s.stream.Load()).SendMsg(m)) }

func packetIn(size int) *p4v1.StreamMessageResponse {
	return &p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Packet{Packet: &p4v1.PacketIn{Payload: make([]byte, size)}}}
}

var ownInfo = p4src.P4Info()

func ownID(name string) uint32 {
	all := slices.Concat(writable(ownInfo), preambles(ownInfo.GetActions()))
	return all[slices.IndexFunc(all, func(p *configv1.Preamble) bool { return p.GetName() == name })].GetId()
}

func update(kind p4v1.Update_Type, entry *p4v1.TableEntry) *p4v1.Update {
	return &p4v1.Update{Type: kind, Entity: &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: entry}}}
}

func route(host byte) *p4v1.Update {
	action := &p4v1.Action{ActionId: ownID("forward"), Params: []*p4v1.Action_Param{{ParamId: 1, Value: []byte{3}}, {ParamId: 2, Value: []byte{1}}}}
	return update(p4v1.Update_INSERT, &p4v1.TableEntry{
		TableId: ownID("ipv4_route"), Action: &p4v1.TableAction{Type: &p4v1.TableAction_Action{Action: action}},
		Match: []*p4v1.FieldMatch{{FieldId: 1, FieldMatchType: &p4v1.FieldMatch_Lpm{Lpm: &p4v1.FieldMatch_LPM{Value: []byte{10, 0, 0, host}, PrefixLen: 32}}}},
	})
}

func ownPipeline() *p4v1.ForwardingPipelineConfig {
	return &p4v1.ForwardingPipelineConfig{P4Info: p4src.P4Info()}
}

// renamed is p4cert's pipeline with a prefix on every name but the routes'.
func renamed(prefix string) *p4v1.ForwardingPipelineConfig {
	config := ownPipeline()
	for _, p := range slices.Concat(writable(config.P4Info), preambles(config.P4Info.Actions)) {
		if p.Name != "ipv4_route" {
			p.Name, p.Alias = prefix+p.Name, prefix+p.Alias
		}
	}
	return config
}

// decoy is the id of a guest's own table called queue_weight.
const decoy = 0x02abcdef

func guestPipeline() *p4v1.ForwardingPipelineConfig {
	config := renamed("p4cert.")
	table := proto.CloneOf(find(config.P4Info.Tables, true, "queue_weight"))
	table.Preamble = &configv1.Preamble{Id: decoy, Name: "queue_weight", Alias: "queue_weight"}
	config.P4Info.Tables = slices.Insert(config.P4Info.Tables, 0, table)
	return config
}

func TestTheOtherControllersElectionGoesAsOnTheSwitch(t *testing.T) {
	withShared(t, func(s *shared) {
		electAsBMv2Does(s.T, s.direct)
		electAsBMv2Does(s.T, s.client)
		agent := s.agent()
		electAsBMv2Does(s.T, s.client)
		agent.hears("nothing").gets(codes.OK, agent.write())
	})
}

func TestAgentsElectOnePrimary(t *testing.T) {
	withShared(t, func(s *shared) {
		other := s.other()
		dryRun := s.connect().bid(nil).hears("OK Is primary 0:1")
		first := s.connect().bid(nil).hears("NotFound No primary 0:1").claim(1, 5).hears("OK Is primary 1:5")
		dryRun.hears("AlreadyExists Is backup 1:5")
		second := s.connect().bid(nil).hears("AlreadyExists Is backup 1:5")
		third := s.connect().bid(nil).hears("AlreadyExists Is backup 1:5")

		// Both standbys claim, and the later one does not displace the earlier.
		first.leave()
		dryRun.hears("OK Is primary 1:5")
		second.hears("NotFound No primary 1:5").claim(2, 1).hears("OK Is primary 2:1")
		third.hears("NotFound No primary 1:5").hears("AlreadyExists Is backup 2:1").claim(2, 9).hears("AlreadyExists Is backup 2:1")
		third.gets(codes.PermissionDenied, third.write())
		second.gets(codes.OK, second.write())

		// A primary whose pulse has stopped is displaced, even with a write at the switch.
		s.must(s.lab.SetFaults("s1", embedded.Faults{WriteDelay: time.Second}))
		late := make(chan error)
		go func() { late <- second.write(s.weights(1, 2)...) }()
		wait(0)
		third.claim(3, 9).hears("OK Is primary 3:9")
		second.hears("AlreadyExists Is backup 3:9").gets(codes.PermissionDenied, <-late)
		s.expect("after the displaced agent's write", holdSafe, holdSafe)

		// One that comes from an older adapter may still have a rank.
		s.connect().bid(low(0)).hears("AlreadyExists Is backup 0:1").claim(4, 2).hears("OK Is primary 4:2")
		third.hears("AlreadyExists Is backup 4:2")
		other.hears("nothing").gets(codes.OK, other.write())
	})
}

func TestADirectClientIsNotFought(t *testing.T) {
	withShared(t, func(s *shared) {
		connect(s.T, s.direct).bid(nil).hears("OK Is primary 0:0") // as the lab's reader does
		agent, other := s.agent(), s.other()
		direct := connect(s.T, s.direct).bid(&p4v1.Uint128{High: 9}).hears("OK Is primary 9:0")
		for _, c := range []*controller{agent, other} {
			c.hears("AlreadyExists Is backup 9:0").gets(codes.PermissionDenied, c.write())
		}
		s.connect().bid(direct.id).hears("ended: InvalidArgument Election id already exists")
		wait(time.Minute)
		direct.hears("nothing").gets(codes.OK, direct.load(guestPipeline()))
		direct.leave()
		agent.hears("NotFound No primary 1:7").claim(10, 7).hears("OK Is primary 10:7").leave()
		other.hears("OK Is primary 0:1").gets(codes.Unknown, other.write(s.entry(p4v1.Update_INSERT, voice, 1)))

		// With no client, the adapter leaves the election.
		other.leave()
		wait(0)
		connect(s.T, s.direct).bid(low(1)).hears("OK Is primary 0:1")
	})
}

func TestNeithersRestartDisturbsTheOther(t *testing.T) {
	withShared(t, func(s *shared) {
		agent, other := s.agent(), s.other()
		s.must(agent.write(s.weights(1000, 2000)...))
		other.cancel()
		wait(0)
		other = s.other()
		agent.hears("nothing")
		s.expect("after the controller's restart", 1000, 2000)

		// Its write is at the switch when the adapter's id changes.
		s.stall.Store(int64(time.Second))
		written := make(chan error)
		go func() { written <- other.write(route(1)) }()
		wait(0)
		agent.cancel()
		wait(0)
		agent = s.agent()
		other.hears("nothing").gets(codes.OK, <-written)

		go func() { written <- other.write(route(2)) }()
		wait(0)
		s.hangups <- syscall.SIGHUP
		if r := agent.receive(time.Millisecond); status.Code(r.err) != codes.Unavailable {
			s.Errorf("at a reload the agent heard %v", r)
		}
		other.hears("nothing").gets(codes.OK, <-written)

		s.must(s.lab.Restart("s1"))
		if r := other.receive(answerWithin); status.Code(r.err) != codes.Unavailable {
			s.Errorf("at the switch's restart the controller heard %v", r)
		}
	})
}

func TestTheOtherControllerIsRefusedP4certsObjects(t *testing.T) {
	counter := func(id uint32) *p4v1.Update {
		return &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: &p4v1.Entity{Entity: &p4v1.Entity_CounterEntry{CounterEntry: &p4v1.CounterEntry{CounterId: id}}}}
	}
	for name, c := range map[string]struct {
		pipeline *p4v1.ForwardingPipelineConfig
		prefix   string
		agent    bool
	}{"own": {ownPipeline(), "", true}, "guest": {guestPipeline(), "p4cert.", true}, "guest alone": {guestPipeline(), "p4cert.", false}} {
		t.Run(name, func(t *testing.T) {
			withShared(t, func(s *shared) {
				other := s.other()
				if s.must(other.load(c.pipeline)); c.agent {
					s.agent()
				}
				for object, u := range map[string]*p4v1.Update{
					"queue_weight":               s.entry(p4v1.Update_INSERT, voice, 1),
					"dscp_class":                 update(p4v1.Update_MODIFY, &p4v1.TableEntry{TableId: ownID("dscp_class"), IsDefaultAction: true}),
					"contract_meter":             modify(&p4v1.MeterEntry{MeterId: ownID("contract_meter")}),
					"offered":                    counter(ownID("offered")),
					s.schema.tables[0].GetName(): update(p4v1.Update_DELETE, &p4v1.TableEntry{}),
					s.schema.meters[0].GetName() + " belongs":      modify(&p4v1.MeterEntry{}),
					s.schema.counters[0].GetName() + " belongs to": counter(0),
				} {
					if err := other.write(u); !cmp.Equal(updateCodes(err), []codes.Code{codes.PermissionDenied}) || !strings.HasPrefix(status.Convert(err).Message(), c.prefix+object) {
						s.Errorf("%s: %v, %v", object, updateCodes(err), err)
					}
				}

				mixed := []*p4v1.Update{route(1), s.entry(p4v1.Update_INSERT, voice, 1), route(1), route(2)}
				_, err := s.client.Write(s.Context(), &p4v1.WriteRequest{DeviceId: 1, ElectionId: other.id, Updates: mixed, Atomicity: p4v1.WriteRequest_ROLLBACK_ON_ERROR})
				if got := updateCodes(err); !cmp.Equal(got, []codes.Code{codes.Aborted, codes.PermissionDenied, codes.Aborted, codes.Aborted}) {
					s.Errorf("an atomic batch: %v", got)
				}
				_, err = s.client.Write(s.Context(), &p4v1.WriteRequest{DeviceId: 1, ElectionId: other.id, Updates: mixed[:1], Atomicity: p4v1.WriteRequest_ROLLBACK_ON_ERROR})
				other.gets(codes.Unimplemented, err)
				if got := updateCodes(other.write(mixed...)); !cmp.Equal(got, []codes.Code{codes.OK, codes.PermissionDenied, codes.AlreadyExists, codes.OK}) {
					s.Errorf("a mixed batch: %v", got)
				}
				s.expect("in the end", holdSafe, holdSafe)
			})
		})
	}
}

func TestAGuestsOwnTableOfTheSameNameIsItsOwn(t *testing.T) {
	withShared(t, func(s *shared) {
		other := s.other()
		s.must(other.load(guestPipeline()))
		s.must(s.agent().write(s.weights(1000, 2000)...))
		u := s.entry(p4v1.Update_INSERT, voice, 1)
		u.Entity.GetTableEntry().TableId = decoy
		s.must(other.write(u))
		s.expect("in the end", 1000, 2000)
	})
}

func TestOnlyWhoeverSetTheWeightsRenewsTheirSilence(t *testing.T) {
	for name, c := range map[string]struct {
		weigher func(s *shared, other *controller) *controller
		want    int64
	}{
		"an agent":      {func(s *shared, _ *controller) *controller { return s.agent() }, holdSafe},
		"a dead agent":  {func(s *shared, _ *controller) *controller { a := s.agent(); time.AfterFunc(1, a.cancel); return a }, holdSafe},
		"the same hand": {func(_ *shared, other *controller) *controller { return other }, 1000},
	} {
		t.Run(name, func(t *testing.T) {
			withShared(t, func(s *shared) {
				other := s.other()
				s.must(c.weigher(s, other).write(s.weights(1000, 1000)...))
				for _, batch := range [][]*p4v1.Update{{route(1)}, nil, {route(2)}} {
					wait(silence - 1)
					s.must(other.write(batch...))
				}
				s.expect("in the end", c.want, c.want)
			})
		})
	}
}

func TestNeithersSlowWriteHoldsUpTheOther(t *testing.T) {
	withShared(t, func(s *shared) {
		agent, other, start := s.agent(), s.other(), time.Now()
		s.stall.Store(int64(5 * time.Second))
		written := make(chan error)
		go func() { written <- other.write(route(1)) }()
		wait(0)
		shed := &p4v1.MeterEntry{MeterId: s.schema.shedMeter, Index: &p4v1.Index{Index: 3<<3 | 1}}
		closed := &p4v1.MeterEntry{MeterId: shed.MeterId, Index: shed.Index, Config: &p4v1.MeterConfig{Cir: 1000, Cburst: 2000, Pir: 1000, Pburst: 2000}}
		s.must(agent.write(append(s.weights(1000, 2000), modify(closed))...))
		s.expect("beside a slow batch", 1000, 2000)
		wait(silence)
		s.expect("after the silence", holdSafe, holdSafe)
		replies, err := s.client.Read(s.Context(), &p4v1.ReadRequest{DeviceId: 1, Entities: []*p4v1.Entity{modify(shed).Entity}})
		s.must(err)
		if reply, err := replies.Recv(); err != nil || reply.Entities[0].GetMeterEntry().GetConfig() != nil || time.Since(start) != silence {
			s.Errorf("after %v the shed meter is %v, %v", time.Since(start), reply, err)
		}
		s.must(<-written)

		go func() { written <- agent.write(route(2)) }()
		wait(0)
		s.stall.Store(0)
		if start := time.Now(); other.write(route(3)) != nil || time.Since(start) > 0 {
			s.Error("the controller waited for the agent")
		}
		s.must(<-written)
	})
}

func TestMessagesReachTheirOwner(t *testing.T) {
	digest := &p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Digest{Digest: &p4v1.DigestList{ListId: 1}}}
	failure := &p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Error{Error: &p4v1.StreamError{Message: "bad"}}}
	packetOut := &p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Packet{Packet: &p4v1.PacketOut{}}}
	withShared(t, func(s *shared) {
		dryRun := s.connect().bid(nil).hears("OK Is primary 0:0")
		s.say(packetIn(1))
		dryRun.hears("Packet")
		other := s.other()
		s.say(packetIn(1))
		other.hears("Packet")
		dryRun.leave()

		agent := s.agent()
		s.say(packetIn(1))
		s.say(digest)
		agent.hears("Packet")
		other.hears("Digest")
		for _, c := range []*controller{agent, other} {
			c.send(packetOut)
			wait(0)
			s.say(failure)
			c.hears("Error")
		}

		s.must(other.load(guestPipeline()))
		agent = s.agent()
		s.say(packetIn(1))
		other.hears("Packet")
		agent.hears("nothing")
	})
}

func TestAnAgentsClaimKeepsBehindAnAcknowledgement(t *testing.T) {
	withShared(t, func(s *shared) {
		s.other().send(ack(nil))
		wait(0)
		start := time.Now()
		if s.agent(); time.Since(start) != afterAck {
			s.Errorf("the claim came %v later", time.Since(start))
		}
	})
}

func TestAFrozenControllerCostsBoundedMemoryAndNoTime(t *testing.T) {
	const size, flood = 1000, 30_000
	withShared(t, func(s *shared) {
		frozen := s.other()
		s.must(frozen.load(guestPipeline()))
		agent := s.agent()
		for range flood {
			s.say(packetIn(size))
		}
		agent.claim(2, 7).hears("OK Is primary 2:7").gets(codes.OK, agent.write())
		s.connect().bid(low(2)).hears("OK Is primary 0:2")
		kept := 0
		for r := frozen.receive(time.Second); r.GetArbitration() == nil; r = frozen.receive(time.Second) {
			if kept++; r.GetPacket() == nil {
				s.Fatalf("it never heard that it was displaced, but %v", r)
			}
		}
		// gRPC holds some too.
		if kept*size < outboxBytes/2 || kept*size > outboxBytes+2*window {
			s.Errorf("%d packets of %d were kept", kept, flood)
		}
	})
}

func TestALoadRestartsTheAgentsAndWaitsForOne(t *testing.T) {
	const dismissed = "ended: Unavailable another controller has loaded a pipeline"
	withShared(t, func(s *shared) {
		other, start := s.other(), time.Now()
		if s.must(other.load(guestPipeline())); time.Since(start) > 0 {
			s.Error("the reply waited with no agent about")
		}
		old, standby := s.agent(), s.connect().bid(nil).hears("AlreadyExists Is backup 1:7")
		other.gets(codes.InvalidArgument, other.load(nil))
		old.hears("nothing")

		loaded := make(chan error, 1)
		go func() { loaded <- other.load(guestPipeline()) }()
		standby.hears(dismissed)
		old.hears(dismissed).gets(codes.PermissionDenied, old.write(s.weights(1, 1)...))
		agent := &tenant{bench: s.bench, id: s.agent().id}
		agent.want(nil, nil, s.weights(1000, 2000)...)
		if wait(setUpWithin / 2); len(loaded) > 0 {
			s.Error("the reply came while the agent was setting up")
		}
		agent.want(nil, agent.opening(silence))
		if wait(0); len(loaded) == 0 || <-loaded != nil {
			s.Fatal("no reply came once the agent had set up")
		}

		start = time.Now()
		if s.must(other.load(guestPipeline())); time.Since(start) != setUpWithin {
			s.Errorf("the reply waited %v for an agent that never came back", time.Since(start))
		}
		other.hears("nothing")
	})
}

func TestAnAgentReplacesNoOnesProgram(t *testing.T) {
	for name, c := range map[string]struct {
		running *p4v1.ForwardingPipelineConfig
		stays   bool
		refusal string
	}{
		"a guest":                      {guestPipeline(), false, "includes p4cert"},
		"a program with a controller":  {renamed("my_"), true, "its controller is connected"},
		"a program without":            {renamed("my_"), false, ""},
		"its own, beside a controller": {ownPipeline(), true, ""},
	} {
		t.Run(name, func(t *testing.T) {
			withShared(t, func(s *shared) {
				other := s.other()
				if s.must(other.load(c.running)); !c.stays {
					other.leave()
				}
				err := s.agent().load(ownPipeline())
				if c.refusal == "" {
					s.must(err)
				} else if status.Code(err) != codes.FailedPrecondition || !strings.Contains(err.Error(), c.refusal) {
					s.Errorf("got %v", err)
				}
			})
		})
	}
}
