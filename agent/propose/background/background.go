// Package background lets a Go proposer take longer than a tick.
package background

import (
	"io"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/proposers/remote"
)

// Proposer is a propose.Proposer that must be closed. The agent closes the one
// that it is given.
type Proposer interface {
	propose.Proposer
	io.Closer
}

// New runs slow in its own goroutine, with no deadline, and calls it again at
// the first tick after it returns. Each proposal stands for its lifetime. It
// may leave ports out, and a nil one leaves the last standing. Close ends
// slow's context and waits for it to return. log may be nil.
func New(slow propose.Proposer, log *zap.Logger) Proposer {
	if log == nil {
		log = zap.NewNop()
	}
	return remote.Go(slow, log)
}
