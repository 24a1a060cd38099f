package web

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/audit"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/monitor/status"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/topologies"
)

const markup = `<img src=x>`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// simulate runs single.yaml through a spell of failing writes.
func simulate(t *testing.T, hooks func(*config.Topology) control.Hooks) *sim.Sim {
	topology, err := topologies.Load("single.yaml")
	must(t, err)
	s, err := sim.New(sim.Options{
		Topology: topology, Mode: control.Certify,
		Proposer: func(*config.Switch) propose.Proposer { return propose.Starve() },
		Hooks:    func(*config.Switch) []control.Hooks { return []control.Hooks{hooks(topology)} },
	})
	must(t, err)
	for _, failing := range []bool{false, true, false} {
		s.Agents[0].FailingWrites = failing
		s.Run(time.Second / 2)
	}
	return s
}

func wantPage(t *testing.T, page string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(page, part) {
			t.Errorf("the page lacks %q", part)
		}
	}
	for _, part := range []string{markup, "NaN", "ZgotmplZ", "http://", "https://"} {
		if strings.Contains(page, part) {
			t.Errorf("the page has %q", part)
		}
	}
}

func TestTheLivePage(t *testing.T) {
	var board status.Board
	handler := Handler(&board, http.NotFoundHandler(), func(h http.Handler) http.Handler { return h })
	request := func(method, path string) *httptest.ResponseRecorder {
		response := httptest.NewRecorder()
		handler.ServeHTTP(response, httptest.NewRequest(method, path, nil))
		return response
	}
	wantPage(t, request("GET", "/").Body.String(), "The agent is starting")

	var followed *status.Switch
	s := simulate(t, func(topology *config.Topology) control.Hooks {
		followed = board.Follow(topology, topology.Switches[0], control.Options{Mode: control.Certify})
		return followed.Hooks()
	})
	_, err := followed.Flag(t.Context(), &operatorpb.FlagRequest{Class: "bulk", Reason: markup})
	must(t, err)
	s.Run(time.Second / 10)
	wantPage(t, request("GET", "/?port=%3Cimg+src=x%3E").Body.String(),
		"s1 port 3", ">h2</text>", "CERTIFIED", "of 40 kB", `class="proposed" d="M0`, "<td>late</td>", "flagged until cleared (&lt;img")

	// The simulation's clock is long past, so its loop counts as stuck.
	for path, want := range map[string]int{"/view": 200, "/live.js": 200, "/status.json": 200, "/healthz": 503, "/readyz": 503, "/assets/live.html": 404} {
		if got := request("GET", path).Code; got != want {
			t.Errorf("%s: got %d, want %d", path, got, want)
		}
	}
	if got := request("POST", "/").Code; got != http.StatusMethodNotAllowed {
		t.Errorf("POST: %d", got)
	}
}

func TestTheReport(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	log, err := audit.Open(path, audit.Options{Size: 1e9, Keep: 1})
	must(t, err)
	want := simulate(t, func(*config.Topology) control.Hooks { return log.Hooks() }).Report()
	must(t, log.Close())
	text, err := os.ReadFile(path)
	must(t, err)
	gap := `{"version":1,"type":"gap","time":"2030-01-01T00:00:00Z","until":"2030-01-01T00:00:01Z","records":7,"cause":"a full disk"}`
	must(t, os.WriteFile(path, []byte(strings.ReplaceAll(string(text), "video", markup)+gap), 0o600))

	r, err := NewReport(t.Context(), []string{path}, audit.Filter{})
	must(t, err)
	if s := r.Sections[0]; len(r.Sections) != 1 || s.Outcomes["valid"] != want.Valid || s.Causes["late"] != want.Void["late"] || r.Lost != 7 {
		t.Errorf("got %+v, want %+v", s, want.Summary)
	}
	var page strings.Builder
	must(t, r.Write(&page))
	wantPage(t, page.String(), "<h3>&lt;img", "cap 40 kB", `<rect class="void"`, "a full disk", "Void (late)")
	if strings.Contains(page.String(), "<script") {
		t.Error("the report has a script")
	}
	if _, err := NewReport(t.Context(), []string{path}, audit.Filter{Switch: "s9"}); err == nil {
		t.Error("a report of nothing was made")
	}
}

func TestEveryShippedTopologyIsDrawnWhole(t *testing.T) {
	paths, _ := filepath.Glob("../../../topologies/*.yaml")
	for _, path := range paths {
		topology, err := topologies.Load(path)
		must(t, err)
		p, certified := draw(topology, nil), 0
		for _, sw := range topology.Switches {
			certified += len(sw.Certified())
		}
		places := map[[2]float64]bool{}
		for _, n := range p.Nodes {
			places[[2]float64{n.X, n.Y}] = n.X < float64(p.Width) && n.Y < float64(p.Height)
			if !places[[2]float64{n.X, n.Y}] {
				t.Errorf("%s: %s is out of the picture", path, n.Name)
			}
		}
		if len(places) != len(topology.Switches)+len(topology.Hosts) || len(p.Links) != len(topology.Links) || len(p.Ports) != certified {
			t.Errorf("%s: %d places, %d links, %d of %d ports", path, len(places), len(p.Links), len(p.Ports), certified)
		}
	}
}
