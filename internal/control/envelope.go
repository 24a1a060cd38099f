package control

import (
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan"
)

// arrivalHistory measures a class's arrivals tick by tick, for a quantile or
// hybrid envelope. It is idle for a token bucket.
type arrivalHistory struct {
	quantile *certop.Quantile
	tick     time.Duration
	// bytes arrived during span, which is less than a tick.
	bytes float64
	span  time.Duration
}

func newArrivalHistory(p *plan.Port, q *plan.Queue) arrivalHistory {
	if q.Envelope.Kind == config.TokenBucket {
		return arrivalHistory{}
	}
	window := max(1, int(q.Envelope.Window/p.Tick))
	return arrivalHistory{quantile: certop.NewQuantile(q.Envelope.Quantile, window), tick: p.Tick}
}

func (h *arrivalHistory) add(bytes float64, span time.Duration) {
	if h.quantile == nil {
		return
	}
	h.bytes += bytes
	h.span += span
	// Samples jitter, so nearly a tick counts as one.
	if h.span >= h.tick*9/10 {
		h.quantile.Observe(h.bytes / h.span.Seconds())
		h.bytes, h.span = 0, 0
	}
}

// currentEnvelope returns the bound on q's arrivals for the tick being decided.
func (p *Port) currentEnvelope(q *queueState) (plan.Envelope, bool) {
	own, ok := p.ownEnvelope(q)
	// Where nothing is certified, the plan's figures serve for alarms and advice.
	missing := q.inflow.Missing && p.Mode == Certify && !p.DryRun
	return p.Plan.Join(own, q.inflow.Bucket), ok && !missing
}

func (p *Port) ownEnvelope(q *queueState) (plan.Envelope, bool) {
	declared := q.Own()
	if q.history.quantile == nil || q.Tight {
		return declared, true
	}
	rate, measured := q.history.quantile.Value()
	margin := q.Headroom()
	if q.Envelope.Kind == config.Quantile {
		return p.Plan.Measured(rate + margin), measured
	}
	// Near its limit a hybrid is no tighter than the token bucket, which then applies.
	rate = certop.Hybrid(rate, margin, q.Envelope.MinRate, declared.Rate)
	narrower := p.Plan.Measured(rate)
	if !measured || rate >= declared.Rate || p.Plan.Burst(narrower) > p.Plan.Burst(declared)+(declared.Rate-rate)*p.Plan.Tick.Seconds() {
		return declared, true
	}
	// Its own burst may be the larger, and check has passed the cap only for the declared one.
	if q.Hold(p.Plan.Join(narrower, q.Inflow)) <= q.Hold(q.Declared())/2 {
		return declared, true
	}
	return narrower, true
}
