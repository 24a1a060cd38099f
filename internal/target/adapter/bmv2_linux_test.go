package adapter

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"github.com/vishvananda/netlink"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/program/p4c"
	"github.com/p4cert/p4cert/internal/target/hearing"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
	"github.com/p4cert/p4cert/p4rt"
)

// learner is testdata/learner.p4 on a real BMv2.
type learner struct {
	*bench
	n       *bmv2test.Network
	program *p4v1.ForwardingPipelineConfig
}

func (l *learner) exact(table string, value []byte, action string, params ...*p4v1.Action_Param) *p4v1.TableEntry {
	info := l.program.GetP4Info()
	return &p4v1.TableEntry{
		TableId: find(info.GetTables(), false, table).GetPreamble().GetId(),
		Match:   []*p4v1.FieldMatch{{FieldId: 1, FieldMatchType: &p4v1.FieldMatch_Exact_{Exact: &p4v1.FieldMatch_Exact{Value: value}}}},
		Action:  &p4v1.TableAction{Type: &p4v1.TableAction_Action{Action: &p4v1.Action{ActionId: find(info.GetActions(), false, action).GetPreamble().GetId(), Params: params}}},
	}
}

// control does all that the program's controller does, and returns what it saw. It calls meanwhile between its steps.
func (l *learner) control(client p4v1.P4RuntimeClient, meanwhile func()) (seen []string) {
	c := connect(l.T, client).bid(low(1)).hears("OK Is primary 0:1")
	l.must(c.load(l.program))
	meanwhile()
	h1, h2 := l.n.Hosts["h1"], l.n.Hosts["h2"]
	from, to, frame := h1.Tap(bmv2test.HostInterface), h2.Tap(bmv2test.HostInterface), h1.Datagram(h2, 100)
	digest := &p4v1.DigestEntry{DigestId: l.program.GetP4Info().GetDigests()[0].GetPreamble().GetId(), Config: &p4v1.DigestEntry_Config{MaxListSize: 1, AckTimeoutNs: int64(time.Hour)}}
	l.must(c.write(&p4v1.Update{Type: p4v1.Update_INSERT, Entity: &p4v1.Entity{Entity: &p4v1.Entity_DigestEntry{DigestEntry: digest}}}))

	// A sender is reported again only once its digest is acknowledged.
	for round := range 2 {
		var packet *p4v1.PacketIn
		var list *p4v1.DigestList
		for start := time.Now(); packet == nil || list == nil; {
			if time.Since(start) > answerWithin {
				l.Fatalf("got only packet %v and digest %v", packet, list)
			}
			from.Send(frame)
			for r := c.receive(answerWithin); r.StreamMessageResponse != nil; r = c.receive(200 * time.Millisecond) {
				if r.GetPacket() != nil {
					packet = r.GetPacket()
				} else {
					list = r.GetDigest()
				}
			}
		}
		seen = append(seen, packet.String(), fmt.Sprint(list.GetData()))
		if meanwhile(); round == 0 {
			c.send(ack(list))
		}
	}

	arrives := func(how string) {
		if got := to.Receive(answerWithin); !bytes.Equal(got, frame) {
			l.Errorf("%s gave %x", how, got)
		}
	}
	c.send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Packet{Packet: &p4v1.PacketOut{
		Payload: frame, Metadata: []*p4v1.PacketMetadata{{MetadataId: 1, Value: []byte{3}}},
	}}})
	arrives("a packet-out")

	sender, place := l.exact("senders", frame[6:12], "known"), l.exact("places", frame[:6], "forward", &p4v1.Action_Param{ParamId: 1, Value: []byte{3}})
	sender.IdleTimeoutNs = int64(time.Second)
	err := c.write(update(p4v1.Update_INSERT, place), update(p4v1.Update_INSERT, place), update(p4v1.Update_INSERT, sender))
	seen = append(seen, fmt.Sprint(err, status.Convert(err).Details()))
	from.Send(frame)
	arrives("an entry")
	seen = append(seen, fmt.Sprint(c.receive(answerWithin).GetIdleTimeoutNotification().GetTableEntry()[0]))

	replies, err := client.Read(l.Context(), &p4v1.ReadRequest{DeviceId: 1, Entities: []*p4v1.Entity{update(0, &p4v1.TableEntry{TableId: place.TableId}).Entity}})
	l.must(err)
	reply, err := replies.Recv()
	l.must(err)
	c.leave()
	electAsBMv2Does(l.T, client)
	return append(seen, reply.String())
}

