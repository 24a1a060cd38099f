package check

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

// limitConflicts names each limit that can't be kept together with the needs and
// the limits before it. Needs that don't fit by themselves are other conflicts.
func (p examined) limitConflicts() (found []Conflict) {
	if len(p.Rows) == 0 {
		return nil
	}
	needs, ok := p.LeastWeights(nil)
	if !ok {
		return nil
	}
	var kept []plan.Row
	for k := range p.Config.Limits {
		l, rows, elsewhere := &p.Config.Limits[k], slices.Clone(kept), 0.0
		for _, row := range p.Rows {
			if row.Limit != l {
				continue
			}
			if l.Shared {
				row.Bound, elsewhere = l.Max-row.Elsewhere, row.Elsewhere
			}
			rows = append(rows, row)
		}
		if _, ok := p.LeastWeights(rows); ok {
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
			Kind: OverLimit, File: l.Pos.File, Line: l.Pos.Line, port: p.Port, class: -1, limit: k,
			Problem: fmt.Sprintf("%s port %d: this limit can't be kept within %s, since the classes can need at once: %s",
				p.Switch.Name, p.Config.Number, within, strings.Join(parts, ", ")),
		})
	}
	return found
}

// limitRemedies loosen each bound of the port's limit k.
func (p examined) limitRemedies(k int) (remedies []remedy) {
	ratio := func(v float64) string { return strconv.FormatFloat(v, 'g', 6, 64) }
	add := func(key string, from, factor float64, format func(float64) string, set func(*config.Limit, float64)) {
		if from == 0 {
			return
		}
		remedies = append(remedies, remedy{
			from: from, to: from * factor,
			apply: func(port *config.Port, v float64) {
				port.Limits = slices.Clone(port.Limits)
				set(&port.Limits[k], v)
			},
			changes: func(v float64, _ bool) []Change {
				l := &p.Config.Limits[k]
				return []Change{{Path: []string{"limits", strconv.Itoa(l.Number - 1), key}, Value: format(v), raises: factor > 1, text: func(value string) string {
					return fmt.Sprintf("%s the %s of limit %d to %s", verb(factor > 1), key, l.Number, value)
				}}}
			},
		})
	}
	l := &p.Config.Limits[k]
	add("max", 8*l.Max, 1e3, bitRate, func(l *config.Limit, v float64) { l.Max = v / 8 })
	add("min", 8*l.Min, 1e-3, bitRate, func(l *config.Limit, v float64) { l.Min = v / 8 })
	add("max_ratio", l.MaxRatio, 1e3, ratio, func(l *config.Limit, v float64) { l.MaxRatio = v })
	add("min_ratio", l.MinRatio, 1e-3, ratio, func(l *config.Limit, v float64) { l.MinRatio = v })
	return remedies
}

// flagBreaksLimits reports whether class i's flagged cap leaves no weights that
// keep the limits, though it would leave some without them.
func (p examined) flagBreaksLimits(i int) bool {
	if q := &p.Queues[i]; len(p.Rows) == 0 || q.FlaggedCap >= q.Cap {
		return false
	}
	flagged := examined{p.Changed(func(port *config.Port) { port.Classes[i].Cap = port.Classes[i].FlaggedCap })}
	return len(flagged.limitConflicts()) > len(p.limitConflicts())
}
