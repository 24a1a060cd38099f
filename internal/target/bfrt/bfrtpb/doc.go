// Package bfrtpb is the generated code for the part of BF Runtime in bfrt.proto.
package bfrtpb

//go:generate protoc --go_out=paths=source_relative:. --go-grpc_out=paths=source_relative:. bfrt.proto
