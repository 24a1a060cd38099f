// Package owner finds the programs and entries that a topology gives its BMv2 switches.
package owner

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/textfile"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
	"github.com/p4cert/p4cert/internal/plan/program/p4c"
)

// Program is a switch's program.
type Program struct {
	// Compiled is nil if Err is set.
	*p4c.Compiled
	// File is the source or BMv2's JSON, or empty if none was found.
	File string
	Err  error
}

// Unavailable reports whether err says only that this machine lacks a file or the compiler.
func Unavailable(err error) bool {
	return errors.Is(err, p4c.ErrNoCompiler) || errors.Is(err, fs.ErrNotExist)
}

// Programs returns the program of each switch that has one, by the switch's name. Each
// is compiled once. If asked is not nil, it is every switch's.
//
// Another tool's topology need know nothing of p4cert. If none of its programs includes
// p4cert, they are all set aside, and aside says why.
func Programs(ctx context.Context, t *config.Topology, asked *config.Program) (programs map[string]*Program, aside string) {
	programs, folder, loaded := map[string]*Program{}, Folder(t), map[config.Program]*Program{}
	meant := asked != nil || t.Import == nil
	for _, sw := range t.Switches {
		files, err := asked, error(nil)
		if asked == nil {
			files, err = wanted(t, sw, folder)
		}
		if err != nil {
			programs[sw.Name] = &Program{Err: err}
		} else if files != nil {
			if loaded[*files] == nil {
				loaded[*files] = load(ctx, files, sw.Program == nil && asked == nil)
				meant = meant || loaded[*files].includesP4cert()
			}
			programs[sw.Name] = loaded[*files]
		}
	}
	if meant {
		return programs, ""
	}
	first := programs[t.Switches[0].Name]
	if first.Err == nil {
		return nil, first.File + " doesn't include p4cert.p4"
	}
	aside, _, _ = strings.Cut(first.Err.Error(), "\n")
	return nil, strings.TrimSuffix(aside, ":")
}

// Suits says why a switch of t can't run p with its entries. It sets the switch's Unmetered.
func (p *Program) Suits(t *config.Topology, sw *config.Switch) error {
	if p.Err != nil {
		return fmt.Errorf("%v: switch %s: %w", sw.Pos, sw.Name, p.Err)
	}
	if len(sw.Certified()) > 0 {
		if err := p.Examine(t, sw); err != nil {
			return fmt.Errorf("%w (in %s)", err, p.File)
		}
	}
	_, err := Entries(t, sw, p.Info)
	return err
}

// Examine tells t what its programs mean for its promises. It warns of those that are unavailable here.
func Examine(ctx context.Context, t *config.Topology) (warnings []string, err error) {
	programs, _ := Programs(ctx, t, nil)
	told := map[*Program]bool{}
	for _, sw := range t.Switches {
		p := programs[sw.Name]
		if p == nil || told[p] && p.Err != nil {
			continue
		}
		if err := p.Suits(t, sw); Unavailable(err) {
			warnings = append(warnings, fmt.Sprintf("%v, so it was not examined", err))
		} else if err != nil {
			return nil, err
		} else if !told[p] {
			warnings = append(warnings, p.Doubts(sw)...)
		}
		told[p] = true
	}
	return warnings, nil
}

// Doubts returns the warnings about a program that Suits a switch.
func (p *Program) Doubts(sw *config.Switch) (warnings []string) {
	for _, warning := range p.Warnings() {
		warnings = append(warnings, fmt.Sprintf("%v: switch %s: %s", sw.Pos, sw.Name, warning))
	}
	return warnings
}

// wanted returns the files of a switch's program, or nil where it runs one of p4cert's, or a mapped pipeline.
func wanted(t *config.Topology, sw *config.Switch, folder string) (*config.Program, error) {
	if sw.Pipeline != nil || sw.P4RuntimeServer() != config.ServerBMv2 {
		return nil, nil
	}
	files, err := named(t, sw, folder)
	switch {
	case files != nil || err != nil:
	case t.Import != nil:
		err = errors.New("the topology names no program")
	case sw.Owner.Entries != "" || sw.Owner.Controller != "":
		err = errors.New(`entries and a controller are for a program of your own; name it with "program"`)
	}
	return files, err
}

// With rebuild, load prefers the source of a program under build/, which the tutorials' Makefile compiles for every run.
func load(ctx context.Context, files *config.Program, rebuild bool) *Program {
	if source := sourceOf(files.Binary); rebuild && source != "" && exists(source) {
		if p := load(ctx, &config.Program{Source: source}, false); !errors.Is(p.Err, p4c.ErrNoCompiler) || !exists(files.Binary) {
			return p
		}
	}
	p := &Program{File: files.Source + files.Binary}
	p.Compiled, p.Err = p4c.Load(ctx, files)
	return p
}

// includesP4cert goes by the text of a program that doesn't compile.
func (p *Program) includesP4cert() bool {
	if p.Err == nil {
		_, err := guest.Examine(p.Info, p.JSON)
		return !errors.Is(err, guest.ErrAbsent)
	}
	text, _ := textfile.Read(p.File, 16_000_000) // one that can't be read includes nothing
	return bytes.Contains(text, []byte("p4cert.p4"))
}
