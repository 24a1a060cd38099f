package audit

import (
	"context"
	"fmt"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
)

// maxExplained is the most ticks that one call of Explain returns.
const maxExplained = 512

// Explanation says in plain words what became of one port's tick.
type Explanation struct {
	File   string    `json:"file"`
	Line   int       `json:"line"`
	Switch string    `json:"switch"`
	Port   int       `json:"port"`
	Tick   int64     `json:"tick"`
	Time   time.Time `json:"time"`
	// Status is empty outside the certify mode, and Verdict if the log lacks it.
	Status    string   `json:"status"`
	Corrected bool     `json:"corrected"`
	Verdict   string   `json:"verdict"`
	Causes    []string `json:"causes"`
	Sentences []string `json:"explanation"`
}

// Explain explains the given tick of each port that the filter picks.
func Explain(ctx context.Context, paths []string, filter Filter, tick int64) ([]Explanation, error) {
	var found []Explanation
	first, last := int64(-1), int64(-1)
	err := Read(ctx, paths, Visitor{Tick: func(e *Entry) {
		if !filter.Picks(e) {
			return
		}
		if first < 0 || e.Index < first {
			first = e.Index
		}
		last = max(last, e.Index)
		if e.Index == tick && len(found) < maxExplained {
			found = append(found, e.Explain())
		}
	}})
	switch {
	case err != nil:
		return nil, err
	case first < 0:
		return nil, filter.NoMatch()
	case len(found) == 0:
		return nil, fmt.Errorf("the log has no tick %d; its ticks lie between %d and %d", tick, first, last)
	}
	return found, nil
}

// ExplainFirsts explains the first tick of each kind that the filter picks.
func ExplainFirsts(ctx context.Context, paths []string, filter Filter) ([]Explanation, error) {
	var firsts Firsts
	err := Read(ctx, paths, Visitor{Tick: func(e *Entry) {
		if filter.Picks(e) {
			firsts.Add(e)
		}
	}})
	if err == nil && len(firsts.Found) == 0 {
		err = filter.NoMatch()
	}
	return firsts.Found, err
}

// Firsts keeps an explanation of the first tick of each kind. Ticks are of one
// kind if they agree in status, verdict, causes and being corrected.
type Firsts struct {
	Found []Explanation
	seen  map[kind]bool
}

type kind struct {
	status           string
	reason           certop.Reason
	verdict          string
	causes           control.Causes
	corrected, alarm bool
}

// Add keeps e's explanation if it is the first of its kind.
func (f *Firsts) Add(e *Entry) {
	// A tick that lacks half of its records is only worth showing if it is all there is.
	partial := e.Verdict == "" || !e.Decided && !e.Missed
	k := kind{status: e.status(), verdict: e.Verdict}
	if e.Decided {
		k.reason, k.corrected, k.alarm = e.Result.Reason, e.Corrected, e.Alarm != nil
	}
	if e.Certified {
		k.causes = e.Causes
	}
	if f.seen[k] || partial && len(f.Found) > 0 || len(f.Found) == maxExplained {
		return
	}
	if f.seen == nil {
		f.seen = map[kind]bool{}
	}
	f.seen[k] = true
	f.Found = append(f.Found, e.Explain())
}

func (e *Entry) status() string {
	if e.Mode != control.Certify {
		return ""
	}
	return e.Result.Status.String()
}

// Explain puts e into words.
func (e *Entry) Explain() Explanation {
	s := story{Entry: e}
	s.tell()
	return Explanation{
		File: e.File, Line: e.Line, Switch: e.Switch, Port: e.Port, Tick: e.Index, Time: e.Time,
		Status: e.status(), Corrected: e.Corrected, Verdict: e.Verdict,
		Causes: append([]string{}, e.Causes.Names()...), Sentences: s.sentences,
	}
}

// Title sums the explanation up in one line.
func (x Explanation) Title() string {
	title := fmt.Sprintf("%s port %d, tick %d:", x.Switch, x.Port, x.Tick)
	separator := " "
	add := func(word string, applies bool) {
		if applies {
			title, separator = title+separator+word, ", "
		}
	}
	add(x.Status, x.Status != "")
	add("corrected", x.Corrected)
	add(x.Verdict, x.Verdict != "" && (x.Verdict != verdictUncertified || x.Status == ""))
	add("no verdict", x.Verdict == "")
	return title
}
