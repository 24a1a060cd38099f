package control

import (
	"math"
	"slices"
	"time"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/queue"
)

// Wrote records that tick's Settings were written between start and done, with
// one result for each class.
func (p *Port) Wrote(tick *Tick, start, done time.Duration, results []writes.Result, receipt writes.Receipt) {
	tick.Confirmed, tick.Landed = done, !slices.ContainsFunc(results, func(r writes.Result) bool { return r.Err != nil })
	p.allowForLapse(done)
	if receipt.Opened {
		p.allowForHoldSafe(start)
	}
	p.linkWritten(tick)
	// An earlier agent's lease ends only once one of ours has taken its place.
	if p.lease.ends != never || tick.Landed {
		p.lease.ends = p.leaseEnd(tick.Start)
	}
	for i, result := range results {
		q, setting := &p.queues[i], &tick.Settings[i]
		p.weaken(q, start, setting)
		if result.ShedWritten && closed(setting.Shed) {
			q.line.since(done)[0].refill += float64(setting.Shed.Limit.Burst)
		}
		if result.ContractWritten {
			p.meterWritten(done)
			// Before this write the meter may have let anything in.
			q.trusted, q.bounded = never, false
		}
		if result.Err != nil || done > tick.Start+p.Plan.Switch.WriteDeadline {
			tick.Causes |= Late
			tick.ClassCauses[i] |= Late
		}
		if result.Err == nil {
			p.establish(q, done, setting)
			q.heard, q.trusted, p.lease.lapsed = start, min(q.trusted, done), false
			p.lease.lapses = receipt.Lapses.Sub(p.Origin)
		}
	}
	p.allowForLapse(done)
	if tick.Valid() {
		p.landed = tick.End
	}
}

// lost stops relying on anything that was written.
func (p *Port) lost() {
	p.lease.ends = never
	for i := range p.queues {
		q := &p.queues[i]
		p.weaken(q, q.heard, &queue.Setting{Ceiling: math.MaxInt64})
		p.Void(i, q.heard, never, Late)
		q.trusted, q.bounded = never, false
	}
}

func closed(m queue.Meter) bool { return m.Set && m.Limit.Burst < openBurst }

// weaken records that from t either setting or what came before may be in
// force, part by part.
func (p *Port) weaken(q *queueState, t time.Duration, setting *queue.Setting) {
	service, gateRate, gateBurst := p.relied(q, setting)
	for i, future := 0, q.line.since(t); i < len(future); i++ {
		s := &future[i]
		s.service, s.ceiling = min(s.service, service), max(s.ceiling, float64(setting.Ceiling))
		s.gateRate, s.gateBurst = max(s.gateRate, gateRate), max(s.gateBurst, gateBurst)
	}
}

// establish records that setting was in force at t.
func (p *Port) establish(q *queueState, t time.Duration, setting *queue.Setting) {
	service, gateRate, gateBurst := p.relied(q, setting)
	future := q.line.since(t)
	for i := range future {
		s := &future[i]
		s.ceiling, s.gateRate, s.gateBurst = float64(setting.Ceiling), gateRate, gateBurst
	}
	if old := future[0].service; service > old {
		future = q.line.since(t + p.Plan.RaiseLag(old/p.kappa.value))
	}
	for i := range future {
		future[i].service = service
	}
}

// relied returns what a bound may take from setting.
func (p *Port) relied(q *queueState, setting *queue.Setting) (service, gateRate, gateBurst float64) {
	service = min(p.kappa.value*float64(setting.Weight), q.MostRelied())
	if !closed(setting.Shed) || !q.ShedsByMeter() {
		return service, math.Inf(1), 0
	}
	return service, float64(setting.Shed.Limit.Rate), float64(setting.Shed.Limit.Burst)
}
