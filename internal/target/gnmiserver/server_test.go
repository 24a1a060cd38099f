package gnmiserver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

// fixedQueues has ports 1 to 3 with two classes. A counter's digits are its
// port, its class and its own number.
type fixedQueues struct {
	sched.Scheduler
	broken atomic.Bool
	reads  atomic.Int64
}

func (q *fixedQueues) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	if q.reads.Add(1); q.broken.Load() {
		return nil, errors.New("the port is gone")
	}
	now := time.Now()
	for port := 1; port <= 3; port++ {
		for class := range 2 {
			n := uint64(100*port + 10*class)
			dst = append(dst, sched.Stat{
				Queue: queue.ID{Port: port, Class: class}, At: now,
				Depth: n + 1, SentBytes: n + 2, DroppedBytes: n + 3, SentPackets: n + 4, DroppedPackets: n + 5, Peak: n + 6, Rebuilds: n + 7,
			})
		}
	}
	return dst, nil
}

func serveOn(t *testing.T, listener net.Listener) *fixedQueues {
	queues, server := &fixedQueues{}, grpc.NewServer(grpc.WaitForHandlers(true))
	gnmi.RegisterGNMIServer(server, New(queues, Names{Interfaces: map[int]string{1: "eth1", 2: "eth2"}, Classes: []string{"voice", "bulk"}}))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return queues
}

