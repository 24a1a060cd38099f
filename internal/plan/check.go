package plan

import (
	"fmt"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/units"
)

// ConflictKind says which constraints conflict.
type ConflictKind string

// The kinds of conflict.
const (
	// TooTight: a backlog cap leaves no room for a burst and the allowance.
	TooTight ConflictKind = "backlog_cap"
	// OverCap: a class may need more than its rate cap.
	OverCap ConflictKind = "rate_cap"
	// Overbooked: the classes together may need more than the port has.
	Overbooked ConflictKind = "capacity"
	// SmallBuffer: a backlog cap is above the physical buffer.
	SmallBuffer ConflictKind = "buffer"
	// BeyondChip: the switch's chip lacks the port, or the memory for its buffers.
	BeyondChip ConflictKind = "chip"
)

// Conflict is a reason why a port's certificate can't always be met.
type Conflict struct {
	Kind ConflictKind `json:"kind"`
	// Class is empty where the conflict is the whole port's.
	Class   string `json:"class,omitempty"`
	File    string `json:"file"`
	Line    int    `json:"line"`
	Problem string `json:"problem"`
	// Fix is a change that was tried and removes the conflict, where one was found.
	Fix string `json:"fix,omitempty"`

	class, limit int
}

func (c Conflict) Error() string {
	text := fmt.Sprintf("%s:%d: %s", c.File, c.Line, c.Problem)
	if c.Fix != "" {
		text += "; " + c.Fix
	}
	return text
}

// worstCase is the hardest tick that the operator can meet in normal running:
// every class arrives at its envelope and has reached its drift threshold.
func (p *Port) worstCase() *certop.Problem {
	var problem certop.Problem
	p.Problem(&problem)
	for i := range p.Queues {
		q := &p.Queues[i]
		e := p.Declared(q)
		p.Compile(q, e, max(1, p.Hold(q, e)), &problem.Classes[i])
	}
	return &problem
}

// need is the rate that class i must be given in the worst case, and why.
func (p *Port) need(worst *certop.Problem, i int) (float64, string) {
	class, tick := &worst.Classes[i], p.Tick.Seconds()
	drain := (class.Envelope + class.Epsilon - class.ShedCap) / tick / p.Kappa
	floor := class.Floor * p.Rate / p.Kappa
	least := min(p.MinRate, class.Cap*p.Rate)
	switch {
	case floor >= max(drain, least):
		return floor, "its floor"
	case drain >= least:
		return drain, "to drain at its envelope"
	}
	return least, "the scheduler's minimum"
}

// Conflicts returns those of every certified port of the switches.
func Conflicts(t *config.Topology, switches ...*config.Switch) (conflicts []Conflict) {
	plans := All(t)
	for _, sw := range switches {
		for _, p := range plans[sw.ID-1] {
			conflicts = append(conflicts, p.ConflictsAfter(len(conflicts))...)
		}
	}
	return conflicts
}

// Conflicts returns what keeps the port's certificate from being met on every
// tick, each with a change that would do.
func (p *Port) Conflicts() []Conflict { return p.ConflictsAfter(0) }

// mostFixes is how many of a topology's conflicts get a change that would do.
// Each is a search, and a large network can have thousands alike.
const mostFixes = 10

// ConflictsAfter is Conflicts for a topology in which so many were found before.
func (p *Port) ConflictsAfter(earlier int) []Conflict {
	conflicts := p.conflicts()
	for i := 0; i < len(conflicts) && earlier+i < mostFixes; i++ {
		conflicts[i].Fix = p.fix(&conflicts[i])
	}
	return append(conflicts, p.inflowConflicts()...)
}

func (p *Port) conflicts() (found []Conflict) {
	add := func(kind ConflictKind, class int, pos config.Position, format string, args ...any) {
		c := Conflict{Kind: kind, File: pos.File, Line: pos.Line, class: class}
		c.Problem = fmt.Sprintf("%s port %d: ", p.Switch.Name, p.Config.Number) + fmt.Sprintf(format, args...)
		if class >= 0 {
			c.Class = p.Queues[class].Name
		}
		found = append(found, c)
	}

	if p.Policing() {
		p.policingConflicts(add)
		return found
	}
	if problem := p.chipProblem(); problem != "" {
		add(BeyondChip, -1, p.Config.Pos, "%s", problem)
	}
	worst := p.worstCase()
	var total float64
	for i := range p.Queues {
		q := &p.Queues[i]
		if least := p.LeastCap(q, p.carrying(q, 0)); q.QMax < least {
			add(TooTight, i, q.Pos, "%s may hold %s%s, but its bursts and the scheduler's allowance alone can reach %s",
				q.Name, units.FormatSize(q.QMax), p.capOrigin(q), units.FormatSize(least))
		}
		if q.QMax > q.Buffer {
			add(SmallBuffer, i, p.Config.Pos, "%s may hold %s, but the buffer is %s, so packets would be dropped under the cap",
				q.Name, units.FormatSize(q.QMax), units.FormatSize(q.Buffer))
		}
		need, why := p.need(worst, i)
		if p.onGrid(need) > q.Cap*p.Rate {
			add(OverCap, i, q.Pos, "%s needs %s (%s), but its cap is %s", q.Name, units.FormatRate(need), why, units.FormatRate(q.Cap*p.Rate))
		}
		total += p.onGrid(need)
	}
	if total > p.Rate {
		var parts []string
		for i := range p.Queues {
			need, why := p.need(worst, i)
			parts = append(parts, fmt.Sprintf("%s %s (%s)", p.Queues[i].Name, units.FormatRate(need), why))
		}
		add(Overbooked, -1, p.Config.Pos, "the classes can need %s at once, but the link has %s: %s",
			units.FormatRate(total), units.FormatRate(p.Rate), strings.Join(parts, ", "))
	}
	return append(found, p.limitConflicts()...)
}

