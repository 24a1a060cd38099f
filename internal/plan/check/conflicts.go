package check

import (
	"fmt"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/tofino"
)

// ConflictKind says which constraints conflict.
type ConflictKind string

// The kinds of conflict.
const (
	// TooTight: a backlog cap or a delay target leaves no room for a burst and the allowance.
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
	// NoPriority: the target has no scheduler that can give priority.
	NoPriority ConflictKind = "priority"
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
	// Fix is the text of the topology's first advice, which removes all its conflicts.
	Fix string `json:"fix,omitempty"`

	port         *plan.Port
	class, limit int
}

// conflictKey tells a conflict from the others of its topology, however that is edited.
type conflictKey struct {
	kind                   ConflictKind
	sw, port, class, limit int
}

func (c *Conflict) key() conflictKey {
	return conflictKey{c.Kind, c.port.Switch.ID, c.port.Config.Number, c.class, c.limit}
}

func (c *Conflict) same(other Conflict) bool { return c.key() == other.key() }

func (c Conflict) Error() string { return fmt.Sprintf("%s:%d: %s", c.File, c.Line, c.Problem) }

// examined is a port's plan, with the questions that are asked of it.
type examined struct{ *plan.Port }

// Feasible reports whether a port has no conflict.
func Feasible(port *plan.Port) bool {
	return len(examined{port}.allConflicts()) == 0
}

// Conflicts returns what keeps the certificate from being met on every tick of
// the switches' ports.
func Conflicts(t *config.Topology, switches ...*config.Switch) (conflicts []Conflict) {
	plans := plan.All(t)
	for _, sw := range switches {
		for _, p := range plans[sw.ID-1] {
			conflicts = append(conflicts, examined{p}.allConflicts()...)
		}
	}
	return conflicts
}

func (p examined) allConflicts() []Conflict { return append(p.conflicts(), p.inflowConflicts()...) }

func (p examined) givesPriority() bool { return !p.Virtual && p.Switch.Target != config.Other }

func (p examined) conflicts() (found []Conflict) {
	add := func(kind ConflictKind, class int, pos config.Position, format string, args ...any) {
		c := Conflict{Kind: kind, File: pos.File, Line: pos.Line, port: p.Port, class: class}
		c.Problem = fmt.Sprintf("%s port %d: ", p.Switch.Name, p.Config.Number) + fmt.Sprintf(format, args...)
		if class >= 0 {
			c.Class = p.Queues[class].Name
		}
		found = append(found, c)
	}

	for i := range p.Queues {
		if q := &p.Queues[i]; q.Priority && p.Virtual {
			add(NoPriority, i, q.Pos, "%s can't have priority on BMv2 alone, which holds no packet in its queues; put the adapter in front of it, or give the class a floor instead", q.Name)
		} else if q.Priority && !p.givesPriority() {
			add(NoPriority, i, q.Pos, "%s can't have priority in another pipeline, whose scheduler p4cert doesn't set up; give the class a floor instead", q.Name)
		}
	}
	if p.Policers != nil {
		p.policingConflicts(add)
		return found
	}
	if problem := p.chipProblem(); problem != "" {
		add(BeyondChip, -1, p.Config.Pos, "%s", problem)
	}
	var total, priority float64
	var last int
	for i := range p.Queues {
		q := &p.Queues[i]
		switch least := q.LeastCap(q.Carrying(0)); {
		case q.MissesDelay() && (q.Priority || q.Floor <= 1 && (!p.Virtual || !q.Tight)):
			how := "at its floor of " + units.FormatRate(q.Floor*p.Rate)
			if q.Priority {
				how = "even with priority"
			}
			add(TooTight, i, q.Pos, "%s can wait %s %s, but its max_delay is %s", q.Name, units.FormatDuration(q.LeastDelay()), how, units.FormatDuration(q.MaxDelay))
		case q.QMax < least && q.Floor <= 1:
			add(TooTight, i, q.Pos, "%s may hold %s, but its bursts and the scheduler's allowance alone can reach %s", q.Name, units.FormatSize(q.QMax), units.FormatSize(least))
		}
		if chip := tofino.ChipOf(p.Switch.Target); chip != nil && q.Priority && !q.Borrow && chip.ShaperBurst(int64(q.CeilingBurst())) < int64(p.Burst(q.Declared())) {
			add(BeyondChip, i, q.Pos, "%s needs a ceiling that passes a burst of %s, which is more than the chip's shapers hold", q.Name, units.FormatSize(p.Burst(q.Declared())))
		}
		if p.Config.Buffer > 0 && q.LeastBuffer() > p.Config.Buffer {
			holds := units.FormatSize(q.QMax)
			if q.LeastBuffer() > q.QMax {
				holds += ", which can take " + units.FormatSize(q.LeastBuffer()) + " in cells"
			}
			add(SmallBuffer, i, p.Config.Pos, "%s may hold %s, but the buffer is %s, so packets would be dropped under the cap",
				q.Name, holds, units.FormatSize(p.Config.Buffer))
		}
		need, why := q.Need()
		if p.OnGrid(need) > q.Cap*p.Rate {
			add(OverCap, i, q.Pos, "%s needs %s (%s), but its cap is %s%s", q.Name, units.FormatRate(need), why, units.FormatRate(q.Cap*p.Rate), p.frameCost())
		}
		if total += p.OnGrid(need); q.Priority {
			priority, last = priority+need, i
		}
	}
	if priority >= p.Rate {
		add(Overbooked, -1, p.Queues[last].Pos, "the priority classes can take %s, which leaves nothing of the link's %s%s", units.FormatRate(priority), units.FormatRate(p.Rate), p.frameCost())
	} else if total > p.Rate {
		var parts []string
		for i := range p.Queues {
			need, why := p.Queues[i].Need()
			parts = append(parts, fmt.Sprintf("%s %s (%s)", p.Queues[i].Name, units.FormatRate(need), why))
		}
		add(Overbooked, -1, p.Config.Pos, "the classes can need %s at once, but the link has %s: %s%s",
			units.FormatRate(total), units.FormatRate(p.Rate), strings.Join(parts, ", "), p.frameCost())
	}
	return append(found, p.limitConflicts()...)
}
