// Command controller keeps the accounts of flows.p4, and bars hosts that scan.
// The launcher tells it the switch in P4_ADDRESS and P4_DEVICE_ID.
package main

import (
	"context"
	"log"
	"os"
	"strconv"
	"time"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

const (
	idleTimeout   = 500 * time.Millisecond
	activeTimeout = time.Second
	mostFlows     = 20
	barFor        = 10 * time.Second
)

func main() {
	device, err := strconv.ParseUint(os.Getenv("P4_DEVICE_ID"), 10, 64)
	if err != nil {
		log.Fatal("set P4_ADDRESS and P4_DEVICE_ID to those of one switch")
	}
	log.Fatal(run(context.Background(), os.Getenv("P4_ADDRESS"), device))
}

func run(ctx context.Context, address string, device uint64) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer conn.Close()
	sw := client.NewClient(p4v1.NewP4RuntimeClient(conn), device, &p4v1.Uint128{Low: 1})
	primary, messages, ended := make(chan bool, 8), make(chan *p4v1.StreamMessageResponse, 1024), make(chan error, 1)
	go func() { ended <- sw.Run(ctx.Done(), primary, messages) }()

	c := &controller{sw: sw, flows: map[flow]time.Time{}, barred: map[uint32]time.Time{}}
	for sweep := time.Tick(activeTimeout / 10); err == nil; {
		select {
		case err = <-ended:
		case is := <-primary:
			if is {
				err = c.begin(ctx)
			}
		case message := <-messages:
			err = c.hear(ctx, message)
		case <-sweep:
			err = c.sweep(ctx)
		}
	}
	return err
}
