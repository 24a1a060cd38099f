package check

import (
	"fmt"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

func (p examined) policingConflicts(add func(kind ConflictKind, class int, pos config.Position, format string, args ...any)) {
	var total float64
	for i := range p.Queues {
		q := &p.Queues[i]
		need := q.Policer.Protected + q.Policer.Reserve
		if total += need; need > q.Cap*p.Rate {
			add(OverCap, i, q.Pos, "%s needs %s (what can't be shed, and its meter's refills), but its cap is %s",
				q.Name, units.FormatRate(need), units.FormatRate(q.Cap*p.Rate))
		}
	}
	if total > p.Rate {
		add(Overbooked, -1, p.Config.Pos, "what can't be shed comes to %s with the meters' refills, but the link has %s",
			units.FormatRate(total), units.FormatRate(p.Rate))
	}
}

func (p examined) policingWarnings() []string {
	warnings := []string{plan.PolicingLimits}
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	pipeline := p.Switch.Pipeline
	if pipeline.Admitted == "" {
		warn("no admitted counter is named, so nothing verifies that the pipeline drops what %s marks red", pipeline.Meter)
	}
	if !p.Meters().ReadsMeters {
		warn("%s can't read meters back, so a change by another controller goes unnoticed", p.Switch.P4RuntimeServer())
	}
	if !p.Meters().Exact() {
		warn("each pipe of a Tofino meters by itself, so a cap holds for each ingress pipe, not for their sum")
	}
	if pipeline.PortStride == 0 {
		warn("the index ignores the port, so each meter counts its class's traffic to every port")
	}
	if slices.ContainsFunc(p.Queues, func(q plan.Queue) bool { return q.Policer.Reserve > 0 }) && p.Policers.Period > p.Tick {
		warn("meters follow proposals at most every %s, as each write lets a burst in; smaller bursts make that quicker", units.FormatDuration(p.Policers.Period))
	}
	for i := range p.Queues {
		q, given := &p.Queues[i], &p.Config.Classes[i]
		if given.MaxBacklog > 0 || given.MaxDelay > 0 {
			warn("%s: max_backlog and max_delay have no effect", q.Name)
		}
		if given.Floor > 0 {
			warn("%s: its floor only keeps the meter from refusing that much", q.Name)
		}
		if need := q.Policer.Protected + q.Policer.Reserve; need > q.FlaggedCap*p.Rate {
			warn("%s: while flagged it gets at most %s but needs %s, so those ticks are INFEASIBLE", q.Name, units.FormatRate(q.FlaggedCap*p.Rate), units.FormatRate(need))
		}
	}
	return warnings
}
