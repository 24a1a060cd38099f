package owner

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
)

// exercise writes files into a new working folder, and reads the topology among them.
func exercise(t *testing.T, topology string, files map[string]string) *config.Topology {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, text := range files {
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o700), os.WriteFile(name, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	top, err := config.Load(topology)
	if err != nil {
		t.Fatal(err)
	}
	return top
}

func tutorial(keys string) string {
	return `{"hosts": {"h1": {}}, "switches": {"s1": {` + keys + `}}, "links": [["h1", "s1-p1"]]}`
}

// Without a compiler, the reason for setting a program aside shows which file was chosen.
func TestATutorialsProgramIsFoundAsItsMakefileWould(t *testing.T) {
	t.Setenv("PATH", "")
	const runtime, info = `{"p4info": "build/a.txt", "bmv2_json": "build/a.json"}`, `pkg_info { arch: "v1model" }`
	for want, files := range map[string]map[string]string{
		"a.p4 can't be compiled":       {"pod/t.json": tutorial(`"runtime_json": "pod/s1.json", "program": "build/b.json"`), "pod/s1.json": runtime, "a.p4": "", "b.p4": ""},
		"b.p4 can't be compiled":       {"pod/t.json": tutorial(`"program": "build/b.json"`), "a.p4": "", "b.p4": ""},
		"build/a.json doesn't include": {"pod/t.json": tutorial(`"runtime_json": "pod/s1.json"`), "pod/s1.json": runtime, "a.p4": "", "build/a.json": "{}", "build/a.txt": info},
		"pod/only.p4 can't be":         {"pod/t.json": tutorial(""), "pod/only.p4": "", "pod/p4cert.p4": ""},
		"pod/b.p4 can't be":            {"pod/t.json": tutorial(""), "pod/a.p4": "", "pod/b.p4": "", "pod/Makefile": "DEFAULT_PROG = b.p4\n"},
		"the topology names no":        {"pod/t.json": tutorial(""), "pod/a.p4": "", "pod/b.p4": ""},
		"open pod/s1.json":             {"pod/t.json": tutorial(`"runtime_json": "s1.json"`)},
		"pod/s1.json:1: not valid":     {"pod/t.json": tutorial(`"runtime_json": "s1.json"`), "pod/s1.json": "{"},
	} {
		if programs, aside := Programs(t.Context(), exercise(t, "pod/t.json", files), nil); len(programs) > 0 || !strings.HasPrefix(aside, want) {
			t.Errorf("want %q, got %q and %v", want, aside, programs)
		}
	}
}

func TestAProgramThatIncludesP4certIsNeverSetAside(t *testing.T) {
	t.Setenv("PATH", "")
	top := exercise(t, "t.json", map[string]string{"t.json": tutorial(""), "a.p4": `#include "p4cert.p4"`})
	if programs, aside := Programs(t.Context(), top, nil); aside != "" || !Unavailable(programs["s1"].Err) {
		t.Errorf("got %q and %v", aside, programs)
	}
	if warnings, err := Examine(t.Context(), top); err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], "t.json:1: switch s1: a.p4") {
		t.Errorf("got %q and %v", warnings, err)
	}
}
