package experiments

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
)

var quick = scale{length: 3 * time.Second}

func read(t *testing.T, dir, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func run(t *testing.T, options Options) *Report {
	t.Helper()
	report, err := Run(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestQuickRun(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new folder")
	report := run(t, Options{Dir: dir, Seed: 1, Quick: true})
	if len(report.Experiments) != len(catalogue) {
		t.Fatalf("%d of %d experiments ran", len(report.Experiments), len(catalogue))
	}
	page := string(read(t, dir, "index.html"))
	for _, link := range regexp.MustCompile(`(?:src|href)="([^"#]+)"`).FindAllStringSubmatch(page, -1) {
		if link[1] != "data:," {
			read(t, dir, link[1]) // so nothing comes from the network
		}
	}
	// The paper's claims that docs/experiments.md reports as not borne out.
	fails := regexp.MustCompile(`random proposer|some ticks are INFEASIBLE`)
	for _, r := range report.Experiments {
		t.Run(r.Name, func(t *testing.T) {
			if !strings.Contains(page, `<img src="`+r.Figure) {
				t.Error("the page lacks the figure")
			}
			wantSVG(t, read(t, dir, r.Figure))
			wantSeeds(t, read(t, dir, r.Data))
			for _, f := range r.Findings {
				if text := r.Setup + f.Evidence; strings.Contains(text, "NaN") || strings.Contains(text, "%!") {
					t.Errorf("garbled: %s", text)
				}
				// Timings depend on the machine, and short runs leave single pairs noisy.
				if settled := r.Name != "runtime" && !strings.Contains(f.Claim, "backlog proposer the pairs"); settled && f.Holds == fails.MatchString(f.Claim) {
					t.Errorf("%q holds: %v. %s", f.Claim, f.Holds, f.Evidence)
				}
			}
		})
	}
}

func wantSVG(t *testing.T, svg []byte) {
	t.Helper()
	for decoder := xml.NewDecoder(bytes.NewReader(svg)); ; {
		if _, err := decoder.Token(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
	}
	if bad := regexp.MustCompile(`NaN|[+-]Inf`).Find(svg); bad != nil {
		t.Errorf("the figure has a coordinate %s", bad)
	}
}

func wantSeeds(t *testing.T, data []byte) {
	t.Helper()
	rows, err := csv.NewReader(bytes.NewReader(data)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	seeds := map[string]bool{}
	for _, row := range rows[1:] {
		if row[1] != paperTimes {
			seeds[row[3]] = true
		}
	}
	if len(seeds) != Seeds {
		t.Errorf("%d seeds", len(seeds))
	}
}

func TestTheSeedAloneFixesTheData(t *testing.T) {
	data := func(seed uint64, processors int, names ...string) []byte {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(processors))
		dir := t.TempDir()
		run(t, Options{Dir: dir, Seed: seed, Quick: true, Names: names})
		return append(read(t, dir, "fork-join.csv"), read(t, dir, "fork-join.svg")...)
	}
	first := data(5, 1, "fork-join")
	if !bytes.Equal(first, data(5, 4, "Fork-Join", "geometry", "fork-join")) {
		t.Error("the same seed gave other data")
	}
	if bytes.Equal(first, data(6, 4, "fork-join")) {
		t.Error("another seed gave the same data")
	}
}

func TestNoClaimHoldsWithoutData(t *testing.T) {
	for _, e := range catalogue {
		for _, f := range e.findings(chart.NewTable(nil), quick) {
			if f.Holds {
				t.Errorf("%s: %q", e.name, f.Claim)
			}
		}
	}
}

func TestVerdictsFollowTheData(t *testing.T) {
	points, err := inversion.measure(&session{ctx: t.Context(), seed: 1, scale: quick})
	if err != nil {
		t.Fatal(err)
	}
	swap := map[string]string{"direct": "certify", "certify": "direct", "clip": unprotected, unprotected: "clip"}
	for i := range points {
		if p := &points[i]; p.Metric == "false_certificates" {
			p.Value = 1
		} else {
			p.Series = swap[p.Series]
		}
	}
	for _, f := range inversion.findings(chart.NewTable(points), quick) {
		if f.Holds {
			t.Errorf("%q holds with the controllers swapped", f.Claim)
		}
	}
}

func TestPortsCanKeepTheirPromises(t *testing.T) {
	for name, text := range map[string]string{
		"usual": usualPort().topology(), "stressed": stressedPort().topology(), "even": evenPort().topology(), "fork-join": forkJoinTopology,
	} {
		topology, err := config.Parse(name, []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		for _, ports := range plan.All(topology) {
			for _, p := range ports {
				for _, conflict := range check.Conflicts(p.Topology, p.Switch) {
					t.Error(conflict)
				}
			}
		}
	}
}

func TestOneSumCreditsUnusedService(t *testing.T) {
	past := []certop.Tick{{Envelope: 10, Service: 20}, {Envelope: 10}}
	if got := oneSum(0, 1, 1, past); got != 1 {
		t.Errorf("the printed bound is %v, not just the tolerance", got)
	}
}

func TestMistakesWriteNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "out")
	for name, want := range map[string]string{"stres": `did you mean "stress"`, "everything": "use one of geometry, stress"} {
		if _, err := Run(t.Context(), Options{Dir: dir, Names: []string{"geometry", name}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("the folder was made")
	}
}

func TestAnInterruptedRunKeepsWhatHadFinished(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	dir := t.TempDir()
	_, err := Run(ctx, Options{Dir: dir, Progress: func(_ Entry, number, _ int) {
		if number == 2 {
			cancel()
		}
	}})
	page := string(read(t, dir, "index.html"))
	if !errors.Is(err, context.Canceled) || !strings.Contains(page, "geometry.svg") || strings.Contains(page, "stress.svg") {
		t.Errorf("%v, with the page:\n%s", err, page)
	}
}
