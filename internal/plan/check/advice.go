package check

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

// remedy is a family of changes to a port: one setting, moved from where it is
// towards a limit.
type remedy struct {
	from, to float64
	apply    func(port *config.Port, value float64)
	describe func(value float64) string
}

// fix returns the mildest change found that removes c. It prefers one that
// leaves the port with no conflict that it didn't have.
func (p examined) fix(c *Conflict) string {
	before := p.conflicts()
	same := func(a Conflict) func(Conflict) bool {
		return func(b Conflict) bool { return a.Kind == b.Kind && a.class == b.class && a.limit == b.limit }
	}
	fallback := ""
	for _, r := range p.remedies(c) {
		// Conflicts are not monotone in every setting, so walk there in small steps.
		for step := 1; step <= remedySteps; step++ {
			value := twoFigures(r.from*math.Pow(r.to/r.from, float64(step)/remedySteps), r.to > r.from)
			after := examined{p.Changed(func(port *config.Port) { r.apply(port, value) })}.conflicts()
			if slices.ContainsFunc(after, same(*c)) {
				continue
			}
			if !slices.ContainsFunc(after, func(a Conflict) bool { return !slices.ContainsFunc(before, same(a)) }) {
				return r.describe(value)
			}
			if fallback == "" {
				fallback = r.describe(value)
			}
			break
		}
	}
	return fallback
}

const remedySteps = 200

// twoFigures rounds x up or down to two significant figures.
func twoFigures(x float64, up bool) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(x))-1)
	if up {
		return math.Ceil(x/unit-1e-9) * unit
	}
	return math.Floor(x/unit+1e-9) * unit
}

func (p examined) remedies(c *Conflict) []remedy {
	switch c.Kind {
	case BeyondChip:
		return nil
	case OverLimit:
		return p.limitRemedies(c.limit)
	case TooTight:
		return p.roomRemedies(c.class)
	case SmallBuffer:
		return []remedy{{
			from: p.Config.Buffer, to: 2 * p.Queues[c.class].QMax,
			apply:    func(port *config.Port, v float64) { port.Buffer = v },
			describe: func(v float64) string { return "raise the link's buffer to " + units.FormatSize(v) },
		}}
	case OverCap:
		q := &p.Queues[c.class]
		raise := p.classRemedy(c.class, "cap", max(q.Cap, 0.001), 1, units.FormatShare, func(class *config.Class, v float64) { class.Cap = min(1, v) })
		return append([]remedy{raise}, p.demandRemedies(c.class)...)
	}
	var remedies []remedy
	for i := len(p.Queues) - 1; i >= 0; i-- {
		remedies = append(remedies, p.demandRemedies(i)...)
	}
	return append(remedies, remedy{
		from: p.Rate * 8, to: p.Rate * 8000,
		apply:    func(port *config.Port, v float64) { port.Rate = v / 8 },
		describe: func(v float64) string { return "raise the link's rate to " + units.FormatRate(v/8) },
	}, remedy{
		from: 1, to: 0.01,
		apply: func(port *config.Port, v float64) {
			for i := range port.Classes {
				port.Classes[i].Floor *= v
			}
		},
		describe: func(v float64) string { return "cut every floor to " + units.FormatShare(v) + " of what it is" },
	})
}

func (p examined) classRemedy(i int, key string, from, to float64, format func(float64) string, set func(*config.Class, float64)) remedy {
	verb := "raise"
	if to < from {
		verb = "lower"
	}
	where := ""
	if p.Link != nil && len(p.Link.Feeds) > 0 {
		where = " on this link" // upstream, the same change would alter the inflow
	}
	return remedy{
		from: from, to: to,
		apply: func(port *config.Port, v float64) { set(&port.Classes[i], v) },
		describe: func(v float64) string {
			return fmt.Sprintf("%s %s's %s to %s%s", verb, p.Queues[i].Name, key, format(v), where)
		},
	}
}

func (p examined) delayRemedy(i int) remedy {
	seconds := func(v float64) time.Duration { return time.Duration(math.Round(v*1e6)) * time.Microsecond }
	delay := p.Queues[i].MaxDelay.Seconds()
	return p.classRemedy(i, "max_delay", delay, 1000*delay,
		func(v float64) string { return units.FormatDuration(seconds(v)) },
		func(class *config.Class, v float64) { class.MaxDelay = seconds(v) })
}

// roomRemedies make room under class i's backlog cap.
func (p examined) roomRemedies(i int) (remedies []remedy) {
	q := &p.Queues[i]
	if q.MaxDelay > 0 {
		remedies = append(remedies, p.delayRemedy(i))
	}
	if q.MaxBacklog > 0 {
		remedies = append(remedies, p.classRemedy(i, "max_backlog", q.MaxBacklog, 2*q.LeastCap(q.Carrying(0)), units.FormatSize,
			func(class *config.Class, v float64) { class.MaxBacklog = v }))
	}
	return remedies
}

// demandRemedies lower what class i needs in the worst case.
func (p examined) demandRemedies(i int) (remedies []remedy) {
	q := &p.Config.Classes[i]
	if q.Floor > 0 {
		remedies = append(remedies, p.classRemedy(i, "floor", q.Floor, q.Floor/10, units.FormatShare, func(class *config.Class, v float64) { class.Floor = v }))
	} else if q.MaxDelay > 0 {
		remedies = append(remedies, p.delayRemedy(i))
	}
	if bits := 8 * q.Envelope.Rate; bits > 0 {
		remedies = append(remedies, p.classRemedy(i, "envelope rate", bits, bits/10,
			func(v float64) string { return units.FormatRate(v / 8) },
			func(class *config.Class, v float64) { class.Envelope.Rate = v / 8 }))
	}
	if p.Queues[i].Discipline != plan.BestEffort {
		remedies = append(remedies, p.classRemedy(i, "shed", max(q.Shed, 0.01), 1, units.FormatShare, func(class *config.Class, v float64) { class.Shed = min(1, v) }))
	}
	return remedies
}
