package owner

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/textfile"
	"github.com/p4cert/p4cert/internal/plan/program/entries"
)

// Folder is where a topology's paths begin, and its commands run. That is the file's own, except that
// the tutorials' Makefile works in the exercise's folder, and may keep the topology one below.
func Folder(t *config.Topology) string {
	own := filepath.Dir(t.File)
	if !isTutorial(t) {
		return own
	}
	for _, folder := range []string{own, filepath.Join(own, "..")} {
		for _, sw := range t.Switches {
			for _, path := range []string{sw.Owner.Entries, sw.Owner.Commands, sw.Owner.Program, sourceOf(sw.Owner.Program)} {
				if path != "" && exists(within(folder, path)) {
					return folder
				}
			}
		}
	}
	return own
}

func isTutorial(t *config.Topology) bool {
	return t.Import != nil && t.Import.Format == config.Tutorial
}

func within(folder, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(folder, path)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// sourceOf returns the NAME.p4 from which the tutorials' Makefile would make build/NAME.json, or "".
func sourceOf(built string) string {
	if folder := filepath.Dir(built); filepath.Base(folder) == "build" && filepath.Ext(built) == ".json" {
		return filepath.Join(folder, "..", strings.TrimSuffix(filepath.Base(built), ".json")+".p4")
	}
	return ""
}

// named returns the program that a switch's keys or entries name, or nil.
func named(t *config.Topology, sw *config.Switch, folder string) (*config.Program, error) {
	if sw.Program != nil {
		return sw.Program, nil
	}
	// In the tutorials, loading the entries replaces the program that the switch began with.
	if sw.Owner.Entries != "" {
		file, err := entries.LoadRuntime(within(folder, sw.Owner.Entries))
		if err != nil {
			return nil, err
		} else if file.BMv2JSON != "" {
			return &config.Program{Binary: within(folder, file.BMv2JSON), P4Info: within(folder, file.P4Info)}, nil
		}
	}
	path := sw.Owner.Program
	if path == "" && isTutorial(t) {
		path = defaultSource(folder)
	}
	if path == "" {
		return nil, nil
	}
	return config.ProgramAt(within(folder, path))
}

var defaultProgram = regexp.MustCompile(`(?m)^DEFAULT_PROG\s*[:?]?=\s*(\S+\.p4)\s*$`)

// defaultSource is the program that the tutorials' Makefile gives a switch that names none, or "".
func defaultSource(folder string) string {
	makefile, _ := textfile.Read(filepath.Join(folder, "Makefile"), 1<<20) // there need be none
	if m := defaultProgram.FindSubmatch(makefile); m != nil {
		return string(m[1])
	}
	files, _ := os.ReadDir(folder)
	files = slices.DeleteFunc(files, func(f os.DirEntry) bool { return filepath.Ext(f.Name()) != ".p4" || f.Name() == "p4cert.p4" })
	if len(files) != 1 {
		return ""
	}
	return files[0].Name()
}

// Entries reads what a switch's files would have written to its program, in the tutorials' order.
func Entries(t *config.Topology, sw *config.Switch, info *configv1.P4Info) (all []entries.Entry, err error) {
	folder := Folder(t)
	if sw.Owner.Commands != "" {
		if all, err = entries.LoadCommands(within(folder, sw.Owner.Commands), info); err != nil {
			return nil, err
		}
	}
	if sw.Owner.Entries == "" {
		return all, nil
	}
	file, err := entries.LoadRuntime(within(folder, sw.Owner.Entries))
	if err != nil {
		return nil, err
	}
	more, err := file.Entries(info)
	return append(all, more...), err
}
