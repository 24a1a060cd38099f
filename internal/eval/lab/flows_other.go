//go:build !linux

package lab

import (
	"errors"
	"syscall"
)

func sharePort(string, string, syscall.RawConn) error { return errors.ErrUnsupported }
