//go:build !linux

package htb

import (
	"errors"
	"fmt"
	"runtime"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/target/sched"
)

// Scheduler exists only on Linux.
type Scheduler struct{ sched.Scheduler }

// Open always fails.
func Open(Spec, *zap.Logger) (*Scheduler, error) {
	return nil, fmt.Errorf("HTB is part of Linux, and this is %s: %w", runtime.GOOS, errors.ErrUnsupported)
}

// Prepare always fails.
func (*Scheduler) Prepare(Spec) (commit func(), err error) { return nil, errors.ErrUnsupported }

// Close does nothing.
func (*Scheduler) Close() error { return nil }

// SmallSendBuffers finds none.
func (*Scheduler) SmallSendBuffers() []string { return nil }

// Tags always fails.
func (*Scheduler) Tags() ([]sched.Tag, error) { return nil, errors.ErrUnsupported }
