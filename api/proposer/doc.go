// Package proposerpb is the gRPC service that a proposer in another process
// implements. The agent is the client.
package proposerpb

//go:generate protoc -I ../.. --go_out=../.. --go_opt=paths=source_relative --go-grpc_out=../.. --go-grpc_opt=paths=source_relative api/proposer/proposer.proto
