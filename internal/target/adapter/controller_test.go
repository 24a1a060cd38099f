package adapter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// answerWithin is generous, as some tests run on a real clock.
const answerWithin = 30 * time.Second

// controller is a P4Runtime client of device 1 with a stream, which it reads only when asked.
type controller struct {
	*testing.T
	client p4v1.P4RuntimeClient
	stream p4v1.P4Runtime_StreamChannelClient
	cancel func()
	id     *p4v1.Uint128
	// next is a Recv in progress.
	next chan received
}

type received struct {
	*p4v1.StreamMessageResponse
	err error
}

func connect(t *testing.T, client p4v1.P4RuntimeClient) *controller {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	stream, err := client.StreamChannel(ctx)
	if err != nil {
		t.Fatal(err)
	}
	return &controller{T: t, client: client, stream: stream, cancel: cancel}
}

func low(n uint64) *p4v1.Uint128 { return &p4v1.Uint128{Low: n} }

func ack(list *p4v1.DigestList) *p4v1.StreamMessageRequest {
	return &p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_DigestAck{DigestAck: &p4v1.DigestListAck{DigestId: list.GetDigestId(), ListId: list.GetListId()}}}
}

func (c *controller) send(m *p4v1.StreamMessageRequest) { _ = c.stream.Send(m) }

func (c *controller) bidFor(device uint64, id *p4v1.Uint128) *controller {
	c.id = id
	c.send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: device, ElectionId: id}}})
	return c
}

func (c *controller) bid(id *p4v1.Uint128) *controller { return c.bidFor(1, id) }

// receive returns nothing if nothing comes in time.
func (c *controller) receive(within time.Duration) received {
	if c.next == nil {
		c.next = make(chan received, 1)
		go func(next chan<- received) {
			m, err := c.stream.Recv()
			next <- received{m, err}
		}(c.next)
	}
	select {
	case r := <-c.next:
		c.next = nil
		return r
	case <-time.After(within):
		return received{}
	}
}

func (r received) String() string {
	switch verdict := r.GetArbitration(); {
	case errors.Is(r.err, io.EOF):
		return "closed"
	case r.err != nil:
		return fmt.Sprint("ended: ", status.Code(r.err), " ", status.Convert(r.err).Message())
	case verdict != nil:
		id := verdict.GetElectionId()
		return fmt.Sprintf("%v %s %d:%d", codes.Code(verdict.GetStatus().GetCode()), verdict.GetStatus().GetMessage(), id.GetHigh(), id.GetLow()&^(1<<63))
	case r.StreamMessageResponse == nil:
		return "nothing"
	}
	return fmt.Sprintf("%T", r.GetUpdate())[len("*v1.StreamMessageResponse_"):]
}

func (c *controller) hears(want string) *controller {
	c.Helper()
	within := answerWithin
	if want == "nothing" {
		within = 10 * time.Millisecond
	}
	if got := c.receive(within).String(); got != want {
		c.Fatalf("the client with id %v heard %q, want %q", c.id, got, want)
	}
	return c
}

// claim makes an agent's bid.
func (c *controller) claim(term, nonce uint64) *controller {
	return c.bid(&p4v1.Uint128{High: term, Low: nonce | 1<<63})
}

// leave returns once the server has let the client go.
func (c *controller) leave() {
	c.Helper()
	_ = c.stream.CloseSend()
	c.hears("closed")
}

func (c *controller) write(updates ...*p4v1.Update) error {
	_, err := c.client.Write(c.Context(), &p4v1.WriteRequest{DeviceId: 1, ElectionId: c.id, Updates: updates})
	return err
}

func (c *controller) load(config *p4v1.ForwardingPipelineConfig) error {
	_, err := c.client.SetForwardingPipelineConfig(c.Context(), &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: 1, ElectionId: c.id, Action: p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, Config: config,
	})
	return err
}

func (c *controller) gets(want codes.Code, err error) {
	c.Helper()
	if status.Code(err) != want {
		c.Fatalf("the client with id %v got %v, want %v", c.id, err, want)
	}
}

// electAsBMv2Does plays an election that is to go alike on a switch and through the adapter. It needs a pipeline.
func electAsBMv2Does(t *testing.T, client p4v1.P4RuntimeClient) {
	anonymous := &controller{T: t, client: client}
	anonymous.gets(codes.OK, anonymous.write())
	anonymous.id = low(5)
	anonymous.gets(codes.PermissionDenied, anonymous.write())

	first := connect(t, client).bid(low(5)).hears("OK Is primary 0:5")
	second := connect(t, client).bid(low(3)).hears("AlreadyExists Is backup 0:5")
	connect(t, client).bid(low(3)).hears("ended: InvalidArgument Election id already exists")
	first.gets(codes.OK, first.write())
	second.gets(codes.PermissionDenied, second.write())
	second.gets(codes.PermissionDenied, second.load(nil))
	anonymous.id = nil
	anonymous.gets(codes.PermissionDenied, anonymous.write())

	// The same id has no answer, and only a new primary is news to the rest.
	first.bid(low(5)).bid(low(6)).hears("OK Is primary 0:6")
	second.bid(&p4v1.Uint128{High: 1}).hears("OK Is primary 1:0")
	first.hears("AlreadyExists Is backup 1:0")
	second.bid(low(2)).hears("AlreadyExists Is backup 0:6")
	first.hears("OK Is primary 0:6")
	first.gets(codes.OK, first.write())
	first.leave()
	second.hears("OK Is primary 0:2")
	second.gets(codes.OK, second.write())

	crowd := []*controller{second}
	for i := range uint64(maxClients - 1) {
		crowd = append(crowd, connect(t, client).bid(low(100-i)))
		if crowd[i+1].receive(answerWithin).GetArbitration() == nil {
			t.Fatalf("client %d was turned away", i+2)
		}
	}
	connect(t, client).bid(low(50)).hears("ended: ResourceExhausted Too many connections")
	second.hears("AlreadyExists Is backup 0:100")
	if r := second.bidFor(2, low(2)).receive(answerWithin); status.Code(r.err) != codes.FailedPrecondition {
		t.Errorf("a change of device: %v", r)
	}
	for i := len(crowd) - 1; i > 0; i-- {
		crowd[i].leave()
	}
}
