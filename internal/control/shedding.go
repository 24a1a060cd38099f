package control

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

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
		q.tighten = p.now + time.Duration(burst/(plan.RefillShare*p.Plan.Rate)*float64(time.Second))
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
		if p.Mode == Certify && !math.IsNaN(class.Envelope) { // what isn't served is shed, even without a certificate
			shed = max(shed, min(class.ShedCap, class.Envelope-p.kappa.value*service))
		}
		q.gated = shed >= 1 || q.gated && p.Mode == Certify && !(class.Backlog < class.QHi) && class.ShedCap > 0
		admit := class.Envelope - shed
		if roomy := q.GateBurst(q.envelope, q.fluid+q.line[len(q.line)-1].gateBurst); roomy > burst && p.Mode == Certify && class.Shed < 1 {
			burst = roomy
		} else if q.gated && q.paysForRefill(admit, burst) {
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
