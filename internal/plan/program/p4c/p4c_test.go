package p4c

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
)

const smallest = `#include <v1model.p4>
#include "parts/types.p4"
parser P(packet_in p, out H h, inout M m, inout standard_metadata_t s) { state start { transition accept; } }
control C(inout H h, inout M m) { apply {} }
control I(inout H h, inout M m, inout standard_metadata_t s) {
    table ports { key = { s.ingress_port: exact; } actions = { NoAction; } }
    apply { ports.apply(); }
}
control E(inout H h, inout M m, inout standard_metadata_t s) { apply {} }
control D(packet_out p, in H h) { apply {} }
V1Switch(P(), C(), I(), E(), C(), D()) main;
`

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestCompilingASource(t *testing.T) {
	if _, err := exec.LookPath(compiler); err != nil {
		t.Skip(compiler + " is not installed")
	}
	folder := filepath.Join(t.TempDir(), "my $HOME's programs")
	write(t, filepath.Join(folder, "parts/types.p4"), "struct H {}\nstruct M {}\n")
	source := write(t, filepath.Join(folder, "a b.p4"), smallest)
	c, err := Load(t.Context(), &config.Program{Source: source})
	if err != nil {
		t.Fatal(err)
	}
	if name := c.Info.GetTables()[0].GetPreamble().GetName(); name != "I.ports" || !json.Valid(c.JSON) {
		t.Errorf("got table %s and %d bytes", name, len(c.JSON))
	}

	for text, wanted := range map[string][]string{
		strings.NewReplacer("s.ingress_port", "s.first", "ports.apply();", "ports.apply(); s.second = 1;").Replace(smallest): {source + "(6)", "first", "second"},
		"#include \"absent.p4\"\n": {source + ":1", "absent.p4"},
		"struct H {}\n":            {source, "main"},
	} {
		_, err := Load(t.Context(), &config.Program{Source: write(t, source, text)})
		for _, want := range wanted {
			if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "main.p4") {
				t.Errorf("want %q, got %v", want, err)
			}
		}
	}
}

func TestAMissingCompilerIsToldFromAMissingSource(t *testing.T) {
	t.Setenv("PATH", "")
	source := write(t, filepath.Join(t.TempDir(), "a.p4"), smallest)
	for path, want := range map[string]error{source: ErrNoCompiler, source + "x": os.ErrNotExist} {
		if _, err := Load(t.Context(), &config.Program{Source: path}); !errors.Is(err, want) {
			t.Errorf("%s: want %v, got %v", path, want, err)
		}
	}
}

func TestAP4InfoIsFoundBesideItsProgram(t *testing.T) {
	for _, name := range []string{"a.p4.p4info.txtpb", "a.p4.p4info.txt", "a.p4info.txt", "a_p4rt.txt"} {
		folder := t.TempDir()
		program := &config.Program{Binary: write(t, filepath.Join(folder, "a.json"), "{}")}
		if _, err := Load(t.Context(), program); err == nil || !strings.Contains(err.Error(), "--p4runtime-files") {
			t.Errorf("with no P4Info: %v", err)
		}
		write(t, filepath.Join(folder, name), `pkg_info { arch: "v1model" }`)
		if c, err := Load(t.Context(), program); err != nil || c.Info.GetPkgInfo().GetArch() != "v1model" || string(c.JSON) != "{}" {
			t.Errorf("%s: got %v, %v", name, c, err)
		}
	}
}
