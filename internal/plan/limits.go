package plan

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/units"
)

// OverLimit is the kind of conflict in which no weights give the classes what
// they can need and also keep one of the topology's limits.
const OverLimit ConflictKind = "limit"

// Row is one bound of a limit on a port's weights: Σ Factors·weight ≤ Bound.
type Row struct {
	Limit   *config.Limit
	Factors []float64
	// Bound, for a shared limit, is the port's standing part of it, which the
	// hold-safe action keeps to. The parts of all its ports add up to the limit.
	Bound float64
	// Reserve is what the port can need of a shared limit, and elsewhere what
	// the other ports can.
	Reserve, elsewhere float64
}

// planLimits turns the port's limits into rows, as if it shared none.
func (p *Port) planLimits() {
	for k := range p.Config.Limits {
		l := &p.Config.Limits[k]
		// add appends the row a·(sum of Of) + b·(sum of To) ≤ bound.
		add := func(given bool, a, b, bound float64) {
			if !given {
				return
			}
			factors := make([]float64, len(l.Of))
			for i := range factors {
				if factors[i] = a * l.Of[i]; b != 0 {
					factors[i] += b * l.To[i]
				}
			}
			p.Rows = append(p.Rows, Row{Limit: l, Factors: factors, Bound: bound})
		}
		add(l.Max > 0, 1, 0, l.Max)
		add(l.Min > 0, -1, 0, -l.Min)
		add(l.MaxRatio > 0, 1, -l.MaxRatio, 0)
		add(l.MinRatio > 0, -1, l.MinRatio, 0)
		for i, factor := range l.Of {
			// A class that borrowed could send more than its weight, and so than the limit.
			p.Queues[i].Borrow = p.Queues[i].Borrow && (factor == 0 || l.Max == 0)
		}
	}
}

// Part is a port's row for a shared limit, by its place among the ports and their rows.
type Part struct{ Port, Row int }

// Shared lists the parts of each limit that ports of one switch share.
func Shared(ports []*Port) (limits [][]Part) {
	place := map[int]int{}
	for i, p := range ports {
		for r, row := range p.Rows {
			if !row.Limit.Shared {
				continue
			}
			k, seen := place[row.Limit.Number]
			if !seen {
				k, place[row.Limit.Number], limits = len(limits), len(limits), append(limits, nil)
			}
			limits[k] = append(limits[k], Part{i, r})
		}
	}
	return limits
}

// divideLimits gives each port its standing part of every shared limit: what it
// can need, and of the rest a share in proportion to its rate.
func divideLimits(ports []*Port) {
	for _, parts := range Shared(ports) {
		var reserved, rate float64
		for _, part := range parts {
			p := ports[part.Port]
			row := &p.Rows[part.Row]
			weights, _ := p.leastWeights(slices.DeleteFunc(slices.Clone(p.Rows), func(r Row) bool { return r.Limit.Shared }))
			for i, factor := range row.Factors {
				row.Reserve += factor * weights[i]
			}
			reserved, rate = reserved+row.Reserve, rate+p.Rate
		}
		for _, part := range parts {
			p := ports[part.Port]
			row := &p.Rows[part.Row]
			row.elsewhere = reserved - row.Reserve
			if spare := row.Limit.Max - reserved; spare >= 0 {
				row.Bound = row.Reserve + spare*p.Rate/rate
			} else {
				row.Bound = row.Reserve * row.Limit.Max / reserved
			}
		}
	}
}

// setLimits gives problem the rows, in bytes per tick.
func (p *Port) setLimits(problem *certop.Problem, rows []Row) {
	problem.Limits = problem.Limits[:0]
	for i := range rows {
		problem.Limits = append(problem.Limits, certop.Limit{Coefficients: rows[i].Factors, Bound: rows[i].Bound * p.Tick.Seconds()})
	}
}