func (p *Port) capOrigin(q *Queue) string {
	if q.MaxDelay == 0 || q.QMax == q.MaxBacklog {
		return ""
	}
	return fmt.Sprintf(" (what its floor sends within max_delay %s)", units.FormatDuration(q.MaxDelay))
}

// Warnings returns what a user should know of a port that has no conflict.
func (p *Port) Warnings() (warnings []string) {
	warnings = p.chipWarnings()
	if p.Policing() {
		return p.policingWarnings()
	}
	if p.Switch.Target == config.Other {
		warnings = append(warnings, "this switch has no hold-safe action: if the agent stops abruptly, its last weights stay")
	}
	worst := p.worstCase()
	for i := range p.Queues {
		q := &p.Queues[i]
		warn := func(format string, args ...any) {
			warnings = append(warnings, q.Name+": "+fmt.Sprintf(format, args...))
		}
		if q.QMax <= q.Buffer && q.Buffer < 2*q.QMax {
			warn("the %s buffer is less than twice the %s cap, so a void tick may drop packets", units.FormatSize(q.Buffer), units.FormatSize(q.QMax))
		}
		need, _ := p.need(worst, i)
		if q.BestEffort() && q.Floor > 0 {
			need = 0 // flagged, it drains by shedding
			if e := p.Declared(q); p.shedWhenEmpty(q, e) {
				warn("its cap is so tight that it may be shed even when idle, so its guaranteed rate holds only for bursts of up to %s; a larger max_backlog lifts that",
					units.FormatSize(p.ShedBurst(e)))
			}
		}
		if e := &q.Envelope; e.Enforce && e.Rate > 0 && e.Burst < p.Packet {
			warn("its envelope's burst is %s, so its meter refuses every packet larger than that", units.FormatSize(e.Burst))
		}
		if q.FlaggedCap < q.Cap && need > max(q.FlaggedCap, q.Floor/p.Kappa)*p.Rate {
			warn("while flagged it gets at most %s but can need %s, so those ticks may be INFEASIBLE", units.FormatRate(q.FlaggedCap*p.Rate), units.FormatRate(need))
		}
		if p.flagBreaksLimits(i) {
			warn("while it is flagged the port's limits can't always be kept, so those ticks may be INFEASIBLE")
		}
		if q.Envelope.Kind == config.Quantile {
			warn("its envelope is measured, so whether it fits is known only with traffic; its cap has room for %s", units.FormatRate(p.mostMeasured(q)))
		} else if !q.Envelope.Enforce {
			warn("no meter enforces its envelope, so a sender can void ticks by exceeding it")
		}
		if q.MaxDelay > 0 && p.Virtual {
			warn("BMv2 alone holds no packet in its queues, so max_delay only sizes the cap")
		}
	}
	return append(warnings, p.inflowWarnings()...)
}

// GuaranteedRate is the long-run rate that q gets if it sends that much: its
// floor, or the part of its declared envelope that can't be shed. A floor above
// the envelope shortens the wait, but no more gets in.
func (p *Port) GuaranteedRate(q *Queue) float64 {
	if p.Policing() {
		return 0
	}
	declared := p.Declared(q).Rate
	rate := max(q.Floor*p.Rate, (1-min(1, q.Shed))*declared)
	if q.Envelope.Kind == config.Quantile {
		return rate
	}
	return min(rate, declared)
}

// AverageBacklogBound is the paper's bound on the long-run mean of the port's
// total backlog.
func (p *Port) AverageBacklogBound() float64 { return certop.AverageBacklogBound(p.worstCase()) }

// Feasible reports whether the port has no conflict.
func (p *Port) Feasible() bool { return len(p.conflicts())+len(p.inflowConflicts()) == 0 }
