package control

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

var errOverfull = errors.New("a backlog may already be above its cap")

// Decide chooses the action for the current tick, once. The proposal gives each
// class a rate and a rate to shed, in bytes per second; shed may be nil. The
// Tick stays valid until it has been settled.
func (p *Port) Decide(rates, shed []float64) (*Tick, error) {
	tick := p.begin(int64(p.now / p.Plan.Tick))
	if p.followFlags(); p.Plan.Policers != nil {
		return p.police(tick, rates, shed)
	}
	problem, result := &tick.Problem, &tick.Result
	p.Plan.Problem(problem)
	p.applyParts(problem)
	problem.Kappa = p.kappa.value
	seconds := p.Plan.Tick.Seconds()
	for i := range p.queues {
		class := &problem.Classes[i]
		p.compile(&p.queues[i], tick, class)
		class.Service = min(max(0, rates[i]*seconds), p.link.capacity*seconds)
		if shed != nil {
			class.Shed = min(max(0, shed[i]*seconds), class.ShedCap)
		}
		switch q := &p.queues[i]; {
		case q.Discipline == plan.Priority:
			class.Service = class.MinService
		case q.ShedsByMeter():
			p.drainFlagged(q, class)
		default:
			p.steadyGate(q, class)
		}
	}
	if p.Mode != Certify {
		p.leaveRoomForPriority(problem)
	}

	fits := p.fitLink(problem)
	p.fitShedCaps(problem)

	var err error
	switch p.Mode {
	case Certify:
		if err = p.solver.Certify(problem, result); err != nil {
			err = fmt.Errorf("port %d: %w", tick.Port, err)
			certop.HoldSafe(problem, result)
			result.Status = certop.Infeasible
		}
		if (tick.Overfull || !fits) && result.Status == certop.Certified {
			result.Status, result.Reason = certop.Infeasible, certop.ReasonOverload
		}
		tick.Certified = result.Status == certop.Certified && !p.DryRun
	case Clip:
		certop.Clip(problem, result)
	case Monitor:
		certop.Direct(problem, result)
		tick.Alarm = alarm(tick)
	case Direct:
		certop.Direct(problem, result)
	case Fixed:
		certop.HoldSafe(problem, result)
	}

	// Moves of less than this are rounding.
	noticeable := max(2*problem.ServiceStep, problem.Capacity/1000)
	for i := range p.queues {
		class := &problem.Classes[i]
		tick.Settings[i] = p.setting(&p.queues[i], class, result.Service[i], &result.Shed[i])
		if math.Abs(result.Service[i]-class.Service) > noticeable || math.Abs(result.Shed[i]-class.Shed) > noticeable {
			tick.Corrected = true
		}
	}
	p.roundMeters(tick)
	return tick, err
}

