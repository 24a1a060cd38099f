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

// observePolicing tests a meter against the bytes that got past it. Without a count of
// those, what was offered and not counted as shed is the most that they can be.
func (p *Port) observePolicing(class int, r *reading, reset bool) {
	q := &p.queues[class]
	st, continues := q.stream("counters")
	if !continues || reset || st.last.earliest < p.memory() {
		*st = stream{source: "counters", last: *r}
		return
	}
	last := st.last
	both, seconds := r.fields&last.fields, max(time.Microsecond, r.latest-last.latest).Seconds()
	admitted, limit, cause := float64(r.admitted-last.admitted), q.Policer.CapBurst(p.Plan.Packet), Tracking
	if both.Has(telemetry.Offered) {
		q.view.Offered = float64(r.offered-last.offered) / seconds
	}
	if both.Has(telemetry.Offered) && !both.Has(telemetry.Admitted) {
		shed := float64(r.shed - last.shed)
		admitted, both = float64(r.offered-last.offered)-shed, both|telemetry.Admitted
		// The two are read one after the other, and shedding goes on in between.
		if limit += shed / seconds * (r.latest - r.earliest + last.latest - last.earliest).Seconds(); !both.Has(telemetry.Shed) {
			cause = Unobserved
		}
	}
	p.cover(class, st, r, both)
	if st.last = *r; !both.Has(telemetry.Admitted) {
		return
	}
	q.view.Arrivals = max(0, admitted) / seconds
	p.creditService(class, last.latest, r.latest, max(0, admitted))
	if st.overrun = max(0, st.overrun+admitted-q.line.totals(last.earliest, r.latest).allowed); st.overrun > limit {
		st.overrun = limit
		p.Void(class, last.earliest, r.latest, cause)
	}
}
