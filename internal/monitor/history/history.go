// Package history sums a port's ticks into a bounded number of points, for plots.
package history

import (
	"math"
	"slices"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
)

// TickOutcome is what became of a tick.
type TickOutcome uint8

// The outcomes, from the least to the most alarming.
const (
	Valid TickOutcome = iota
	// Unsettled ticks were certified, and their verdict is unknown.
	Unsettled
	// Uncertified ticks ran outside the certify mode, or in a dry run.
	Uncertified
	MissingStateBound
	MissingEnvelope
	Missed
	Void
	Infeasible
	// Outcomes is their number.
	Outcomes
)

var outcomeNames = [Outcomes]string{"valid", "unsettled", "uncertified", "missing_statebound", "missing_envelope", "missed", "void", "infeasible"}

func (o TickOutcome) String() string { return outcomeNames[o] }

// OutcomeOf returns the outcome of a settled tick.
func OutcomeOf(t *control.Tick, mode control.Mode) TickOutcome {
	switch {
	case t.Missed:
		return Missed
	case t.Valid():
		return Valid
	case t.Certified:
		return Void
	case mode != control.Certify || t.Result.Status == certop.Certified:
		return Uncertified
	case t.Result.Status == certop.MissingStateBound:
		return MissingStateBound
	case t.Result.Status == certop.MissingEnvelope:
		return MissingEnvelope
	}
	return Infeasible
}

// Point sums consecutive ticks.
type Point struct {
	// First and Last are when its first and last ticks began.
	First, Last time.Time
	// Decided counts the ticks with a decision, which alone add to Classes.
	Ticks, Decided int
	Outcomes       [Outcomes]int
	Classes        []Class
}

// Class is one class's part of a Point.
type Class struct {
	// These are the highest values, in bytes. Bound is zero where there was none.
	Backlog, Bound, Cap float64
	// These are sums of rates in bytes per second.
	Proposed, Executed, Served float64
}

func (c *Class) add(other Class) {
	c.Backlog, c.Bound, c.Cap = max(c.Backlog, other.Backlog), max(c.Bound, other.Bound), max(c.Cap, other.Cap)
	c.Proposed += other.Proposed
	c.Executed += other.Executed
	c.Served += other.Served
}

func (p *Point) add(other *Point) {
	p.Last = other.Last
	p.Ticks += other.Ticks
	p.Decided += other.Decided
	for o, n := range other.Outcomes {
		p.Outcomes[o] += n
	}
	for i, c := range other.Classes {
		p.Classes[i].add(c)
	}
}

// MaxPoints is the most points in a Series.
const MaxPoints = 240

// Series is one port's points, oldest first.
type Series struct {
	Names  []string
	Points []Point
	// Each is the number of ticks in a point.
	Each int
	// Policing says that the port has meters only, and so no backlog.
	Policing bool
	rolling  bool
}

// Whole returns a series that keeps every tick, in ever wider points.
func Whole(names []string) *Series { return &Series{Names: slices.Clone(names), Each: 1} }

// Latest returns a series that keeps about the last span, given the tick's length.
func Latest(names []string, span, tick time.Duration) *Series {
	return &Series{Names: slices.Clone(names), Each: max(1, int(span/tick/MaxPoints)), rolling: true}
}

// Add counts a tick that began at a given time. Measured is each class's backlog.
func (s *Series) Add(at time.Time, t *control.Tick, outcome TickOutcome, measured []float64) {
	p := s.open(at)
	p.Last = at
	p.Ticks++
	p.Outcomes[outcome]++
	if t.Missed {
		return
	}
	p.Decided++
	s.Policing = t.Policing
	perSecond := 1 / (t.End - t.Start).Seconds()
	for i := range p.Classes {
		class := &t.Problem.Classes[i]
		c := Class{Backlog: measured[i], Cap: t.Caps[i], Proposed: class.Service * perSecond, Executed: t.Result.Service[i] * perSecond}
		if !math.IsNaN(class.Backlog) {
			c.Bound = class.Backlog
		}
		if i < len(t.Served) {
			c.Served = t.Served[i] * perSecond
		}
		p.Classes[i].add(c)
	}
}

// open returns the point that takes the next tick.
func (s *Series) open(at time.Time) *Point {
	n := len(s.Points)
	if n > 0 && s.Points[n-1].Ticks < s.Each {
		return &s.Points[n-1]
	}
	var classes []Class
	switch {
	case n == MaxPoints && s.rolling:
		classes = s.Points[0].Classes
		clear(classes)
		s.Points = slices.Delete(s.Points, 0, 1)
	case n == MaxPoints:
		s.halve()
		fallthrough
	default:
		classes = make([]Class, len(s.Names))
	}
	s.Points = append(s.Points, Point{First: at, Classes: classes})
	return &s.Points[len(s.Points)-1]
}

func (s *Series) halve() {
	for i := range MaxPoints / 2 {
		s.Points[2*i].add(&s.Points[2*i+1])
		s.Points[i] = s.Points[2*i]
	}
	s.Points, s.Each = s.Points[:MaxPoints/2], 2*s.Each
}

// Clone returns a copy that later ticks don't change.
func (s *Series) Clone() *Series {
	clone := *s
	clone.Points = slices.Clone(s.Points)
	classes := make([]Class, 0, len(s.Points)*len(s.Names))
	for i := range clone.Points {
		classes = append(classes, s.Points[i].Classes...)
		clone.Points[i].Classes = classes[len(classes)-len(s.Names):]
	}
	return &clone
}

// Totals counts the series' ticks, in all and by outcome.
func (s *Series) Totals() (ticks int, outcomes [Outcomes]int) {
	for i := range s.Points {
		ticks += s.Points[i].Ticks
		for o, n := range s.Points[i].Outcomes {
			outcomes[o] += n
		}
	}
	return ticks, outcomes
}
