// Package peerpb is the gRPC service over which the agents of neighbouring
// switches exchange envelope contracts.
package peerpb

//go:generate protoc -I ../.. --go_out=../.. --go_opt=paths=source_relative --go-grpc_out=../.. --go-grpc_opt=paths=source_relative api/peer/peer.proto
