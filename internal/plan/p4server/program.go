package p4server

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/p4info"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan/program/p4c"
)

// maxPart bounds each file of a program.
const maxPart = 200_000_000

// Load reads a compiled pipeline, and packs it as the server takes it.
func Load(server config.Server, p *config.Program) (*p4v1.ForwardingPipelineConfig, error) {
	described, err := p4c.P4InfoFile(p)
	if err != nil {
		return nil, err
	}
	info, err := p4info.Load(described)
	if err != nil {
		return nil, err
	}
	var parts [3][]byte
	for i, path := range [...]string{p.Binary, p.Context, p.BFRT} {
		if path == "" {
			continue
		}
		if parts[i], err = readPart(path); err != nil {
			return nil, err
		}
	}
	return &p4v1.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: pack(server, []byte(p.Name), parts[0], parts[1], parts[2])}, nil
}

func readPart(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxPart+1))
	if err == nil && (len(data) == 0 || len(data) > maxPart) {
		err = fmt.Errorf("%s: a program's file must hold from 1 B to %s", path, units.FormatSize(maxPart))
	}
	return data, err
}

func pack(server config.Server, name, program, context, bfrt []byte) (b []byte) {
	field := func(b []byte, number protowire.Number, value []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), value)
	}
	switch server {
	case config.ServerBFSwitchd:
		for _, part := range [][]byte{name, program, context} {
			b = append(binary.LittleEndian.AppendUint32(b, uint32(len(part))), part...)
		}
		return b
	case config.ServerStratum:
		// A BfPipelineConfig, with one profile that runs on all four pipes.
		profile := field(field(field(field(nil, 1, []byte("pipe")), 2, context), 3, program), 4, []byte{0, 1, 2, 3})
		return field(field(field(nil, 1, name), 2, bfrt), 3, profile)
	}
	return program
}
