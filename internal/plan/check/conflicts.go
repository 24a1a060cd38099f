package check

import (
	"fmt"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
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
	// OverLimit: no weights give the classes what they can need and also keep one of the topology's limits.
	OverLimit ConflictKind = "limit"
	// OpenCycle: a port needs a contract from a cycle that was marked invalid.
	OpenCycle ConflictKind = "cycle"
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

// examined is a port's plan, with the questions that are asked of it.
type examined struct{ *plan.Port }

// Feasible reports whether a port has no conflict.
func Feasible(port *plan.Port) bool {
	p := examined{port}
	return len(p.conflicts())+len(p.inflowConflicts()) == 0
}

// Conflicts returns what keeps the certificate from being met on every tick of
// the switches' ports, each with a change that would do.
func Conflicts(t *config.Topology, switches ...*config.Switch) (conflicts []Conflict) {
	plans := plan.All(t)
	for _, sw := range switches {
		for _, p := range plans[sw.ID-1] {
			conflicts = append(conflicts, examined{p}.advised(len(conflicts))...)
		}
	}
	return conflicts
}

// mostFixes is how many of a topology's conflicts get a change that would do.
// Each is a search, and a large network can have thousands alike.
const mostFixes = 10

// advised returns the port's conflicts, in a topology in which so many were found before.
func (p examined) advised(earlier int) []Conflict {
	conflicts := p.conflicts()
	for i := 0; i < len(conflicts) && earlier+i < mostFixes; i++ {
		conflicts[i].Fix = p.fix(&conflicts[i])
	}
	return append(conflicts, p.inflowConflicts()...)
}

func (p examined) conflicts() (found []Conflict) {
	add := func(kind ConflictKind, class int, pos config.Position, format string, args ...any) {
		c := Conflict{Kind: kind, File: pos.File, Line: pos.Line, class: class}
		c.Problem = fmt.Sprintf("%s port %d: ", p.Switch.Name, p.Config.Number) + fmt.Sprintf(format, args...)
		if class >= 0 {
			c.Class = p.Queues[class].Name
		}
		found = append(found, c)
	}

	if p.Policers != nil {
		p.policingConflicts(add)
		return found
	}
	if problem := p.chipProblem(); problem != "" {
		add(BeyondChip, -1, p.Config.Pos, "%s", problem)
	}
	worst := p.WorstCase()
	var total float64
	for i := range p.Queues {
		q := &p.Queues[i]
		if least := q.LeastCap(q.Carrying(0)); q.QMax < least {
			add(TooTight, i, q.Pos, "%s may hold %s%s, but its bursts and the scheduler's allowance alone can reach %s",
				q.Name, units.FormatSize(q.QMax), p.capOrigin(q), units.FormatSize(least))
		}
		if q.QMax > q.Buffer {
			add(SmallBuffer, i, p.Config.Pos, "%s may hold %s, but the buffer is %s, so packets would be dropped under the cap",
				q.Name, units.FormatSize(q.QMax), units.FormatSize(q.Buffer))
		}
		need, why := p.Need(worst, i)
		if p.OnGrid(need) > q.Cap*p.Rate {
			add(OverCap, i, q.Pos, "%s needs %s (%s), but its cap is %s", q.Name, units.FormatRate(need), why, units.FormatRate(q.Cap*p.Rate))
		}
		total += p.OnGrid(need)
	}
	if total > p.Rate {
		var parts []string
		for i := range p.Queues {
			need, why := p.Need(worst, i)
			parts = append(parts, fmt.Sprintf("%s %s (%s)", p.Queues[i].Name, units.FormatRate(need), why))
		}
		add(Overbooked, -1, p.Config.Pos, "the classes can need %s at once, but the link has %s: %s",
			units.FormatRate(total), units.FormatRate(p.Rate), strings.Join(parts, ", "))
	}
	return append(found, p.limitConflicts()...)
}

func (p examined) capOrigin(q *plan.Queue) string {
	if q.MaxDelay == 0 || q.QMax == q.MaxBacklog {
		return ""
	}
	return fmt.Sprintf(" (what its floor sends within max_delay %s)", units.FormatDuration(q.MaxDelay))
}
