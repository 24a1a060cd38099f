package remote

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/agent/propose"
	proposerpb "github.com/p4cert/p4cert/api/proposer"
)

// GRPC connects to the Proposer service at HOST:PORT or unix:PATH, and
// reconnects whenever the stream ends. It is in plain text unless options give
// credentials.
func GRPC(address string, log *zap.Logger, options ...grpc.DialOption) (*Client, error) {
	network, where, err := SplitAddress(address)
	if err != nil {
		return nil, err
	}
	authority := where
	if network == "unix" {
		authority = "localhost"
	}
	// TCP's own probes find a dead server. gRPC's pings would have one with
	// default settings hang up.
	dialer := net.Dialer{Timeout: 5 * time.Second, KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: time.Second, Count: 5}}
	options = append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return dialer.DialContext(ctx, network, where) }),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(MaxBytes)),
	}, options...)
	return newClient(log, func(ctx context.Context) (link, error) {
		conn, err := grpc.NewClient("passthrough:///"+authority, options...)
		if err != nil {
			return nil, err
		}
		stream, err := proposerpb.NewProposerClient(conn).Propose(ctx)
		if err != nil {
			_ = conn.Close()
			return nil, err
		}
		return &grpcLink{conn, stream}, nil
	}), nil
}

// SplitAddress reads HOST:PORT or unix:PATH into the terms of package net.
func SplitAddress(address string) (network, where string, err error) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok && path != "" {
		return "unix", strings.TrimPrefix(path, "//"), nil
	}
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", "", fmt.Errorf("%.80q is not an address: use HOST:PORT or unix:PATH", address)
	}
	return "tcp", address, nil
}

type grpcLink struct {
	conn   *grpc.ClientConn
	stream proposerpb.Proposer_ProposeClient
}

func (l *grpcLink) send(o *propose.Observation) error { return l.stream.Send(ObservationToProto(o)) }

func (l *grpcLink) close() { _ = l.conn.Close() }

func (l *grpcLink) receive() (*Answer, error) {
	message, err := l.stream.Recv()
	if code := status.Code(err); code == codes.ResourceExhausted || code == codes.Internal {
		// gRPC ends a stream at an oversized or garbled message, so the reason
		// goes out on the next.
		return nil, refusal{error: fmt.Errorf("%.200s", status.Convert(err).Message()), fatal: true}
	} else if err != nil {
		return nil, err
	}
	return answerFromProto(message), nil
}
