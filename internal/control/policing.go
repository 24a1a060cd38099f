package control

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/telemetry"
)

// policing is the state of a port that has meters only.
type policing struct {
	// proposal is the one in force, as service and shedding for each class in
	// bytes per tick. Each write refills a meter, so no other is taken before next.
	proposal [][2]float64
	next     time.Duration
}

// police is Decide for a port that has meters only.
func (p *Port) police(tick *Tick, rates, shed []float64) (*Tick, error) {
	problem, result, seconds := &tick.Problem, &tick.Result, p.Plan.Tick.Seconds()
	p.Plan.Policers.Problem(problem)
	tick.Policing = true
	state := &p.policing
	fresh := tick.Start >= state.next || p.Mode != Certify || state.proposal == nil
	if state.proposal == nil {
		state.proposal = make([][2]float64, len(p.queues))
	}
	for i := range p.queues {
		q, class := &p.queues[i], &problem.Classes[i]
		class.Cap, q.envelope.Rate = p.policingCap(i), q.Policer.Envelope
		if fresh {
			state.proposal[i] = [2]float64{min(max(0, rates[i]*seconds), problem.Capacity), 0}
			if shed != nil {
				state.proposal[i][1] = min(max(0, shed[i]*seconds), class.ShedCap)
			}
		}
		class.Service, class.Shed = state.proposal[i][0], state.proposal[i][1]
	}

	var err error
	switch p.Mode {
	case Certify:
		if err = p.solver.Certify(problem, result); err != nil {
			certop.HoldSafe(problem, result)
			result.Status = certop.Infeasible
		}
	case Clip:
		certop.Clip(problem, result)
	case Fixed:
		certop.HoldSafe(problem, result)
	default:
		certop.Direct(problem, result)
	}
	for i := range p.queues {
		tick.Settings[i] = p.Plan.Policers.Setting(p.queues[i].Queue, result.Service[i], result.Shed[i])
		tick.Corrected = tick.Corrected || math.Abs(result.Service[i]-problem.Classes[i].Service) > problem.Capacity/1000
	}

	broken := p.Plan.Policers.Check(tick.Settings, p.policingCap)
	if p.Mode == Monitor {
		tick.Alarm = broken
	} else if broken != nil && result.Status == certop.Certified {
		result.Status, result.Reason = certop.Infeasible, certop.ReasonRounding
	}
	tick.Certified = p.Mode == Certify && result.Status == certop.Certified && !p.DryRun
	return tick, err
}

func (p *Port) policingCap(class int) float64 {
	if q := &p.queues[class]; q.flagged {
		return q.FlaggedCap
	}
	return p.queues[class].Cap
}

// meterWritten starts the wait for the next proposal.
func (p *Port) meterWritten(done time.Duration) {
	if p.Plan.Policers != nil {
		p.policing.next = done + p.Plan.Policers.Period
	}
}

// observePolicing tests a meter against the bytes that were counted after it.
func (p *Port) observePolicing(class int, r *reading, reset bool) {
	q := &p.queues[class]
	st, continues := q.stream("counters")
	last := st.last
	st.source, st.last = "counters", *r
	if !continues || reset || last.earliest < p.memory() {
		if r.fields.Has(telemetry.Admitted) {
			p.Void(class, q.arrivalsSeen, r.latest, Unobserved)
		}
		st.overrun = 0
		return
	}
	seconds := max(time.Microsecond, r.latest-last.latest).Seconds()
	if r.fields.Has(telemetry.Offered) {
		q.view.Offered = float64(r.offered-last.offered) / seconds
	}
	if !r.fields.Has(telemetry.Admitted) {
		return
	}
	admitted := float64(r.admitted - last.admitted)
	q.view.Arrivals, q.arrivalsSeen = admitted/seconds, r.earliest
	p.creditService(class, last.latest, r.latest, admitted)
	st.overrun = max(0, st.overrun+admitted-q.line.totals(last.earliest, r.latest).allowed)
	if limit := q.Policer.CapBurst(p.Plan.Packet); st.overrun > limit {
		st.overrun = limit
		p.Void(class, last.earliest, r.latest, Tracking)
	}
}

// covered reports whether samples have told all that a verdict on a queue needs, up to t.
func (p *Port) covered(q *queueState, t time.Duration) bool {
	if p.Plan.Policers != nil {
		// With no counter to wait for, a tick still has to end.
		return p.now >= t && (p.Plan.Switch.Pipeline.Admitted == "" || q.arrivalsSeen >= t)
	}
	return q.depthSeen >= t && (!q.watched() || q.arrivalsSeen >= t)
}
