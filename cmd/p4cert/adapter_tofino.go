package main

import (
	"context"
	"fmt"

	"github.com/spf13/pflag"
	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/internal/target/bfrt"
)

// tofinoFlags say how the adapter reaches a Tofino's traffic manager.
type tofinoFlags struct {
	address string
	device  uint32
}

func (f *tofinoFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&f.address, "bfrt", "127.0.0.1:50052", "`address` of a Tofino's BF Runtime server")
	flags.Uint32Var(&f.device, "bfrt-device", 0, "the chip's `number` in BF Runtime")
}

// open takes the traffic manager as the adapter's scheduler.
func (f *tofinoFlags) open(ctx context.Context, policy *secure.Policy, a adapted, log *zap.Logger) (backend, error) {
	conn, err := policy.Dial(secure.UpstreamLink, f.address)
	if err != nil {
		return backend{}, fmt.Errorf("--bfrt %s: %w", f.address, err)
	}
	s, err := bfrt.New(ctx, conn, f.device, a.plans, log)
	if err != nil {
		conn.Close()
		return backend{}, fmt.Errorf("the Tofino at %s: %w", f.address, err)
	}
	return backend{s, func(next adapted) (func(), error) { return s.Prepare(next.plans) }, conn.Close, nil}, nil
}
