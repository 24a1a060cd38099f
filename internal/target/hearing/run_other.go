//go:build !linux

package hearing

import (
	"context"
	"errors"
	"fmt"
)

// Run always fails.
func (*Watcher) Run(context.Context) error {
	return fmt.Errorf("watching interfaces needs Linux: %w", errors.ErrUnsupported)
}
