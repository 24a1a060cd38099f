// Package report sets an agent's verdicts against what the switch really did,
// and prints the outcome.
package report

import (
	"sort"
	"sync"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
)

// Limits returns the promises by which the switch's side judges q.
func Limits(p *plan.Port, q *plan.Queue) truth.Limits {
	return truth.Limits{QMax: q.QMax, Floor: q.Floor * p.Rate, Cap: q.Cap * p.Rate, Allowance: p.Allowance, CapBurst: p.CeilingBurst()}
}

// Judge counts false certificates: valid ticks on which the switch's side saw a
// promise broken. The zero Judge is ready, and safe for concurrent use.
type Judge struct {
	mu    sync.Mutex
	ports map[portKey]*portRecord
}

type portKey struct {
	sw   string
	port int
}

type portRecord struct {
	tick time.Duration
	// valid holds the runs of valid ticks, in order, and settled is the end of
	// the last tick with a verdict.
	valid   []span
	settled time.Time
	// open violations await their tick's verdict.
	open []span
	// lies holds the starts of the false certificates.
	lies map[time.Time]bool
}

type span struct{ from, to time.Time }

func (j *Judge) port(sw string, port int) *portRecord {
	key := portKey{sw, port}
	if j.ports[key] == nil {
		if j.ports == nil {
			j.ports = map[portKey]*portRecord{}
		}
		j.ports[key] = &portRecord{lies: map[time.Time]bool{}}
	}
	return j.ports[key]
}

// Hooks has an agent tell j its verdicts.
func (j *Judge) Hooks() control.Hooks {
	return control.Hooks{Settled: func(s *control.Switch, t *control.Tick) {
		if !t.Missed { // a standby's missed ticks are its primary's to settle
			j.Verdict(s.Config.Name, t.Port, s.Origin.Add(t.Start), s.Origin.Add(t.End), t.Valid())
		}
	}}
}

// Verdict records a settled tick. Each port's ticks must come in order.
func (j *Judge) Verdict(sw string, port int, start, end time.Time, valid bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	r := j.port(sw, port)
	r.tick, r.settled = end.Sub(start), end
	if n := len(r.valid); valid && n > 0 && r.valid[n-1].to.Equal(start) {
		r.valid[n-1].to = end
	} else if valid {
		r.valid = append(r.valid, span{start, end})
	}
	r.resolve()
}

// Violation records that a promise on a port was broken at a moment.
func (j *Judge) Violation(sw string, port int, at time.Time) { j.Accrued(sw, port, at, at) }

// Accrued records that service drifted from a floor or a cap, starting at since,
// until it passed the allowance at a moment. That is a lie only if all of that
// time was valid: what void ticks left owing is not a valid one's to make good.
func (j *Judge) Accrued(sw string, port int, since, at time.Time) {
	j.mu.Lock()
	defer j.mu.Unlock()
	r := j.port(sw, port)
	r.open = append(r.open, span{since, at})
	if at.Before(r.settled) {
		r.resolve()
	}
}

// resolve judges the open violations whose ticks have settled.
func (r *portRecord) resolve() {
	waiting := r.open[:0]
	for _, violation := range r.open {
		at := violation.to
		if !at.Before(r.settled) {
			waiting = append(waiting, violation)
			continue
		}
		i := sort.Search(len(r.valid), func(i int) bool { return r.valid[i].to.After(at) })
		if i < len(r.valid) && !violation.from.Before(r.valid[i].from) {
			from := r.valid[i].from
			r.lies[from.Add(at.Sub(from).Truncate(r.tick))] = true
		}
	}
	r.open = waiting
}

// FalseCertificates is the number found so far, on all ports.
func (j *Judge) FalseCertificates() (n int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, r := range j.ports {
		n += len(r.lies)
	}
	return n
}
