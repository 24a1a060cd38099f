//go:build !linux

package veth

import (
	"errors"
	"fmt"
)

var errNotLinux = fmt.Errorf("network namespaces and HTB need Linux: %w", errors.ErrUnsupported)

// Wire exists only on Linux.
type Wire struct{}

// New always fails.
func New(string, int) (*Wire, error) { return nil, errNotLinux }

// Inside always fails.
func Inside(int, func() error) error { return errNotLinux }

// Do always fails.
func (*Wire) Do(func() error) error { return errNotLinux }

// Send always fails.
func (*Wire) Send(uint8, int) error { return errNotLinux }

// Close does nothing.
func (*Wire) Close() {}

// Wake always fails.
func Wake(...string) error { return errNotLinux }
