package embedded

import (
	"bytes"
	"context"
	_ "embed" // for the schemas
	"errors"
	"fmt"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"

	"github.com/p4cert/p4cert/internal/rpc"
	"github.com/p4cert/p4cert/internal/target/bfrt"
	"github.com/p4cert/p4cert/internal/target/bfrt/bfrtpb"
)

var (
	// fixedSchema has the fields that the model knows, under ids of its own.
	//go:embed schema/traffic-manager.json
	fixedSchema []byte
	//go:embed schema/program.json
	programSchema []byte
)

const programName = "p4cert"

// bfServer is a Tofino's BF Runtime service. It refuses whatever its schema doesn't allow.
type bfServer struct {
	bfrtpb.UnimplementedBfRuntimeServer
	*device
	fixed  []byte
	schema *bfrt.Schema
}

// ServeBFRuntime serves the traffic manager of a switch whose target is a
// Tofino, as device 0, until ctx ends. It closes the listener. schema is the
// JSON of the traffic manager's tables, or nil for a built-in one.
func (l *Switches) ServeBFRuntime(ctx context.Context, name string, listener net.Listener, schema []byte, options ...grpc.ServerOption) error {
	defer listener.Close()
	d, err := l.device(name)
	if err != nil {
		return err
	}
	if d.manager == nil {
		return fmt.Errorf("switch %s is not a Tofino", name)
	}
	if schema == nil {
		schema = bytes.ReplaceAll(fixedSchema, []byte("CHIP"), []byte(d.manager.Prefix))
	}
	s := &bfServer{device: d, fixed: schema}
	if s.schema, err = bfrt.ParseSchema(schema, programSchema); err != nil {
		return err
	}
	server := d.newServer(options)
	bfrtpb.RegisterBfRuntimeServer(server, s)
	return rpc.Serve(ctx, server, listener)
}

func (s *bfServer) GetForwardingPipelineConfig(_ context.Context, req *bfrtpb.SchemaRequest) (*bfrtpb.SchemaResponse, error) {
	defer s.all.lock()()
	if err := s.checkRequest(req.GetDevice(), ""); err != nil {
		return nil, err
	}
	program := &bfrtpb.Program{Name: programName, SchemaJson: programSchema}
	if s.pipeline.store.Table("queue_weight") == nil { // somebody else's, without our counter
		program.SchemaJson = []byte("{}")
	}
	return &bfrtpb.SchemaResponse{Programs: []*bfrtpb.Program{program}, Fixed: &bfrtpb.FixedTables{SchemaJson: s.fixed}}, nil
}

func (s *bfServer) checkRequest(device uint32, program string) error {
	if device != 0 {
		return status.Errorf(codes.NotFound, "there is no device %d", device)
	}
	if program != "" && program != programName {
		return status.Errorf(codes.NotFound, "no program %q is loaded", program)
	}
	return nil
}

// resolve validates an entry, and returns its table and its pipe.
func (s *bfServer) resolve(entry *bfrtpb.Entry, scope *bfrtpb.Scope, write bool) (*bfrt.Table, uint32, error) {
	t := s.schema.TableByID(entry.GetTable())
	if t == nil {
		return nil, 0, fmt.Errorf("there is no table with id %d", entry.GetTable())
	}
	if entry.GetScope() != nil {
		scope = entry.GetScope()
	}
	return t, scope.GetPipe(), t.Validate(entry, write)
}

func (s *bfServer) Write(_ context.Context, req *bfrtpb.WriteRequest) (*bfrtpb.WriteResponse, error) {
	defer s.all.lock()()
	if err := s.checkRequest(req.GetScope().GetDevice(), req.GetProgram()); err != nil {
		return nil, err
	}
	results := make([]error, len(req.GetUpdates()))
	for i, u := range req.GetUpdates() {
		entry := u.GetEntity().GetEntry()
		t, pipe, err := s.resolve(entry, req.GetScope(), true)
		if err == nil && u.GetKind() != bfrtpb.Update_KIND_MODIFY {
			err = errors.New("the traffic manager's entries can only be modified")
		}
		if err == nil {
			err = s.manager.write(t, pipe, t.Decode(entry))
		}
		results[i] = err
	}
	return &bfrtpb.WriteResponse{}, batchError(results, bfDetail)
}

func (s *bfServer) Read(req *bfrtpb.ReadRequest, stream bfrtpb.BfRuntime_ReadServer) error {
	resp, err := s.answer(req)
	if err != nil {
		return err
	}
	return stream.Send(resp)
}

func (s *bfServer) answer(req *bfrtpb.ReadRequest) (*bfrtpb.ReadResponse, error) {
	defer s.all.lock()()
	if err := s.checkRequest(req.GetScope().GetDevice(), req.GetProgram()); err != nil {
		return nil, err
	}
	resp, results := new(bfrtpb.ReadResponse), make([]error, len(req.GetEntities()))
	for i, query := range req.GetEntities() {
		var entry *bfrtpb.Entry
		entry, results[i] = s.readEntry(query.GetEntry(), req.GetScope())
		resp.Entities = append(resp.Entities, &bfrtpb.Entity{Entry: entry})
	}
	return resp, batchError(results, bfDetail)
}

func (s *bfServer) readEntry(query *bfrtpb.Entry, scope *bfrtpb.Scope) (*bfrtpb.Entry, error) {
	t, pipe, err := s.resolve(query, scope, false)
	if err != nil {
		return nil, err
	}
	e := bfrt.Entry{Key: t.Decode(query).Key}
	if e.Data, err = s.manager.read(t, pipe, e.Key); err != nil {
		return nil, err
	}
	if t.Is(bfrt.BufferTable) {
		e.Action = "buffer_only"
	}
	return t.Encode(e)
}

func bfDetail(err error) protoadapt.MessageV1 {
	if err == nil {
		return &bfrtpb.Error{}
	}
	return &bfrtpb.Error{Code: int32(codes.InvalidArgument), Message: err.Error()}
}