// leastWeights returns the smallest weights that keep the rows and give every
// class what it needs in the worst case. If there are none, it returns those
// needs and false.
func (p *Port) leastWeights(rows []Row) (weights []float64, ok bool) {
	worst, tick := p.worstCase(), p.Tick.Seconds()
	var problem certop.Problem
	p.Problem(&problem)
	p.setLimits(&problem, rows)
	for i := range problem.Classes {
		need, _ := p.need(worst, i)
		weights = append(weights, p.onGrid(need))
		class := &problem.Classes[i]
		class.Backlog, class.Envelope, class.QMax, class.QHi = 0, 0, math.Inf(1), math.Inf(1)
		class.MinRemoval = need * tick * p.Kappa
	}
	var result certop.Result
	if new(certop.Solver).Certify(&problem, &result) != nil || result.Status != certop.Certified {
		return weights, false
	}
	for i, service := range result.Service {
		weights[i] = service / tick
	}
	return weights, true
}

// limitConflicts names each limit that can't be kept together with the needs and
// the limits before it. Needs that don't fit by themselves are other conflicts.
func (p *Port) limitConflicts() (found []Conflict) {
	if len(p.Rows) == 0 {
		return nil
	}
	needs, ok := p.leastWeights(nil)
	if !ok {
		return nil
	}
	var kept []Row
	for k := range p.Config.Limits {
		l, rows, elsewhere := &p.Config.Limits[k], slices.Clone(kept), 0.0
		for _, row := range p.Rows {
			if row.Limit != l {
				continue
			}
			if l.Shared {
				row.Bound, elsewhere = l.Max-row.elsewhere, row.elsewhere
			}
			rows = append(rows, row)
		}
		if _, ok := p.leastWeights(rows); ok {
			kept = rows
			continue
		}
		var parts []string
		for i, need := range needs {
			parts = append(parts, p.Queues[i].Name+" "+units.FormatRate(need))
		}
		if l.Shared {
			parts = append(parts, "and on its other ports "+units.FormatRate(elsewhere))
		}
		within := "the link and the caps"
		if len(kept) > 0 {
			within = "the link, the caps and the limits above it"
		}
		found = append(found, Conflict{
			Kind: OverLimit, File: l.Pos.File, Line: l.Pos.Line, class: -1, limit: k,
			Problem: fmt.Sprintf("%s port %d: this limit can't be kept within %s, since the classes can need at once: %s",
				p.Switch.Name, p.Config.Number, within, strings.Join(parts, ", ")),
		})
	}
	return found
}

// limitRemedies loosen each bound of the port's limit k.
func (p *Port) limitRemedies(k int) (remedies []remedy) {
	rate := func(bits float64) string { return units.FormatRate(bits / 8) }
	ratio := func(v float64) string { return strconv.FormatFloat(v, 'g', 6, 64) }
	add := func(change string, from, factor float64, format func(float64) string, set func(*config.Limit, float64)) {
		if from > 0 {
			remedies = append(remedies, remedy{
				from: from, to: from * factor,
				apply: func(port *config.Port, v float64) {
					port.Limits = slices.Clone(port.Limits)
					set(&port.Limits[k], v)
				},
				describe: func(v float64) string { return change + " to " + format(v) },
			})
		}
	}
	l := &p.Config.Limits[k]
	add("raise its max", 8*l.Max, 1e3, rate, func(l *config.Limit, v float64) { l.Max = v / 8 })
	add("lower its min", 8*l.Min, 1e-3, rate, func(l *config.Limit, v float64) { l.Min = v / 8 })
	add("raise its max_ratio", l.MaxRatio, 1e3, ratio, func(l *config.Limit, v float64) { l.MaxRatio = v })
	add("lower its min_ratio", l.MinRatio, 1e-3, ratio, func(l *config.Limit, v float64) { l.MinRatio = v })
	return remedies
}

// sharingLike tells a changed copy of a port what the other ports reserve.
func (p *Port) sharingLike(original *Port) *Port {
	for r := range p.Rows {
		p.Rows[r].elsewhere = original.Rows[r].elsewhere
	}
	return p
}

// flagBreaksLimits reports whether class i's flagged cap leaves no weights that
// keep the limits, though it would leave some without them.
func (p *Port) flagBreaksLimits(i int) bool {
	if q := &p.Queues[i]; len(p.Rows) == 0 || q.FlaggedCap >= q.Cap {
		return false
	}
	flagged := p.changed(func(port *config.Port) { port.Classes[i].Cap = port.Classes[i].FlaggedCap })
	return len(flagged.limitConflicts()) > len(p.limitConflicts())
}
