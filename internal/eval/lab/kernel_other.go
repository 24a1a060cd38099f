//go:build !linux

package lab

import (
	"context"
	"errors"

	"github.com/p4cert/p4cert/internal/plan"
)

type kernel struct{}

func openKernel([]*plan.Port) (*kernel, error) { return nil, errors.New("HTB is part of Linux") }

func (*kernel) read() ([]reading, error) { return nil, errors.ErrUnsupported }

func (*kernel) close() {}

func (*kernel) weight(string, int) (float64, error) { return 0, nil }

// KeepLinks always fails.
func KeepLinks(context.Context, map[string]string, []int, func()) error { return errors.ErrUnsupported }
