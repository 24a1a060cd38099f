package web

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"

	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/monitor/status"
)

// Handler serves the live page, the metrics and the health checks, and changes
// nothing. Guard wraps all but the health checks.
func Handler(board *status.Board, metrics http.Handler, guard func(http.Handler) http.Handler) http.Handler {
	guarded := http.NewServeMux()
	guarded.Handle("GET /metrics", metrics)
	guarded.HandleFunc("GET /{$}", page(board, "live.html"))
	guarded.HandleFunc("GET /view", page(board, "view"))
	guarded.HandleFunc("GET /live.js", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, assets, "assets/live.js") })
	guarded.HandleFunc("GET /status.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(status.JSON(&operatorpb.StatusResponse{Switches: board.Snapshot()})) // the client has gone
	})

	mux := http.NewServeMux()
	mux.Handle("/", guard(guarded))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		healthy, _ := board.Health()
		check(w, healthy, "the loop is stuck")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		_, ready := board.Health()
		check(w, ready, "the agent is not in control of its switch")
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy",
			"default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

func check(w http.ResponseWriter, ok bool, otherwise string) {
	if !ok {
		http.Error(w, otherwise, http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func page(board *status.Board, name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var html bytes.Buffer
		if err := templates.ExecuteTemplate(&html, name, newView(board, r.URL.Query().Get("port"))); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_, _ = html.WriteTo(w) // the client has gone
	}
}

// view is the live page at one moment.
type view struct {
	File    string
	Picture *picture
	Ports   []*portView
	// Chosen is the port shown in full, and nil before the first agent starts.
	Chosen *portView
	Plots  *plots
	Voids  []*operatorpb.VoidRun
}

type portView struct {
	*operatorpb.Port
	Name   string
	Switch *operatorpb.Switch
	// State is the newest outcome, or "waiting" while the agent isn't in control.
	State  string
	Chosen bool
}

func hasSent(p *portView) bool {
	return slices.ContainsFunc(p.Classes, func(c *operatorpb.Class) bool { return c.ServedBytes > 0 })
}

func newView(board *status.Board, chosen string) *view {
	v, byName := new(view), map[string]*portView{}
	for _, s := range board.Snapshot() {
		for _, p := range s.Ports {
			port := &portView{Port: p, Name: portName(s.Name, int(p.Port)), Switch: s, State: p.Outcome}
			if !s.Ready || p.Outcome == "" {
				port.State = "waiting"
			}
			v.Ports, byName[port.Name] = append(v.Ports, port), port
		}
	}
	if len(v.Ports) == 0 {
		return v
	}
	v.Chosen = cmp.Or(byName[chosen], v.Ports[max(0, slices.IndexFunc(v.Ports, hasSent))])
	v.Chosen.Chosen = true
	v.File, v.Picture = filepath.Base(board.Topology().File), draw(board.Topology(), byName)
	v.Voids = v.Chosen.RecentVoids
	slices.Reverse(v.Voids)
	// A reload may have replaced the switch since the snapshot.
	if s, err := board.Switch(v.Chosen.Switch.Name); err == nil {
		if series := s.History(int(v.Chosen.Port.Port)); series != nil {
			v.Plots = newPlots(series)
		}
	}
	return v
}
