package config

import (
	"fmt"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Program is the files of a pipeline. Paths are resolved against the
// topology's folder, and reading a topology opens none of them.
type Program struct {
	Name string
	// Binary is BMv2's JSON, or tofino.bin. Context is context.json, and BFRT
	// is bfrt.json; BMv2 needs neither, and bf_switchd only the first. P4Info
	// is empty where it is to be found beside BMv2's JSON.
	P4Info, Binary, Context, BFRT string
	// Source is a v1model program in P4. Where it is set, no other path is.
	Source string
}

// ProgramAt returns the program in one file: a P4 source, or BMv2's JSON.
func ProgramAt(path string) (*Program, error) {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".p4":
		return &Program{Name: "p4cert", Source: path}, nil
	case ".json":
		return &Program{Name: "p4cert", Binary: path}, nil
	}
	return nil, fmt.Errorf("%.80q is neither a P4 source (.p4) nor compiled for BMv2 (.json)", filepath.Base(path))
}

func (p *parser) programFile(s string) (*Program, error) {
	path, err := p.filePath(s)
	if err != nil {
		return nil, err
	}
	return ProgramAt(path)
}

func (p *parser) readProgram(s *Switch, n *yaml.Node, what string) {
	if n.Kind == yaml.ScalarNode {
		if err := scalar(&s.Program, p.programFile)(n); err != nil {
			p.fail(n.Line, "%s: %v", what, err)
		}
		return
	}
	s.Program = &Program{Name: "p4cert"}
	given := p.object(n, what, keys{
		"name":    scalar(&s.Program.Name, shortText),
		"p4info":  scalar(&s.Program.P4Info, p.filePath),
		"binary":  scalar(&s.Program.Binary, p.filePath),
		"context": scalar(&s.Program.Context, p.filePath),
		"bfrt":    scalar(&s.Program.BFRT, p.filePath),
	})
	p.require(n, what, given, "p4info", "binary")
}
