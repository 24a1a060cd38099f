package web

import (
	"cmp"
	"context"
	"io"
	"slices"
	"time"

	"github.com/p4cert/p4cert/internal/audit"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/monitor/history"
)

// A report shows at most this many ports and lists this many gaps.
const (
	maxSections = 64
	maxGaps     = 100
)

// Report is what an audit log shows.
type Report struct {
	Files    []string    `json:"files"`
	From     time.Time   `json:"from"`
	Until    time.Time   `json:"until"`
	Sections []*Section  `json:"ports"`
	Gaps     []audit.Gap `json:"gaps"`
	// LeftOut counts the ticks of ports beyond those shown, and Lost the records in all gaps.
	LeftOut int `json:"ticks_left_out"`
	Lost    int `json:"records_lost"`
}

// Section is one port in one mode.
type Section struct {
	Switch    string         `json:"switch"`
	Port      int            `json:"port"`
	Mode      control.Mode   `json:"mode"`
	Ticks     int            `json:"ticks"`
	Corrected int            `json:"corrected"`
	Outcomes  map[string]int `json:"outcomes"`
	// Causes counts void ticks by cause.
	Causes map[string]int `json:"void_causes"`
	Firsts audit.Firsts   `json:"-"`

	series *history.Series
}

// NewReport reads the logs at paths.
func NewReport(ctx context.Context, paths []string, filter audit.Filter) (*Report, error) {
	r := &Report{Files: paths, Gaps: []audit.Gap{}}
	err := audit.Read(ctx, paths, audit.Visitor{
		Tick: func(e *audit.Entry) {
			if filter.Picks(e) && (e.Decided || e.Missed) {
				r.add(e)
			}
		},
		Gap: func(g audit.Gap) {
			if r.Lost += g.Records; len(r.Gaps) < maxGaps {
				r.Gaps = append(r.Gaps, g)
			}
		},
	})
	if err == nil && len(r.Sections) == 0 {
		err = filter.NoMatch()
	}
	slices.SortStableFunc(r.Sections, func(a, b *Section) int { return cmp.Or(cmp.Compare(a.Switch, b.Switch), cmp.Compare(a.Port, b.Port)) })
	return r, err
}

func (r *Report) add(e *audit.Entry) {
	s := r.section(e)
	if s == nil {
		r.LeftOut++
		return
	}
	if r.From.IsZero() || e.Time.Before(r.From) {
		r.From = e.Time
	}
	if e.Time.After(r.Until) {
		r.Until = e.Time
	}
	outcome := history.OutcomeOf(&e.Tick, e.Mode)
	if e.Verdict == "" && e.Certified {
		outcome = history.Unsettled
	}
	s.series.Add(e.Time, &e.Tick, outcome, e.Measured)
	s.Firsts.Add(e)
	s.Ticks++
	s.Outcomes[outcome.String()]++
	if e.Corrected {
		s.Corrected++
	}
	if outcome == history.Void {
		for _, cause := range e.Causes.Names() {
			s.Causes[cause]++
		}
	}
}

// section returns e's, or nil if it has none. A missed tick has no mode or
// classes, and joins its port's newest section.
func (r *Report) section(e *audit.Entry) *Section {
	for _, s := range slices.Backward(r.Sections) {
		if s.Port == e.Port && s.Switch == e.Switch && (e.Missed || s.Mode == e.Mode && slices.Equal(s.series.Names, e.Names)) {
			return s
		}
	}
	if e.Missed || len(r.Sections) == maxSections {
		return nil
	}
	s := &Section{Switch: e.Switch, Port: e.Port, Mode: e.Mode, Outcomes: map[string]int{}, Causes: map[string]int{}, series: history.Whole(e.Names)}
	r.Sections = append(r.Sections, s)
	return s
}

// sectionView is a Section with its plots.
type sectionView struct {
	*Section
	Plots *plots
}

// Write writes the report as one page that needs nothing else.
func (r *Report) Write(w io.Writer) error {
	view := struct {
		*Report
		Views []sectionView
	}{Report: r}
	for _, s := range r.Sections {
		view.Views = append(view.Views, sectionView{s, newPlots(s.series)})
	}
	return templates.ExecuteTemplate(w, "report.html", view)
}
