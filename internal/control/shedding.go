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

// drainFlagged eases the drift rule for a best-effort class whose flag leaves it too little
// service above its floor to meet it. Its meter is held at that floor, so there is no refill to make up for.
func (p *Port) drainFlagged(q *queueState, class *certop.Class) {
	if !q.flagged || q.Discipline != plan.BestEffort || q.Floor == 0 || !(class.Backlog >= class.QHi && class.Envelope > 0) {
		return
	}
	served := p.kappa.value * (class.Cap*p.Plan.Rate - p.Plan.RateStep/2) * p.Plan.Tick.Seconds()
	if spare := served + class.ShedCap - class.Envelope; spare < class.Epsilon {
		class.Epsilon, class.Shed = max(0, spare-p.Plan.RateStep/2*p.Plan.Tick.Seconds()), class.ShedCap
	}
}

// closeGate sets the shed meter that keeps q's cap, and returns how much it sheds.
func (p *Port) closeGate(q *queueState, class *certop.Class, service, shed float64) float64 {
	certifying, burst := p.Mode == Certify, q.ShedBurst(q.envelope)
	if certifying && !math.IsNaN(class.Envelope) { // what isn't served is shed, even without a certificate
		shed = max(shed, min(class.ShedCap, class.Envelope-p.kappa.value*service))
	}
	// Opening the meter lets in a whole burst, so it stays closed until the
	// queue has drained. Otherwise a proposer could pump the queue up by
	// shedding on every other tick.
	q.gated = shed >= 1 || q.gated && certifying && !(class.Backlog < class.QHi) && class.ShedCap > 0
	admit := class.Envelope - shed
	q.prepaid = false
	switch roomy := q.GateBurst(q.envelope, q.fluid+q.line[len(q.line)-1].gateBurst); {
	case !q.gated:
	case certifying && roomy > burst && (class.Shed < 1 || !q.OwedNothing()):
		burst = roomy
	case certifying && q.PassesBursts(q.envelope): // there is no room for refills, so it is held at one rate
		shed, admit = class.ShedCap, class.Envelope-class.ShedCap
	case q.OwedNothing() && (q.view.Backlog > burst || admit < 1):
		// The refill by a write is taken from what it is to admit. An unchanged meter
		// gets none, so a queue that has run dry is given the whole rate.
		burst = min(burst, admit)
		admit, q.prepaid = admit-burst, true
	}
	q.gate = queue.Bucket{Rate: int64(admit/p.Plan.Tick.Seconds() + 1e-3), Burst: int64(burst)}
	return shed
}

// setting puts one class's action into the switch's terms, and has shed say what the meter then does.
func (p *Port) setting(q *queueState, class *certop.Class, service float64, shed *float64) queue.Setting {
	limit := p.rateCap(q)
	if (p.Mode == Direct || p.Mode == Monitor) && q.Discipline != plan.Priority {
		limit = 1
	}
	setting := q.Setting(service, limit)

	if q.ShedsByMeter() {
		*shed = p.closeGate(q, class, service, *shed)
	} else {
		// What the operator sheds of its own accord is left to the queue's limit.
		q.gated = *shed >= 1 && (q.Discipline == plan.BestEffort || p.Mode != Certify)
	}
	if q.gated {
		setting.Shed = queue.Meter{Set: true, Limit: q.gate}
	}
	if q.ECN && p.Mode == Certify && q.view.Backlog >= q.DriftThreshold*q.Hold(q.envelope)/4 {
		markBeyond(&setting.Shed, queue.Bucket{Rate: setting.Weight / 2, Burst: int64(q.ShedBurst(q.envelope))}, p.Plan.Rate)
	}
	return setting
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
