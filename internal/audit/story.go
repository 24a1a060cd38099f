package audit

import (
	"fmt"
	"math"
	"strings"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/format/units"
)

// story collects the sentences that explain an entry.
type story struct {
	*Entry
	sentences []string
}

func (s *story) say(format string, args ...any) {
	s.sentences = append(s.sentences, fmt.Sprintf(format, args...))
}

// rate formats bytes per tick.
func (s *story) rate(bytes float64) string { return units.FormatRate(bytes / s.End.Seconds()) }

// classes lists the names of the classes that pick chooses.
func (s *story) classes(pick func(i int) bool) string {
	var names []string
	for i, name := range s.Names {
		if pick(i) {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}

func (s *story) tell() {
	switch {
	case s.Missed:
		s.say("The agent made no decision in this tick: it was held up, or had lost the switch. Nothing was promised.")
		return
	case !s.Decided:
		s.say("The decision is not in this log: it is in an older file, or was lost in a gap.")
	case s.Mode != control.Certify:
		s.say("The agent ran in the %s mode, which certifies nothing.", s.Mode)
		if s.Alarm != nil {
			s.say("The action broke the certificate: %v.", s.Alarm)
		}
	case s.Result.Status == certop.MissingStateBound:
		s.say("No recent telemetry bounded the backlog of %s, so the agent ignored the proposal and took the hold-safe action.",
			s.classes(func(i int) bool { return math.IsNaN(s.Problem.Classes[i].Backlog) }))
	case s.Result.Status == certop.MissingEnvelope:
		s.say("Nothing bounded the arrivals of %s, for want of measurements or of a neighbour's contract, so the agent ignored the proposal and took the hold-safe action.",
			s.classes(func(i int) bool { return math.IsNaN(s.Problem.Classes[i].Envelope) }))
	case s.Result.Status == certop.Infeasible:
		s.infeasible()
	case s.Corrected:
		s.corrections()
	default:
		s.say("The proposal met the certificate, and was executed as it was.")
	}
	if s.Policing {
		s.say("The port has meters only, so its certificate covers caps and shedding limits, and no backlog.")
	}
	if s.Local {
		s.say("A neighbour's contract was missing, so a bound known at this switch stood in for it.")
	}
	if s.DryRun {
		s.say("This was a dry run: nothing was written.")
	}
	s.verdict()
}

func (s *story) corrections() {
	p := &s.Problem
	noticeable, asked := max(2*p.ServiceStep, p.Capacity/1000), 0.0
	for i := range p.Classes {
		asked += p.Classes[i].Service
	}
	for i, name := range s.Names {
		c, service, shed := &p.Classes[i], s.Result.Service[i], s.Result.Shed[i]
		raised := service > c.Service+noticeable
		if raised {
			s.say("%s was raised from %s to %s: %s.", name, s.rate(c.Service), s.rate(service), s.whyRaised(i, noticeable))
		} else if service < c.Service-noticeable {
			s.say("%s was cut from %s to %s: %s.", name, s.rate(c.Service), s.rate(service), s.whyCut(i, asked, noticeable))
		}
		switch {
		case shed > c.Shed+noticeable && raised:
			s.say("%s also had up to %s of its arrivals refused.", name, s.rate(shed))
		case shed > c.Shed+noticeable:
			s.say("%s had up to %s of its arrivals refused: %s.", name, s.rate(shed), s.whyNeeded(i))
		case shed < c.Shed-noticeable:
			s.say("%s had up to %s refused, not the %s proposed: the certificate needed no more.", name, s.rate(shed), s.rate(c.Shed))
		}
	}
}

func (s *story) whyRaised(i int, noticeable float64) string {
	p, c, service := &s.Problem, &s.Problem.Classes[i], s.Result.Service[i]
	switch floor := c.Floor * p.Capacity; {
	case c.Floor > 0 && service <= floor/p.Kappa+noticeable:
		return fmt.Sprintf("it has a floor of %s of the port", units.FormatShare(c.Floor))
	case service <= c.MinService+noticeable && (c.MinRemoval == 0 || c.MinService > c.MinRemoval/p.Kappa+noticeable):
		return "the scheduler needs that much to keep a queue responsive"
	}
	return s.whyNeeded(i)
}

// whyNeeded says why class i has to lose as many bytes as it does.
func (s *story) whyNeeded(i int) string {
	c, need := &s.Problem.Classes[i], s.Result.Need[i]
	if s.Policing {
		return fmt.Sprintf("all of its envelope of %s must be admitted or refused, and at most %s may be refused", s.rate(c.Envelope), s.rate(c.ShedCap))
	}
	backlog := fmt.Sprintf("its backlog, last measured at %s, could be %s by then", units.FormatSize(s.Measured[i]), units.FormatSize(c.Backlog))
	if c.Backlog >= c.QHi && need <= c.Envelope+c.Epsilon {
		return fmt.Sprintf("%s, past the %s from which it must shrink, so more had to go than the %s that could arrive",
			backlog, units.FormatSize(c.QHi), s.rate(c.Envelope))
	}
	return fmt.Sprintf("%s and %s could arrive, so at least %s had to go to keep it clear of its cap of %s",
		backlog, s.rate(c.Envelope), s.rate(need), units.FormatSize(c.QMax))
}

func (s *story) whyCut(i int, asked, noticeable float64) string {
	p, c := &s.Problem, &s.Problem.Classes[i]
	atCap := s.Result.Service[i] >= c.Cap*p.Capacity-noticeable
	switch {
	case atCap && len(s.Flagged) > 0 && s.Flagged[i]:
		return fmt.Sprintf("it is flagged, which caps it at %s of the port", units.FormatShare(c.Cap))
	case atCap:
		return fmt.Sprintf("it is capped at %s of the port", units.FormatShare(c.Cap))
	case asked > p.Capacity+noticeable:
		return fmt.Sprintf("the proposal asked for %s in all, and the port has %s", s.rate(asked), s.rate(p.Capacity))
	}
	return "the other classes needed the room"
}

func (s *story) infeasible() {
	p, r := &s.Problem, &s.Result
	switch {
	case s.Overfull:
		s.say("The backlog of %s could already be above its cap, which no action can undo in time.",
			s.classes(func(i int) bool { return p.Classes[i].Backlog > p.Classes[i].QMax }))
	case r.Reason == certop.ReasonOverload:
		s.overload()
	case r.Reason == certop.ReasonFloors:
		s.say("The floors don't fit within the caps and the port's %s, when the scheduler is trusted for %s of each target.",
			s.rate(p.Capacity), units.FormatShare(p.Kappa))
	case r.Reason == certop.ReasonRounding:
		s.say("An action existed, but none on the switch's grid of %s.", s.rate(p.ServiceStep))
	case r.Reason == certop.ReasonLimits:
		s.say("An action would have existed but for the port's extra limits.")
	default:
		s.say("The solver found no action that met the certificate.")
	}
	for i, name := range s.Names {
		if r.Slack[i] > 0 {
			s.say("%s got %s less than it needed: %s.", name, s.rate(r.Slack[i]), s.whyNeeded(i))
		}
		if r.FloorShortfall[i] > 0 {
			s.say("%s fell %s short of its floor.", name, s.rate(r.FloorShortfall[i]))
		}
	}
	kept := s.classes(func(i int) bool {
		return r.Slack[i] == 0 && r.FloorShortfall[i] == 0 && p.Classes[i].Backlog <= p.Classes[i].QMax
	})
	if kept != "" && r.Reason != certop.ReasonNone {
		s.say("The action still met the certificate for %s.", kept)
	}
}

func (s *story) overload() {
	p, total := &s.Problem, 0.0
	for i, name := range s.Names {
		c := &p.Classes[i]
		least := max(s.Result.Need[i]-c.ShedCap, c.Floor*p.Capacity, c.MinService*p.Kappa) / p.Kappa
		if total += least; c.Cap < 1 && least > c.Cap*p.Capacity {
			s.say("%s needed %s, and is capped at %s.", name, s.rate(least), s.rate(c.Cap*p.Capacity))
		}
	}
	if total > p.Capacity || len(s.sentences) == 0 {
		s.say("After all the shedding allowed, the classes needed %s, and the port has %s.", s.rate(total), s.rate(p.Capacity))
	}
}

var causeWords = []struct {
	cause control.Causes
	words string
}{
	{control.Breach, "more arrived than the envelope allows, or a neighbour withdrew its contract"},
	{control.Tracking, "the scheduler sent less than the weight to a waiting class, or more passed than the ceiling allows"},
	{control.State, "the backlog was above the bound that the decision used, or could have passed its cap"},
	{control.Late, "the write failed or came late"},
	{control.Unobserved, "the telemetry that would have confirmed the tick never came"},
}

func (s *story) verdict() {
	switch s.Verdict {
	case "":
		s.say("The verdict is not in this log: the agent stopped first, or it is in a newer file.")
	case verdictValid:
		s.say("Telemetry confirmed every assumption, so the guarantees held.")
	case verdictVoid:
		for _, c := range causeWords {
			if s.Causes&c.cause != 0 {
				s.void(c.cause, c.words)
			}
		}
	}
}

func (s *story) void(cause control.Causes, words string) {
	if cause == control.Late && s.Decided {
		if s.Confirmed > s.Deadline {
			words = fmt.Sprintf("the write ended %s into the tick, and its deadline was %s", units.FormatDuration(s.Confirmed), units.FormatDuration(s.Deadline))
		} else {
			words = "the write failed, or the agent lost the switch before the tick was over"
		}
	} else if names := s.classes(func(i int) bool { return s.ClassCauses[i]&cause != 0 }); names != "" {
		words = "for " + names + ", " + words
	}
	s.say("Void (%s): %s.", cause, words)
}
