package p4rt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/target/leasewire"
)

const (
	// answerTimeout is how long a switch may take to connect, or to answer a
	// read or a write of the set-up.
	answerTimeout = 5 * time.Second
	// maxMessage bounds a reply, and maxHeader the errors of a batch, which
	// travel in a header.
	maxMessage = 64 << 20
	maxHeader  = 4 << 20
)

// link is one connection, and at most one spell as primary. Any fault ends it,
// so that start-up and every recovery take the same path.
type link struct {
	session *Session
	ctx     context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup

	conn         *grpc.ClientConn
	stub         p4v1.P4RuntimeClient
	sendMu       sync.Mutex
	stream       p4v1.P4Runtime_StreamChannelClient
	arbitrations chan *p4v1.MasterArbitrationUpdate
	primary      atomic.Bool

	// These are fixed before the link is ready.
	election *p4v1.Uint128
	client   *client.Client
	*binding

	// These are guarded by Session.writing.
	writer  writer
	renewal renewal
}

func (s *Session) dial(ctx context.Context) (*link, error) {
	target := s.opts.Address
	if !strings.Contains(target, "://") && !strings.HasPrefix(target, "unix:") {
		target = "passthrough:///" + target
	}
	conn, err := grpc.NewClient(target, append([]grpc.DialOption{
		// With a window that may grow, gRPC sends a ping after every reply.
		grpc.WithStaticStreamWindowSize(1 << 20), grpc.WithStaticConnWindowSize(1 << 20),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(), grpc.WithDisableRetry(),
		grpc.WithMaxHeaderListSize(maxHeader), grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)),
	}, s.opts.DialOptions...)...)
	if err != nil {
		return nil, permanent{err}
	}
	l := &link{session: s, conn: conn, stub: p4v1.NewP4RuntimeClient(conn), arbitrations: make(chan *p4v1.MasterArbitrationUpdate, 8)}
	l.ctx, l.end = context.WithCancelCause(ctx)

	timeout := time.AfterFunc(answerTimeout, func() { l.end(errNoAnswer) })
	l.stream, err = l.stub.StreamChannel(l.ctx)
	timeout.Stop()
	if err != nil {
		l.end(errors.New(status.Convert(err).Message()))
		l.close()
		if status.Code(err) == codes.FailedPrecondition { // a dial option has found the switch unfit
			return nil, context.Cause(l.ctx)
		}
		return nil, fmt.Errorf("cannot reach %s; is the switch running? %w", s.opts.Address, context.Cause(l.ctx))
	}
	l.workers.Go(l.receive)
	return l, nil
}

var errNoAnswer = errors.New("the switch does not answer")

func (l *link) close() {
	l.end(nil)
	l.conn.Close()
	// A write in progress may start a worker, until it sees that the link has ended.
	l.session.writing <- struct{}{}
	defer l.session.unlock()
	l.workers.Wait()
}

func (l *link) send(m *p4v1.StreamMessageRequest) {
	l.sendMu.Lock()
	defer l.sendMu.Unlock()
	_ = l.stream.Send(m) // A failure ends the stream, and receive learns its cause.
}

func (l *link) receive() {
	arbitrated, complained := false, false
	for {
		m, err := l.stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			l.end(errors.New("the switch closed the stream"))
			return
		case status.Code(err) == codes.InvalidArgument && !arbitrated && l.session.rank < maxRank:
			l.session.rank++
			l.end(errRankTaken)
			return
		case err != nil:
			l.end(fmt.Errorf("lost the stream to device %d: %w", l.session.opts.DeviceID, err))
			return
		case m.GetArbitration() != nil:
			arbitrated = true
			select {
			case l.arbitrations <- m.GetArbitration():
			case <-l.ctx.Done():
			}
		case m.GetPacket() != nil && l.session.ready() == l && l.packetIn != nil:
			l.packetArrived(m.GetPacket(), time.Now())
		case m.GetError() != nil && !complained:
			complained = true
			l.session.log.Warn("the switch refused a packet-out", zap.String("reason", m.GetError().GetMessage()))
		}
	}
}

// read returns the entities that match the filters, in any order.
func (l *link) read(ctx context.Context, filters ...*p4v1.Entity) (found []*p4v1.Entity, err error) {
	if len(filters) == 0 {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	replies, err := l.stub.Read(ctx, &p4v1.ReadRequest{DeviceId: l.session.opts.DeviceID, Role: l.session.role().GetName(), Entities: filters})
	for err == nil {
		var reply *p4v1.ReadResponse
		reply, err = replies.Recv()
		found = append(found, reply.GetEntities()...)
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return found, nil
}

// write sends one batch. It returns nil if all of it landed, and otherwise an
// error or nil for each update. An empty batch that fails has one error.
func (l *link) write(timeout time.Duration, updates []*p4v1.Update) []error {
	return l.writeIn(l.ctx, timeout, updates)
}

func (l *link) writeIn(ctx context.Context, timeout time.Duration, updates []*p4v1.Update, options ...grpc.CallOption) []error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err := l.stub.Write(ctx, &p4v1.WriteRequest{DeviceId: l.session.opts.DeviceID, Role: l.session.role().GetName(), ElectionId: l.election, Updates: updates}, options...)
	if err == nil {
		return nil
	} else if errors.Is(err, leasewire.ErrStale) {
		return repeatError(writes.ErrStale, len(updates))
	}
	if errs := updateErrors(err, len(updates)); errs != nil {
		return errs
	}
	// The switch is gone, has another primary or has lost its pipeline; or the
	// batch may yet land, which only a new election id can prevent.
	l.end(fmt.Errorf("a write failed: %w", err))
	return repeatError(err, len(updates))
}

func repeatError(err error, updates int) []error {
	errs := make([]error, max(1, updates))
	for i := range errs {
		errs[i] = err
	}
	return errs
}

// updateErrors splits a batch's error, or returns nil if it doesn't say which updates failed.
func updateErrors(err error, updates int) []error {
	details := status.Convert(err).Details()
	if len(details) != updates {
		return nil
	}
	errs := make([]error, updates)
	for i, detail := range details {
		e, ok := detail.(*p4v1.Error)
		if !ok {
			return nil
		}
		errs[i] = status.Error(codes.Code(e.GetCanonicalCode()), e.GetMessage())
	}
	if errors.Join(errs...) == nil {
		return nil
	}
	return errs
}