func connect(t *testing.T) (gnmi.GNMIClient, *fixedQueues) {
	listener := bufconn.Listen(1 << 16)
	queues := serveOn(t, listener)
	conn, err := grpc.NewClient("passthrough:///switch", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithStaticStreamWindowSize(1<<16),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return gnmi.NewGNMIClient(conn), queues
}

func parse[M proto.Message](t *testing.T, m M, text string) M {
	t.Helper()
	if err := prototext.Unmarshal([]byte(text), m); err != nil {
		t.Fatal(err)
	}
	return m
}

// elems writes a path like "a/b|key=value" as the fields of a Path message.
func elems(path string) string {
	var b strings.Builder
	for elem := range strings.SplitSeq(path, "/") {
		name, pair, keyed := strings.Cut(elem, "|")
		fmt.Fprintf(&b, "elem {name: %q", name)
		if key, value, _ := strings.Cut(pair, "="); keyed {
			fmt.Fprintf(&b, " key {key: %q value: %q}", key, value)
		}
		b.WriteString("} ")
	}
	return b.String()
}

// lines gives each update as its path below /qos/interfaces and its value.
func lines(notes ...*gnmi.Notification) []string {
	var all []string
	for _, n := range notes {
		for _, u := range n.GetUpdate() {
			value := string(u.GetVal().GetJsonVal()) + string(u.GetVal().GetJsonIetfVal())
			if value == "" {
				value = fmt.Sprint("uint ", u.GetVal().GetUintVal())
			}
			path := pattern(n.GetPrefix().GetElem()).String() + pattern(u.GetPath().GetElem()).String()
			all = append(all, strings.TrimPrefix(path, "/qos/interfaces/interface")+" "+value)
		}
	}
	return all
}

const eth2Queues = "qos/interfaces/interface|interface-id=eth2/output/queues"

func TestCapabilities(t *testing.T) {
	c, _ := connect(t)
	resp, err := c.Capabilities(t.Context(), &gnmi.CapabilityRequest{})
	if err != nil || len(resp.GetSupportedEncodings()) != 3 || resp.GetSupportedModels()[0].GetName() != "openconfig-qos" {
		t.Fatal(resp, err)
	}
	for _, encoding := range resp.GetSupportedEncodings() {
		if _, err := c.Get(t.Context(), &gnmi.GetRequest{Encoding: encoding}); err != nil {
			t.Errorf("%v is offered, but: %v", encoding, err)
		}
	}
}

func TestGet(t *testing.T) {
	c, _ := connect(t)
	for request, want := range map[string][]string{
		"encoding: PROTO path {" + elems("qos/.../queue|name=bulk/*/current-queue-len") + "}": {
			"[interface-id=eth1]/output/queues/queue[name=bulk]/state/current-queue-len uint 111",
			"[interface-id=eth2]/output/queues/queue[name=bulk]/state/current-queue-len uint 211",
		},
		`encoding: JSON_IETF prefix {origin: "openconfig" ` + elems("openconfig-qos:"+eth2Queues) + "} path {" + elems("queue|name=voice") + "}": {
			`[interface-id=eth2]/output/queues/queue[name=voice]/state {"p4cert-qos:current-queue-len":"201",` +
				`"openconfig-qos:transmit-octets":"202","openconfig-qos:dropped-octets":"203","p4cert-qos:rebuilds":"207","openconfig-qos:transmit-pkts":"204",` +
				`"openconfig-qos:dropped-pkts":"205","openconfig-qos:max-queue-len":"206"}`,
		},
		"prefix {" + elems(eth2Queues) + "}": {
			`[interface-id=eth2]/output/queues {"queue":[{"name":"voice","state":{"current-queue-len":201,"transmit-octets":202,` +
				`"dropped-octets":203,"rebuilds":207,"transmit-pkts":204,"dropped-pkts":205,"max-queue-len":206}},{"name":"bulk","state":{` +
				`"current-queue-len":211,"transmit-octets":212,"dropped-octets":213,"rebuilds":217,"transmit-pkts":214,"dropped-pkts":215,"max-queue-len":216}}]}`,
		},
		"path {" + elems(eth2Queues+"/queue|name=*/state/dropped-pkts") + "}": {
			"[interface-id=eth2]/output/queues/queue[name=voice]/state/dropped-pkts 205",
			"[interface-id=eth2]/output/queues/queue[name=bulk]/state/dropped-pkts 215",
		},
	} {
		resp, err := c.Get(t.Context(), parse(t, &gnmi.GetRequest{}, request))
		if diff := cmp.Diff(want, lines(resp.GetNotification()...)); diff != "" || err != nil {
			t.Errorf("%s: %v\n%s", request, err, diff)
		}
	}
}

func TestGetGivesEachPortItsOwnValueAndTheTarget(t *testing.T) {
	c, _ := connect(t)
	resp, err := c.Get(t.Context(), &gnmi.GetRequest{Prefix: &gnmi.Path{Target: "s1"}})
	got := lines(resp.GetNotification()...)
	if err != nil || len(got) != 2 || !strings.Contains(got[0], ":101,") || resp.GetNotification()[1].GetPrefix().GetTarget() != "s1" {
		t.Errorf("%v, %v", resp, err)
	}
}

func TestRefusals(t *testing.T) {
	c, queues := connect(t)
	for request, want := range map[string]codes.Code{
		"type: CONFIG":                         codes.NotFound,
		"encoding: ASCII":                      codes.Unimplemented,
		`prefix {origin: "cli"}`:               codes.NotFound,
		`path {element: "qos"}`:                codes.InvalidArgument,
		"path {" + elems("interfaces") + "}":   codes.NotFound,
		strings.Repeat("path {} ", maxPaths+1): codes.InvalidArgument,
		"path {" + elems("qos/interfaces/interface|interface-id=eth3") + "}": codes.NotFound,
		"path {" + elems(strings.Repeat(".../", 20)+"x") + "}":               codes.InvalidArgument,
	} {
		if _, err := c.Get(t.Context(), parse(t, &gnmi.GetRequest{}, request)); status.Code(err) != want {
			t.Errorf("%.80s: got %v, want %v", request, err, want)
		}
	}
	for request, want := range map[string]codes.Code{
		"":                               codes.InvalidArgument,
		"subscription {mode: ON_CHANGE}": codes.Unimplemented,
		"subscription {mode: SAMPLE sample_interval: 10}":                   codes.InvalidArgument,
		"subscription {mode: SAMPLE sample_interval: 18446744073709551615}": codes.InvalidArgument,
		"subscription {path {" + elems("system") + "}}":                     codes.NotFound,
	} {
		if _, err := subscribe(t, c, request).Recv(); status.Code(err) != want {
			t.Errorf("%s: got %v, want %v", request, err, want)
		}
	}
	if _, err := c.Set(t.Context(), &gnmi.SetRequest{}); status.Code(err) != codes.Unimplemented {
		t.Errorf("Set: %v", err)
	}
	queues.broken.Store(true)
	if _, err := c.Get(t.Context(), &gnmi.GetRequest{}); status.Code(err) != codes.Unavailable {
		t.Errorf("with a broken scheduler: %v", err)
	}
}

func subscribe(t *testing.T, c gnmi.GNMIClient, list string) gnmi.GNMI_SubscribeClient {
	stream, err := c.Subscribe(t.Context())
	if err == nil {
		err = stream.Send(parse(t, &gnmi.SubscribeRequest{}, "subscribe {"+list+"}"))
	}
	if err != nil {
		t.Fatal(err)
	}
	return stream
}

// expect reads responses, written as "sync", "end" or a value and the time of its stamp.
func expect(t *testing.T, stream gnmi.GNMI_SubscribeClient, start time.Time, want ...string) {
	t.Helper()
	for _, w := range want {
		got := "sync"
		switch resp, err := stream.Recv(); {
		case errors.Is(err, io.EOF):
			got = "end"
		case err != nil:
			t.Fatal(err)
		case !resp.GetSyncResponse():
			_, value, _ := strings.Cut(lines(resp.GetUpdate())[0], " ")
			got = fmt.Sprint(value, " at ", time.Unix(0, resp.GetUpdate().GetTimestamp()).Sub(start))
		}
		if got != w {
			t.Fatalf("got %q, want %q of %q", got, w, want)
		}
	}
}

func sampled(class string, every time.Duration) string {
	return fmt.Sprintf("subscription {mode: SAMPLE sample_interval: %d path {%s}}",
		every, elems(eth2Queues+"/queue|name="+class+"/state/current-queue-len"))
}

func TestSubscribeModes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := connect(t)
		voice := sampled("voice", 10*time.Millisecond)
		expect(t, subscribe(t, c, "mode: ONCE "+voice), time.Now(), "201 at 0s", "sync", "end")
		expect(t, subscribe(t, c, "updates_only: true "+voice), time.Now(), "sync", "201 at 10ms")
		expect(t, subscribe(t, c, voice+sampled("bulk", 25*time.Millisecond)), time.Now(),
			"201 at 0s", "211 at 0s", "sync", "201 at 10ms", "201 at 20ms", "211 at 25ms", "201 at 30ms")

		start, poll := time.Now(), subscribe(t, c, "mode: POLL "+voice)
		expect(t, poll, start, "201 at 0s", "sync")
		time.Sleep(time.Second)
		if err := errors.Join(poll.Send(parse(t, &gnmi.SubscribeRequest{}, "poll {}")), poll.CloseSend()); err != nil {
			t.Fatal(err)
		}
		expect(t, poll, start, "201 at 1s", "sync", "end")
	})
}

func TestAStalledReaderDelaysOnlyItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, queues := connect(t)
		subscribe(t, c, "subscription {mode: SAMPLE sample_interval: 1000000}")
		time.Sleep(time.Minute)
		if reads := queues.reads.Load(); reads > 1000 {
			t.Errorf("%d readings were queued for a reader that takes none", reads)
		}
		expect(t, subscribe(t, c, sampled("voice", time.Millisecond)), time.Now(), "201 at 0s", "sync", "201 at 1ms")
	})
}
