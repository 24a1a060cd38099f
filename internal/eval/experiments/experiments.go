// Package experiments reruns the paper's evaluation in virtual time, and says
// from the data whether each of its claims holds for p4cert.
package experiments

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/format/suggest"
)

// Seeds is how many seeds every experiment runs.
const Seeds = 10

// experiment measures something, draws it and judges it. Its figure and its
// findings see nothing but the table that is written as CSV.
type experiment struct {
	name, title string
	// setup states the parameters.
	setup    func(scale) string
	measure  func(*session) ([]chart.Point, error)
	figure   func(*chart.Table, scale) chart.Figure
	findings func(*chart.Table, scale) []Finding
}

var catalogue = []*experiment{&geometry, &stress, &value, &paired, &inversion, &mismatch, &overload, &forkJoin, &closure, &price, &runtimes, &printed}

// Entry names an experiment.
type Entry struct {
	Name  string `json:"name"`
	Title string `json:"title"`
}

// List returns every experiment, in the order in which they run.
func List() (all []Entry) {
	for _, e := range catalogue {
		all = append(all, Entry{e.name, e.title})
	}
	return all
}

// Finding is one claim, and what the data say of it.
type Finding struct {
	Claim string `json:"claim"`
	// Test is what the data must show, and Evidence what they do show.
	Test     string `json:"test"`
	Evidence string `json:"evidence"`
	Holds    bool   `json:"holds"`
	// Ours marks a claim that is p4cert's and not the paper's.
	Ours bool `json:"ours"`
}

// Result is the outcome of one experiment. Its files lie in the output folder.
type Result struct {
	Entry
	Setup    string    `json:"setup"`
	Figure   string    `json:"figure"`
	Data     string    `json:"data"`
	Findings []Finding `json:"findings"`
}

// Held counts the findings that hold.
func (r *Result) Held() (n int) {
	for _, f := range r.Findings {
		if f.Holds {
			n++
		}
	}
	return n
}

// Report is the outcome of a run.
type Report struct {
	Version int `json:"version"`
	// The seeds are Seed and those after it.
	Seed        uint64   `json:"seed"`
	Seeds       int      `json:"seeds"`
	Quick       bool     `json:"quick"`
	Page        string   `json:"page"`
	Experiments []Result `json:"experiments"`
}

// Options describe a run.
type Options struct {
	// Dir is made if need be. Only the run's own files in it are replaced.
	Dir string
	// Names picks experiments. None means all.
	Names []string
	Seed  uint64
	// Quick shortens every simulation.
	Quick bool
	// Progress, unless nil, is told as each experiment starts, counting from 1.
	Progress func(e Entry, number, total int)
}

// Run runs experiments, and writes a figure and a table for each and a page for all.
func Run(ctx context.Context, options Options) (*Report, error) {
	chosen, err := choose(options.Names)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(options.Dir, 0o755); err != nil {
		return nil, err
	}
	s := &session{ctx: ctx, seed: options.Seed, scale: scale{length: 20 * time.Second}}
	if options.Quick {
		s.length = 3 * time.Second
	}
	report := &Report{Version: 1, Seed: options.Seed, Seeds: Seeds, Quick: options.Quick, Page: filepath.Join(options.Dir, "index.html")}
	for i, e := range chosen {
		if options.Progress != nil {
			options.Progress(Entry{e.name, e.title}, i+1, len(chosen))
		}
		result, err := e.run(s, options.Dir)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", e.name, err)
		}
		// The page keeps up, so that after an interruption it agrees with the figures.
		report.Experiments = append(report.Experiments, result)
		if err := report.writePage(); err != nil {
			return nil, err
		}
	}
	return report, nil
}

func choose(names []string) ([]*experiment, error) {
	var known, wanted []string
	for _, e := range catalogue {
		known = append(known, e.name)
	}
	for _, name := range names {
		lower := strings.ToLower(name)
		if !slices.Contains(known, lower) {
			return nil, fmt.Errorf("unknown experiment %q: %s", name, suggest.Hint(lower, known, "use one of "+strings.Join(known, ", ")))
		}
		wanted = append(wanted, lower)
	}
	return slices.DeleteFunc(slices.Clone(catalogue), func(e *experiment) bool {
		return len(wanted) > 0 && !slices.Contains(wanted, e.name)
	}), nil
}

func (e *experiment) run(s *session, dir string) (Result, error) {
	points, err := e.measure(s)
	if err != nil {
		return Result{}, err
	}
	table := chart.NewTable(points)
	svg, err := e.figure(table, s.scale).SVG(e.title, table, styles)
	if err != nil {
		return Result{}, err
	}
	r := Result{Entry: Entry{e.name, e.title}, Setup: e.setup(s.scale), Figure: e.name + ".svg", Data: e.name + ".csv", Findings: e.findings(table, s.scale)}
	if err := os.WriteFile(filepath.Join(dir, r.Data), table.CSV(), 0o644); err != nil {
		return Result{}, err
	}
	return r, os.WriteFile(filepath.Join(dir, r.Figure), svg, 0o644)
}

// styles keeps each controller's look the same in every figure.
var styles = chart.Styles{
	"direct": {Colour: chart.Vermilion}, "monitor": {Colour: chart.Ink, Dashed: true},
	"clip": {Colour: chart.Orange}, "certify": {Colour: chart.Blue},
	"backlog": {Colour: chart.Green}, "learned": {Colour: chart.Blue},
	"random": {Colour: chart.Purple}, "starve": {Colour: chart.Vermilion},
	proposal: {Colour: chart.Vermilion}, executed: {Colour: chart.Blue}, certifiedSet: {Colour: chart.Green},
	asPrinted: {Colour: chart.Vermilion}, ours: {Colour: chart.Blue},
	"valid": {Colour: chart.Green}, "INFEASIBLE": {Colour: chart.Purple}, alarms: {Colour: chart.Ink, Dashed: true},
	composedBound: {Colour: chart.Ink, Dashed: true}, exactSolution: {Colour: chart.Ink, Dashed: true},
	paperTimes: {Colour: chart.Ink, Dashed: true}, whileValid: {Colour: chart.Ink, Dashed: true},
}
