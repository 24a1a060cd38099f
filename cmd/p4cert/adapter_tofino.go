package main

import (
	"context"
	"fmt"
	"net"

	"github.com/spf13/pflag"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/internal/target/adapter"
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

// serve runs the adapter with the traffic manager as its scheduler.
func (f *tofinoFlags) serve(ctx context.Context, policy *secure.Policy, o adapter.Options, plans []*plan.Port, p4runtime, gnmi net.Listener) error {
	conn, err := policy.Dial(secure.UpstreamLink, f.address)
	if err != nil {
		return fmt.Errorf("--bfrt %s: %w", f.address, err)
	}
	defer conn.Close()
	if o.Scheduler, err = bfrt.New(ctx, conn, f.device, plans, o.Log); err != nil {
		return fmt.Errorf("the Tofino at %s: %w", f.address, err)
	}
	o.Log.Sugar().Infow("serving", "switch", plans[0].Switch.Name, "p4runtime", p4runtime.Addr().String(), "gnmi", gnmi.Addr().String())
	return adapter.Serve(ctx, o, p4runtime, gnmi)
}
