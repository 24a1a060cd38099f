package bfrt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/target/bfrt/bfrtpb"
)

const (
	// AllPipes is the pipe of a request that concerns the whole chip.
	AllPipes = 0xffff
	// clientID is unlikely to be another controller's. Those tend to count from 0.
	clientID = 0x7034
	// maxMessage is the largest answer, in bytes. The schema comes with the program's binary.
	maxMessage = 256 << 20
	// patience is how long the switch may take over a request.
	patience = 5 * time.Second
)

// item is one entry of a batch.
type item struct {
	table *Table
	pipe  uint32
	Entry
}

// client makes requests under the schema that a switch has sent. It opens no
// stream, so it never keeps a controller from binding the program.
type client struct {
	stub    bfrtpb.BfRuntimeClient
	device  uint32
	program string
	// fixed holds the traffic manager's tables, and own the program's.
	fixed, own *Schema
}

func newClient(ctx context.Context, conn grpc.ClientConnInterface, device uint32) (*client, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	c := &client{stub: bfrtpb.NewBfRuntimeClient(conn), device: device, own: new(Schema)}
	resp, err := c.stub.GetForwardingPipelineConfig(ctx, &bfrtpb.SchemaRequest{Device: device, Client: clientID}, grpc.MaxCallRecvMsgSize(maxMessage))
	if err != nil {
		return nil, fmt.Errorf("asking BF Runtime for its schema: %w", err)
	}
	if c.fixed, err = ParseSchema(resp.GetFixed().GetSchemaJson()); err != nil {
		return nil, err
	}
	for _, program := range resp.GetPrograms() {
		c.program = program.GetName()
		if c.own, err = ParseSchema(program.GetSchemaJson()); err != nil {
			return nil, fmt.Errorf("program %s: %w", c.program, err)
		}
		if c.own.Table(SentCounter) != nil {
			break
		}
	}
	return c, nil
}

func (c *client) scope(pipe uint32) *bfrtpb.Scope {
	const all = 0xff
	return &bfrtpb.Scope{Device: c.device, Pipe: pipe, Direction: all, Parser: all}
}

func (c *client) encode(items []item) ([]*bfrtpb.Entity, error) {
	entities := make([]*bfrtpb.Entity, len(items))
	for i, it := range items {
		entry, err := it.table.Encode(it.Entry)
		if err != nil {
			return nil, err
		}
		entry.Scope = c.scope(it.pipe)
		entities[i] = &bfrtpb.Entity{Entry: entry}
	}
	return entities, nil
}

// write modifies entries in order. It sends nothing unless all of them fit the schema.
func (c *client) write(ctx context.Context, items []item) error {
	entities, err := c.encode(items)
	if err != nil {
		return err
	}
	req := &bfrtpb.WriteRequest{Scope: c.scope(AllPipes), Client: clientID, Program: c.program}
	for _, entity := range entities {
		req.Updates = append(req.Updates, &bfrtpb.Update{Kind: bfrtpb.Update_KIND_MODIFY, Entity: entity})
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if _, err := c.stub.Write(ctx, req); err != nil {
		return explain("writing", items, err)
	}
	return nil
}

// read returns each item's data, from the hardware.
func (c *client) read(ctx context.Context, items []item) ([]Values, error) {
	entities, err := c.encode(items)
	if err != nil {
		return nil, err
	}
	for _, entity := range entities {
		entity.Entry.Flags = &bfrtpb.Flags{FromHardware: true}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req := &bfrtpb.ReadRequest{Scope: c.scope(AllPipes), Client: clientID, Program: c.program, Entities: entities}
	stream, err := c.stub.Read(ctx, req, grpc.MaxCallRecvMsgSize(maxMessage))
	var answers []*bfrtpb.Entity
	for err == nil {
		var resp *bfrtpb.ReadResponse
		resp, err = stream.Recv()
		answers = append(answers, resp.GetEntities()...)
	}
	if !errors.Is(err, io.EOF) {
		return nil, explain("reading", items, err)
	}
	if len(answers) != len(items) {
		return nil, fmt.Errorf("BF Runtime answered %d reads with %d entries", len(items), len(answers))
	}
	data := make([]Values, len(items))
	for i, it := range items {
		if got := answers[i].GetEntry().GetTable(); got != it.table.ID {
			return nil, fmt.Errorf("BF Runtime answered a read of %s from table %d", it.table.Name, got)
		}
		data[i] = it.table.Decode(answers[i].GetEntry()).Data
	}
	return data, nil
}

// explain names the first item that failed, if the switch says which.
func explain(doing string, items []item, err error) error {
	for i, detail := range status.Convert(err).Details() {
		if e, ok := detail.(*bfrtpb.Error); ok && e.GetCode() != 0 && i < len(items) {
			return fmt.Errorf("%s %s at %v: %s: %w", doing, items[i].table.Name, map[string]any(items[i].Key), e.GetMessage(), err)
		}
	}
	return fmt.Errorf("%s over BF Runtime: %w", doing, err)
}
