package adapter

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// closeWithin is how long the switch may take to end a stream that the adapter has closed.
	closeWithin = time.Second
	// afterAck is how long a bid keeps behind a digest's acknowledgement. BMv2 reads that
	// on another thread without copying it, and loses it if the next message comes first.
	afterAck = 10 * time.Millisecond
)

// seat is the adapter's one stream to a device, and the clients that share it. It lasts as
// long as they do, so an idle adapter keeps nobody from the switch. Its arbiter's lock guards it.
type seat struct {
	*arbiter
	device  uint64
	clients []*client
	// agent is the agents' primary, and spoke the last client to send the switch a message. Either may be nil.
	agent, spoke *client
	// id is the adapter's at the switch, and verdict the switch's word on it, or nil while that is awaited.
	id      electionID
	verdict *p4v1.MasterArbitrationUpdate

	bids     chan electionID
	messages chan *p4v1.StreamMessageRequest
	// vacant is closed when the last client has left.
	vacant chan struct{}
}

// bid raises the adapter's id. It takes the place of a bid that is still unsent.
func (s *seat) bid(id electionID) {
	select {
	case <-s.bids:
	default:
	}
	s.id, s.verdict = id, nil
	s.bids <- id
}

func (s *seat) arbitration(id electionID) *p4v1.StreamMessageRequest {
	return &p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: s.device, ElectionId: id.proto()},
	}}
}

// run keeps the stream until it fails or is vacant. The clients' streams end with it.
func (s *seat) run(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.running.Go(func() {
		select {
		case <-s.vacant:
			time.AfterFunc(closeWithin, cancel)
		case <-ctx.Done():
		}
	})
	stream, m, err := s.open(ctx)
	if err == nil {
		s.running.Go(func() { s.send(ctx, stream) })
	}
	for led := false; err == nil; m, err = stream.Recv() {
		s.mu.Lock()
		// A verdict that names a lower id is from before the last bid.
		if verdict := m.GetArbitration(); verdict != nil && !s.id.above(electionOf(verdict.GetElectionId())) {
			if s.verdict = verdict; !led {
				s.pipeline.forget() // another primary may have loaded one
			}
			led = s.leads()
			s.settle()
		} else if c := s.hearer(m, s.pipeline.isOwn()); verdict == nil && c != nil {
			c.outbox.put(m)
		}
		s.mu.Unlock()
	}
	if errors.Is(err, io.EOF) {
		err = status.Error(codes.Unavailable, "it closed the stream")
	}
	err = s.explain(err)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.seats, s.device)
	s.verdict = nil
	s.remove(err, func(*client) bool { return true })
}

// open joins the switch's election with the lowest id that is free, and returns its first message.
func (s *seat) open(ctx context.Context) (p4v1.P4Runtime_StreamChannelClient, *p4v1.StreamMessageResponse, error) {
	for rank := (electionID{}); ; rank.low++ {
		stream, err := s.upstream.StreamChannel(ctx)
		if err != nil {
			return nil, nil, err
		}
		_ = stream.Send(s.arbitration(rank)) // Recv returns the cause of a failure.
		if m, err := stream.Recv(); status.Code(err) != codes.InvalidArgument || rank.low == maxClients {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.id = rank
			return stream, m, err
		}
	}
}

// send takes the clients' messages in turn, so that a flood from one delays only itself.
func (s *seat) send(ctx context.Context, stream p4v1.P4Runtime_StreamChannelClient) {
	var acknowledged time.Time
	for {
		select {
		case id := <-s.bids:
			time.Sleep(afterAck - time.Since(acknowledged))
			_ = stream.Send(s.arbitration(id))
		case m := <-s.messages:
			if _ = stream.Send(m); m.GetDigestAck() != nil {
				acknowledged = time.Now()
			}
		case <-s.vacant:
			// The next seat waits for this one's end, or it would take it for a rival.
			_ = stream.CloseSend()
			return
		case <-ctx.Done():
			return
		}
	}
}

// remove ends the streams of some clients, with a cause.
func (s *seat) remove(cause error, which func(*client) bool) {
	had := len(s.clients)
	s.clients = slices.DeleteFunc(s.clients, func(c *client) bool {
		if !which(c) {
			return false
		}
		if c.end(cause); c.group == agents {
			s.agentLeft = time.Now()
		}
		if c == s.agent {
			s.agent = nil
		}
		return true
	})
	if had > 0 && len(s.clients) == 0 {
		close(s.vacant)
	}
	s.settle()
}
