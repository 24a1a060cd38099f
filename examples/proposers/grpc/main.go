// Command grpc is a proposer that agents reach over gRPC. It weights each class
// by how near its queue is to its cap.
//
//	go run ./examples/proposers/grpc &
//	p4cert demo --proposer grpc:127.0.0.1:9471
package main

import (
	"flag"
	"fmt"
	"log"
	"net"

	"google.golang.org/grpc"

	proposerpb "github.com/p4cert/p4cert/api/proposer"
)

type server struct {
	proposerpb.UnimplementedProposerServer
}

// Propose serves one agent. What it learns of that switch can live in local variables.
func (server) Propose(stream proposerpb.Proposer_ProposeServer) error {
	for {
		seen, err := stream.Recv()
		if err != nil {
			return err
		}
		if seen.Refused != "" {
			log.Printf("%q refused a proposal: %q", seen.Switch, seen.Refused)
		}
		proposal := &proposerpb.Proposal{LifetimeSeconds: 0.5}
		for _, port := range seen.Ports {
			weights := make([]float64, len(port.Classes))
			for i, class := range port.Classes {
				weights[i] = 0.5 + class.Backlog/max(1, class.MaxBacklog)
			}
			proposal.Ports = append(proposal.Ports, &proposerpb.PortProposal{Port: port.Port, Weights: weights})
		}
		if err := stream.Send(proposal); err != nil {
			return err
		}
	}
}

func main() {
	address := flag.String("listen", "127.0.0.1:9471", "`address` to listen on")
	flag.Parse()
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("listening on", listener.Addr())
	s := grpc.NewServer()
	proposerpb.RegisterProposerServer(s, server{})
	log.Fatal(s.Serve(listener))
}
