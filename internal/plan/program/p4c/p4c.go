// Package p4c gives a BMv2 program in compiled form, whether a topology names
// its source or what the compiler made of it.
package p4c

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/p4info"
	"github.com/p4cert/p4cert/internal/format/textfile"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
	"github.com/p4cert/p4cert/p4src"
)

const (
	compiler = "p4c-bm2-ss"
	// Limits in bytes, and on one compilation.
	maxSource = 16_000_000
	maxJSON   = 200_000_000
	patience  = 5 * time.Minute
)

// ErrNoCompiler is wrapped by Load's error for a source that nothing here can compile.
var ErrNoCompiler = errors.New(compiler + " is not installed; see https://github.com/p4lang/p4c#installing-packaged-versions-of-p4c")

// Compiled is a program as BMv2 takes it.
type Compiled struct {
	Info *configv1.P4Info
	JSON []byte
	// guest is set once it has been examined.
	guest *guest.Program
}

// Load reads a compiled program, or compiles a source, which may include
// p4cert.p4. If that fails, the error holds all that the compiler printed.
func Load(ctx context.Context, p *config.Program) (*Compiled, error) {
	if p.Source != "" {
		return compile(ctx, p.Source)
	}
	json, err := textfile.Read(p.Binary, maxJSON)
	if err != nil {
		return nil, err
	}
	path, err := P4InfoFile(p)
	if err != nil {
		return nil, err
	}
	info, err := p4info.Load(path)
	if err != nil {
		return nil, err
	}
	return &Compiled{Info: info, JSON: json}, nil
}

// p4infoEndings replace ".json" in the names that the tutorials, p4c's manual and P4-Utils give a P4Info.
var p4infoEndings = []string{
	".p4.p4info.txtpb", ".p4.p4info.txt", ".p4info.txtpb", ".p4info.txt", "_p4rt.txt",
	".p4info", ".p4info.json", ".p4info.bin", ".p4info.pb.txt",
}

// P4InfoFile returns the path of a compiled program's P4Info: the one that it names, or else the one beside it.
func P4InfoFile(p *config.Program) (string, error) {
	if p.P4Info != "" {
		return p.P4Info, nil
	}
	stem := strings.TrimSuffix(p.Binary, filepath.Ext(p.Binary))
	for _, ending := range p4infoEndings {
		if _, err := os.Stat(stem + ending); err == nil {
			return stem + ending, nil
		}
	}
	return "", fmt.Errorf("%s has no P4Info beside it; compile with \"--p4runtime-files %s.p4info.txt\", or name the P4 source instead", p.Binary, stem)
}

// ownLine is the preprocessor's mention of main.p4, which the user never wrote.
var ownLine = regexp.MustCompile(`(?m)^In file included from main\.p4:1:\n|,\n +from main\.p4:1`)

func compile(ctx context.Context, source string) (*Compiled, error) {
	if _, err := textfile.Read(source, maxSource); err != nil {
		return nil, err
	}
	if _, err := exec.LookPath(compiler); err != nil {
		return nil, fmt.Errorf("%s can't be compiled: %w", source, ErrNoCompiler)
	}
	path, err := filepath.Abs(source)
	if err != nil {
		return nil, err
	}
	if strings.ContainsAny(path, "\"\n") {
		return nil, fmt.Errorf("%q: the preprocessor can't open a path with a quotation mark or a line break", path)
	}
	folder, err := os.MkdirTemp("", "p4cert-p4c-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	// The compiler hands its arguments to a shell, so the user's path goes in a file.
	for name, text := range map[string][]byte{
		"main.p4":   []byte(`#include "` + path + "\"\n"),
		"p4cert.p4": p4src.Include(),
	} {
		if err := os.WriteFile(filepath.Join(folder, name), text, 0o600); err != nil {
			return nil, err
		}
	}

	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("it took more than %v", patience))
	defer cancel()
	cmd := exec.CommandContext(ctx, compiler, "--std", "p4-16", "-I", ".", "--p4runtime-files", "main.p4info.txt", "-o", "main.json", "main.p4")
	cmd.Dir, cmd.WaitDelay = folder, time.Second
	printed, err := cmd.CombinedOutput()
	var compiled *Compiled
	if err == nil {
		// Without a main, the compiler only warns, and writes nothing.
		compiled, err = Load(ctx, &config.Program{Binary: filepath.Join(folder, "main.json")})
	}
	switch text := strings.TrimSpace(ownLine.ReplaceAllString(string(printed), "")); {
	case err == nil:
		return compiled, nil
	case ctx.Err() != nil:
		return nil, fmt.Errorf("compiling %s: %w", source, context.Cause(ctx))
	case text == "":
		return nil, fmt.Errorf("compiling %s: %w", source, err)
	default:
		return nil, fmt.Errorf("%s doesn't compile:\n%s", source, text)
	}
}
