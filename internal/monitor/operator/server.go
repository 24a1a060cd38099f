// Package operator is both ends of the operator service: the agent's server,
// and what p4cert status and p4cert flag print.
package operator

import (
	"context"

	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	grpcstatus "google.golang.org/grpc/status"

	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/monitor/status"
	"github.com/p4cert/p4cert/internal/secure"
)

// DefaultAddress is where an agent offers the service unless told otherwise.
const DefaultAddress = "127.0.0.1:9570"

// maxRequest is the most bytes in a request.
const maxRequest = 4 << 10

// NewServer returns the server for a board's agents.
func NewServer(board *status.Board, policy *secure.Policy, log *zap.Logger) *grpc.Server {
	options := policy.ServerOptions(secure.OperatorLink, func(method string) []secure.Right {
		if method == operatorpb.Operator_Status_FullMethodName {
			return []secure.Right{secure.Observer, secure.Operator}
		}
		return []secure.Right{secure.Operator}
	})
	s := grpc.NewServer(append(options, grpc.MaxRecvMsgSize(maxRequest))...)
	operatorpb.RegisterOperatorServer(s, &server{board: board, log: log})
	return s
}

type server struct {
	operatorpb.UnimplementedOperatorServer
	board *status.Board
	log   *zap.Logger
}

func (s *server) Status(_ context.Context, r *operatorpb.StatusRequest) (*operatorpb.StatusResponse, error) {
	if r.Switch == "" {
		return &operatorpb.StatusResponse{Switches: s.board.Snapshot()}, nil
	}
	sw, err := s.board.Switch(r.Switch)
	if err != nil {
		return nil, grpcstatus.Error(codes.InvalidArgument, err.Error())
	}
	return &operatorpb.StatusResponse{Switches: []*operatorpb.Switch{sw.Snapshot()}}, nil
}

func (s *server) Flag(ctx context.Context, r *operatorpb.FlagRequest) (*operatorpb.FlagResponse, error) {
	sw, err := s.board.Switch(r.Switch)
	if err != nil {
		return nil, grpcstatus.Error(codes.InvalidArgument, err.Error())
	}
	response, err := sw.Flag(ctx, r)
	if err != nil {
		return nil, grpcstatus.Error(codes.InvalidArgument, err.Error())
	}
	event := "a class was flagged"
	if r.Clear {
		event = "a flag was cleared"
	}
	s.log.Warn(event, zap.String("switch", response.Switch), zap.Int32("port", response.Port), zap.String("class", response.Class.Name),
		zap.Float64("seconds", r.Seconds), zap.String("reason", r.Reason), zap.String("by", secure.Caller(ctx)))
	return response, nil
}