// onBMv2 returns a bench whose adapter has yet to start.
func onBMv2(t *testing.T) (*bench, *bmv2test.Network, *config.Topology) {
	b := &bench{T: t}
	top, err := config.Parse("t.yaml", []byte(topology))
	b.must(err)
	n := bmv2test.Start(t, top)
	b.options = NewOptions(top, top.Switches[0], plan.Switch(top, top.Switches[0]))
	b.options.Upstream, b.options.DialOptions = n.Switches["s1"].Address, []grpc.DialOption{n.DialOption()}
	return b, n, top
}

func (b *bench) await(what string, done func() bool) {
	b.Helper()
	for start := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > answerWithin {
			b.Fatalf("gave up waiting for %s", what)
		}
	}
}

// startAgent returns a session that has set the switch up through the adapter.
func (b *bench) startAgent(top *config.Topology) (agent *p4rt.Session, stop func()) {
	sw := top.Switches[0]
	agent, err := p4rt.NewSession(p4rt.Options{Address: b.conn.Target(), DeviceID: 1, DialOptions: b.network.DialOptions(), Setup: setup.Of(top, sw, plan.Switch(top, sw))})
	b.must(err)
	stop = b.serve(agent.Run)
	b.await("the agent", agent.Ready)
	return agent, stop
}

func TestAnUnratedLinkThatGoesDownVoidsReadingsAndResumes(t *testing.T) {
	b, n, top := onBMv2(t)
	watcher := hearing.New(top.Switches[0], nil)
	b.options.Hearing = watcher
	b.serve(func(ctx context.Context) error { return n.Do(func() error { return watcher.Run(ctx) }) })
	b.startAdapter()
	read := func() bool {
		reply, _ := gnmipb.NewGNMIClient(b.conn).Get(t.Context(), &gnmipb.GetRequest{Encoding: gnmipb.Encoding_PROTO})
		return strings.Contains(reply.String(), "voice")
	}
	link := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "s1-eth1"}}
	b.must(n.Do(func() error { return netlink.LinkSetDown(link) }))
	b.await("void readings", func() bool { return !read() })
	b.must(n.Do(func() error { return netlink.LinkSetUp(link) }))
	b.await("readings", read)

	// The switch only now begins to receive, and must be woken again.
	b.startAgent(top)
	h1, h2 := n.Hosts["h1"], n.Hosts["h2"]
	toH1, fromH2 := h1.Tap(bmv2test.HostInterface), h2.Tap(bmv2test.HostInterface)
	for range 2 * 32 { // it would forward one packet for each frame of the first waking
		b.await("traffic", func() bool {
			fromH2.Send(h2.Datagram(h1, 100))
			return len(toH1.Receive(100*time.Millisecond)) == 100
		})
	}
}

func TestAControllerSeesWhatBMv2ItselfGivesIt(t *testing.T) {
	b, n, top := onBMv2(t)
	l := &learner{bench: b, n: n}
	compiled, err := p4c.Load(t.Context(), &config.Program{Source: "testdata/learner.p4"})
	if errors.Is(err, p4c.ErrNoCompiler) {
		t.Skip(err)
	}
	l.must(err)
	l.program = &p4v1.ForwardingPipelineConfig{P4Info: compiled.Info, P4DeviceConfig: compiled.JSON}
	conn, err := dial(l.options)
	l.must(err)
	defer conn.Close()
	want := l.control(p4v1.NewP4RuntimeClient(conn), func() {})

	// Through the adapter, an agent is restarted between the controller's steps.
	l.startAdapter()
	var agent *p4rt.Session
	stop := func() {}
	restart := func() {
		stop()
		agent, stop = l.startAgent(top)
	}
	if diff := cmp.Diff(want, l.control(l.client, restart)); diff != "" {
		t.Errorf("(-directly +through the adapter):\n%s", diff)
	}
	if !agent.Ready() || agent.Generation() != 1 {
		t.Errorf("the controllers' comings and goings made the agent set up %d times", agent.Generation())
	}

	owner := connect(t, l.client).bid(low(1)).hears("OK Is primary 0:1")
	l.schema = newSchema(compiled.Info)
	if got := updateCodes(owner.write(l.entry(p4v1.Update_MODIFY, voice, 1))); !cmp.Equal(got, []codes.Code{codes.PermissionDenied}) {
		t.Errorf("the controller's write of a weight gave %v", got)
	}
	l.must(owner.load(l.program))
	l.await("the agent to set up again", func() bool { return agent.Generation() == 2 })
}
