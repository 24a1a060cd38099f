package operator

import (
	"fmt"
	"net"
	"time"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/internal/secure"
)

// Timeout is how long a client should wait for an answer.
const Timeout = 5 * time.Second

// maxResponse is the most bytes in an answer that a client takes.
const maxResponse = 64 << 20

// Dial returns a connection to an agent's operator service.
func Dial(address string, policy *secure.Policy) (*grpc.ClientConn, error) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, fmt.Errorf("%q is not an address; write host:port, like %s", address, DefaultAddress)
	}
	return policy.Dial(secure.OperatorLink, "passthrough:///"+address, grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxResponse)))
}
