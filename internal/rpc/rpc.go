// Package rpc keeps the two ends of a connection going: it serves gRPC until a
// context ends, and paces a client's retries.
package rpc

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"google.golang.org/grpc"
)

// Serve runs server until ctx ends, and then returns nil, or until listener
// fails. Either way it stops the server and closes the listener.
func Serve(ctx context.Context, server *grpc.Server, listener net.Listener) error {
	defer server.Stop()
	defer context.AfterFunc(ctx, server.Stop)()
	if err := server.Serve(listener); err != nil && !errors.Is(err, grpc.ErrServerStopped) {
		return fmt.Errorf("serving on %v: %w", listener.Addr(), err)
	}
	return nil
}

// Backoff spaces out the retries of one goroutine.
type Backoff struct {
	// Next is the coming pause, which the caller sets to start afresh. Each later
	// one is twice the one before, kept between Min and Max.
	Next, Min, Max time.Duration
	// Jitter is the largest share of a pause that is cut from it at random, so
	// that clients who lost one server don't all return at once.
	Jitter float64
}

// Wait lets the next pause pass. It returns false, at once, if ctx ends.
func (b *Backoff) Wait(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(b.Next - time.Duration(b.Jitter*rand.Float64()*float64(b.Next))):
		b.Next = min(max(2*b.Next, b.Min), b.Max)
		return true
	}
}
