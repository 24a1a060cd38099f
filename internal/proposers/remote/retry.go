package remote

import (
	"context"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/p4cert/p4cert/internal/rpc"
)

// The pause before a retry doubles from firstPause to lastPause. A run of at
// least lastPause counts as healthy, and starts that afresh.
const (
	firstPause = 100 * time.Millisecond
	lastPause  = 5 * time.Second
)

// Retry calls run again and again, with back-off, until ctx ends.
func Retry(ctx context.Context, log *zap.Logger, run func() error) {
	complain := rate.Sometimes{First: 3, Interval: 30 * time.Second}
	backoff := rpc.Backoff{Next: firstPause, Min: firstPause, Max: lastPause, Jitter: 0.25}
	for {
		start := time.Now()
		err := run()
		if ctx.Err() != nil {
			return
		}
		if time.Since(start) >= lastPause {
			backoff.Next = firstPause
		}
		complain.Do(func() { log.Warn("lost the proposer", zap.Error(err), zap.Duration("retry_in", backoff.Next)) })
		if !backoff.Wait(ctx) {
			return
		}
	}
}

// Pace keeps a proposer that floods from taking the processor. It allows 2,000
// good messages a second, or 100 bad ones.
type Pace struct{ budget *rate.Limiter }

// NewPace returns a Pace for one connection.
func NewPace() Pace { return Pace{rate.NewLimiter(2000, 400)} }

// Wait returns when the message after a good or bad one may be read.
func (p Pace) Wait(ctx context.Context, good bool) error {
	if good {
		return p.budget.Wait(ctx)
	}
	return p.budget.WaitN(ctx, 20)
}
