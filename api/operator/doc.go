// Package operatorpb is the gRPC service through which people and their tools
// watch an agent and flag its classes. The agent is the server.
package operatorpb

//go:generate protoc -I ../.. --go_out=../.. --go_opt=paths=source_relative --go-grpc_out=../.. --go-grpc_opt=paths=source_relative api/operator/operator.proto
