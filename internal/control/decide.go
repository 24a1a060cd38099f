package control

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

var errOverfull = errors.New("a backlog may already be above its cap")

// Decide chooses the action for the current tick, once. The proposal gives each
// class a rate and a rate to shed, in bytes per second; shed may be nil. The
// Tick stays valid until it has been settled.
func (p *Port) Decide(rates, shed []float64) (*Tick, error) {
	tick := p.begin(int64(p.now / p.Plan.Tick))
	if p.Plan.Policers != nil {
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
		tick.Settings[i] = p.setting(&p.queues[i], class, result.Service[i], result.Shed[i])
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

	fluid := math.NaN()
	if q.bounded && q.Unbounded() {
		fluid = q.view.Backlog
	} else if q.bounded {
		b := q.bound
		q.line.advance(&b, p.now)
		fluid = q.line.advance(&b, tick.Start+p.Plan.Lag()).fluid
	}
	q.Compile(envelope, fluid, class)
	if !q.bounded {
		class.MinRemoval = 0
	}
	if !known && !q.Unbounded() {
		class.Envelope, class.ShedCap, class.MinRemoval = math.NaN(), 0, 0
	}
	// The slack absorbs floating-point error in a bound held exactly at its cap.
	if class.Backlog > class.QMax+1e-6 {
		tick.Overfull = true
	}
	// A full queue loses no more than it may only if the weight already in force serves
	// the rest. The last tick's action has seen to that, if it was certified and landed.
	if lag := p.Plan.Lag(); p.landed < tick.Start && q.Overflows() && !q.Unbounded() && class.Backlog >= class.QMax {
		owed := (class.Envelope - class.ShedCap) * float64(lag) / float64(p.Plan.Tick)
		tick.Overfull = tick.Overfull || q.line.totals(tick.Start, tick.Start+lag).service < owed-1
	}
}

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

// refillShare is the most of a port that refills may add when a proposer sheds ever more.
const refillShare = 0.05

// steadyGate turns the shedding that a proposer asks for into a meter whose bucket
// passes the class's bursts. Each write refills that bucket, so the meter opens further
// at once but closes further only now and then. It never sheds more than is asked.
func (p *Port) steadyGate(q *queueState, class *certop.Class) {
	if class.Shed < 1 {
		return
	}
	seconds := p.Plan.Tick.Seconds()
	wanted, held := (class.Envelope-class.Shed)/seconds, float64(q.gate.Rate)
	if !q.gated || wanted >= held+1 || p.now >= q.tighten && wanted < 0.99*held {
		burst := max(q.envelope.Burst, 2*p.Plan.Packet)
		if q.Floor > 0 { // it must not cut what the queue would have served at the floor
			burst = max(burst, q.QMax)
		}
		q.gate = queue.Bucket{Rate: int64(math.Ceil(wanted - 1e-3)), Burst: int64(min(burst, openBurst-1))}
		q.tighten = p.now + time.Duration(burst/(refillShare*p.Plan.Rate)*float64(time.Second))
	}
	class.Shed = min(class.ShedCap, max(0, class.Envelope-float64(q.gate.Rate)*seconds))
}

// drainFlagged lets a best-effort class meet the drift rule by shedding, where
// its flag leaves it too little service above its floor to do so.
func (p *Port) drainFlagged(q *queueState, class *certop.Class) {
	if !q.flagged || q.Discipline != plan.BestEffort || q.Floor == 0 || !(class.Backlog >= class.QHi && class.Envelope > 0) {
		return
	}
	seconds := p.Plan.Tick.Seconds()
	served := p.kappa.value * (class.Cap*p.Plan.Rate - p.Plan.RateStep) * seconds
	if served+class.ShedCap >= class.Envelope+class.Epsilon {
		return
	}
	// The meter is held at one rate, so there is no refill to make up for. What
	// service can't give of the margin comes out of the floor, so that is kept small.
	floor := q.Floor * p.Plan.Rate * seconds
	class.Epsilon = min(q.DriftMargin*p.Plan.Rate*seconds, max(served-floor, floor/100))
	class.ShedCap = min(class.Envelope, max(class.ShedCap, class.Envelope+class.Epsilon-served))
	class.Shed = class.ShedCap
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

// setting puts one class's action into the switch's terms.
func (p *Port) setting(q *queueState, class *certop.Class, service, shed float64) queue.Setting {
	limit := p.rateCap(q)
	if (p.Mode == Direct || p.Mode == Monitor) && q.Discipline != plan.Priority {
		limit = 1
	}
	setting := q.Setting(service, limit)

	burst := p.Plan.ShedBurst(q.envelope)
	if q.ShedsByMeter() {
		// Opening the meter lets in a whole burst, so it stays closed until the
		// queue has drained. Otherwise a proposer could pump the queue up by
		// shedding on every other tick.
		q.gated = shed >= 1 || q.gated && p.Mode == Certify && class.Backlog >= class.QHi && class.ShedCap > 0
		admit := class.Envelope - shed
		if q.gated && q.paysForRefill(admit, burst) {
			burst = min(burst, admit)
			admit -= burst
		}
		q.gate = queue.Bucket{Rate: int64(admit / p.Plan.Tick.Seconds()), Burst: int64(burst)}
	} else {
		// What the operator sheds of its own accord is left to the queue's limit.
		q.gated = shed >= 1 && (q.Discipline == plan.BestEffort || p.Mode != Certify)
	}
	if q.gated {
		setting.Shed = queue.Meter{Set: true, Limit: q.gate}
	}
	if q.ECN && p.Mode == Certify && q.view.Backlog >= q.DriftThreshold*q.Hold(q.envelope)/4 {
		markBeyond(&setting.Shed, queue.Bucket{Rate: setting.Weight / 2, Burst: int64(burst)}, p.Plan.Rate)
	}
	return setting
}

// paysForRefill reports whether the shed meter's refill by a write is taken from
// what it is to admit. An unchanged meter gets no refill, so a queue that has
// run dry is given the whole rate.
func (q *queueState) paysForRefill(admit, burst float64) bool {
	return q.ShedsByMeter() && q.OwedNothing() && (q.view.Backlog > burst || admit < 1)
}

// markBeyond has meter mark what exceeds budget. Marked bytes still join the
// queue, so no bound counts on it.
func markBeyond(meter *queue.Meter, budget queue.Bucket, portRate float64) {
	if !meter.Set {
		*meter = queue.Meter{Set: true, Limit: queue.Bucket{Rate: int64(64 * portRate), Burst: openBurst}}
	}
	meter.Mark = queue.Bucket{Rate: min(budget.Rate, meter.Limit.Rate), Burst: min(budget.Burst, meter.Limit.Burst)}
}

// openBurst is the bucket of a shed meter that is set only to mark.
const openBurst = 1 << 30

// Hindrance says, for an operator, what kept an infeasible tick from being certified.
func (p *Port) Hindrance(tick *Tick) string {
	var parts []string
	for i := range p.queues {
		q, class := &p.queues[i], &tick.Problem.Classes[i]
		switch {
		case class.Backlog <= class.QMax+1e-6 && tick.Result.Slack[i] == 0 && tick.Result.FloorShortfall[i] == 0:
		case q.Envelope.Kind == config.Quantile:
			parts = append(parts, fmt.Sprintf("%s's measured envelope of %s doesn't fit; declare one, like {rate: 1Mbit, burst: 3kB}, or raise its max_backlog or max_delay",
				q.Name, units.FormatRate(class.Envelope/p.Plan.Tick.Seconds())))
		case class.Backlog > class.QMax+1e-6:
			parts = append(parts, fmt.Sprintf("%s may hold %s, above the %s that its promises rest on", q.Name, units.FormatSize(class.Backlog), units.FormatSize(class.QMax)))
		default:
			parts = append(parts, q.Name+" needs more than the port has left")
		}
	}
	return strings.Join(parts, "; ")
}
