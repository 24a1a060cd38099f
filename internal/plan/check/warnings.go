package check

import (
	"fmt"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

// Warnings returns what a user should know of a port that has no conflict.
func Warnings(port *plan.Port) (warnings []string) {
	p := examined{port}
	warnings = append(p.chipWarnings(), p.frameWarnings()...)
	if why := p.NeverValid(); why != "" {
		warnings = append(warnings, why)
	}
	if p.Policers != nil {
		return append(warnings, p.policingWarnings()...)
	}
	if p.Switch.Target == config.Other {
		warnings = append(warnings, "this switch has no hold-safe action, so a class is never given less than its envelope needs")
	}
	if sw := p.Switch; sw.Silence <= p.Tick+sw.WriteDeadline {
		warnings = append(warnings, fmt.Sprintf("the silence of %s can run out between two writes that are both on time, which costs ticks; make it more than %s",
			units.FormatDuration(sw.Silence), units.FormatDuration(p.Tick+sw.WriteDeadline)))
	}
	for i := range p.Queues {
		q := &p.Queues[i]
		warn := func(format string, args ...any) {
			warnings = append(warnings, q.Name+": "+fmt.Sprintf(format, args...))
		}
		if q.QMax <= q.Buffer && q.Buffer < 2*q.QMax && !q.Overflows() {
			warn("the %s buffer is less than twice the %s cap, so a void tick may drop packets", units.FormatSize(q.Buffer), units.FormatSize(q.QMax))
		}
		need, _ := q.Need()
		if q.Discipline == plan.BestEffort && q.Floor > 0 && q.ShedsByMeter() {
			need = 0 // flagged, it drains by shedding
		}
		if q.CutsBursts() {
			warn("its cap is too tight for a shed meter that passes its bursts, so its guaranteed rate holds only for bursts of up to %s; a larger max_backlog lifts that",
				units.FormatSize(q.ShedBurst(q.Declared())))
		}
		if p.refusesFullFrames(q) {
			warn("its envelope's burst is %s, so its meter refuses every frame larger than that; raise it to %.0f B", units.FormatSize(q.Envelope.Burst), p.Packet)
		}
		if q.FlaggedCap < q.Cap && need > q.CapNow(true, p.Kappa)*p.Rate {
			warn("while flagged it gets at most %s but can need %s, so those ticks may be INFEASIBLE", units.FormatRate(q.FlaggedCap*p.Rate), units.FormatRate(need))
		}
		if p.flagBreaksLimits(i) {
			warn("while it is flagged the port's limits can't always be kept, so those ticks may be INFEASIBLE")
		}
		switch {
		case q.Priority && p.Config.Classes[i].Floor > 0:
			warn("it has priority, so its floor has no effect")
		case q.Unbounded():
		case q.Envelope.Kind == config.Quantile:
			warn("its envelope is measured, and ticks may be INFEASIBLE while it sends over %s; declare one, like {rate: 1Mbit, burst: 3kB}, or give it a larger cap",
				units.FormatRate(q.MostMeasured()))
		case !q.Envelope.Enforce:
			warn("no meter enforces its envelope, so a sender can void ticks by exceeding it")
		}
		if q.MaxDelay > 0 && p.Virtual {
			warn("BMv2 alone holds no packet in its queues, so max_delay only sizes the cap")
		}
	}
	return append(warnings, p.inflowWarnings()...)
}

// refusesFullFrames reports whether q's meter has a bucket too small for the largest frame.
func (p examined) refusesFullFrames(q *plan.Queue) bool {
	return p.Policers == nil && q.Envelope.Enforce && q.Envelope.Rate > 0 && q.Envelope.Burst < p.Packet
}