// compile gives class the envelope, backlog bound and cap of q for tick.
func (p *Port) compile(q *queueState, tick *Tick, class *certop.Class) {
	class.Cap = p.rateCap(q)
	envelope, known := p.currentEnvelope(q)
	if p.DryRun {
		envelope.Watched = 0 // there is no verdict to wait for
	}
	q.envelope = envelope
	tick.Local = tick.Local || q.inflow.Local
	burst := p.Plan.Burst(envelope)
	if last := q.line[len(q.line)-1]; last.rate != envelope.Rate || last.burst != burst {
		// The envelope covers the whole tick, the part that has passed included.
		for i, future := 0, q.line.since(max(tick.Start, q.bound.at+1)); i < len(future); i++ {
			future[i].rate, future[i].burst = envelope.Rate, burst
		}
	}

	fluid, deficit := math.NaN(), 0.0
	if q.bounded && q.Unbounded() {
		fluid = q.view.Backlog
	} else if q.bounded {
		b := q.bound
		q.line.advance(&b, p.now)
		deficit = p.deficit(q, tick, q.line.advance(&b, p.now).fluid) // the peak of that one moment
		fluid = q.line.advance(&b, tick.Start+p.Plan.Lag()).fluid
	}
	q.Compile(envelope, fluid, deficit, class)
	// The least weight is a bound like the floor, which holds even on a tick that is not certified.
	// Those of hold-safe fit together.
	if p.Mode == Certify || p.Mode == Fixed {
		least := min(q.LeastWeight(envelope, deficit, p.kappa.value), float64(q.holdSafe.Weight))
		class.MinService = max(class.MinService, least*p.Plan.Tick.Seconds())
	}
	q.fluid = fluid
	if !q.bounded {
		class.MinRemoval = 0
	}
	if !known && !q.Unbounded() {
		class.Envelope, class.ShedCap, class.MinRemoval = math.NaN(), 0, 0
	}
	if overfull(class) {
		tick.Overfull = true
	}
	// A full queue loses no more than it may only if the weight already in force serves
	// the rest. The last tick's action has seen to that, if it was certified and landed.
	if lag := p.Plan.Lag(); p.landed < tick.Start && q.Overflows() && !q.Unbounded() && class.Backlog >= class.QMax {
		owed := (class.Envelope - class.ShedCap) * float64(lag) / float64(p.Plan.Tick)
		tick.Overfull = tick.Overfull || q.line.totals(tick.Start, tick.Start+lag).service < owed-1
	}
}

// overfull allows for floating-point error in a bound that is held exactly at its cap.
func overfull(class *certop.Class) bool { return class.Backlog > class.QMax+1e-6 }

// rateCap is the share of the port that q may use now.
func (p *Port) rateCap(q *queueState) float64 {
	return q.CapNow(q.flagged, p.kappa.value)
}

// leaveRoomForPriority scales a proposal into what the priority classes leave, in
// the modes that would otherwise scale theirs down with the rest.
func (p *Port) leaveRoomForPriority(problem *certop.Problem) {
	left, asked := problem.Capacity, 0.0
	for i := range p.queues {
		if service := problem.Classes[i].Service; p.queues[i].Discipline == plan.Priority {
			left -= service
		} else {
			asked += service
		}
	}
	for i := 0; i < len(p.queues) && left < problem.Capacity && asked > left; i++ {
		if p.queues[i].Discipline != plan.Priority {
			problem.Classes[i].Service *= max(0, left) / asked
		}
	}
}

// alarm says how an action that bypassed the operator breaks the certificate.
func alarm(tick *Tick) error {
	for i := range tick.Problem.Classes {
		if class := &tick.Problem.Classes[i]; math.IsNaN(class.Backlog) || math.IsNaN(class.Envelope) {
			return nil // nothing to judge it by
		}
	}
	if err := certop.Check(&tick.Problem, tick.Result.Service, tick.Result.Shed); err != nil {
		return err
	}
	if tick.Overfull {
		return errOverfull
	}
	return nil
}

// Hindrance says, for an operator, what made a tick INFEASIBLE. It is empty for any other.
func (p *Port) Hindrance(tick *Tick) string {
	if tick.Result.Status != certop.Infeasible {
		return ""
	}
	var parts []string
	for i := range p.queues {
		q, class := &p.queues[i], &tick.Problem.Classes[i]
		switch {
		case class.Backlog <= class.QMax+1e-6 && tick.Result.Slack[i] == 0 && tick.Result.FloorShortfall[i] == 0:
		case q.Envelope.Kind == config.Quantile:
			parts = append(parts, fmt.Sprintf("%s's measured envelope of %s doesn't fit; declare one, like {rate: 1Mbit, burst: 3kB}, or raise its max_backlog or max_delay",
				q.Name, units.FormatRate(class.Envelope/p.Plan.Tick.Seconds())))
		case overfull(class):
			parts = append(parts, fmt.Sprintf("%s may hold %s, above the %s that its promises rest on", q.Name, units.FormatSize(class.Backlog), units.FormatSize(class.QMax)))
		default:
			parts = append(parts, q.Name+" needs more than the port has left")
		}
	}
	return strings.Join(parts, "; ")
}
