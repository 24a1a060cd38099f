package plan

import (
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
)

// Row is one bound of a limit on a port's weights: Σ Factors·weight ≤ Bound.
type Row struct {
	Limit   *config.Limit
	Factors []float64
	// Bound, for a shared limit, is the port's standing part of it, which the
	// hold-safe action keeps to. The parts of all its ports add up to the limit.
	Bound float64
	// Reserve is what the port can need of a shared limit, and Elsewhere what
	// the other ports can.
	Reserve, Elsewhere float64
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
			weights, _ := p.LeastWeights(slices.DeleteFunc(slices.Clone(p.Rows), func(r Row) bool { return r.Limit.Shared }))
			for i, factor := range row.Factors {
				row.Reserve += factor * weights[i]
			}
			reserved, rate = reserved+row.Reserve, rate+p.Rate
		}
		for _, part := range parts {
			p := ports[part.Port]
			row := &p.Rows[part.Row]
			row.Elsewhere = reserved - row.Reserve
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
