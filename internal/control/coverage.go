package control

import (
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/telemetry"
)

// coverage is how far a queue's tests have got. A tick is valid only if every test
// that it needs has covered all of it, from whichever sources.
type coverage struct {
	tested [plan.Tests]time.Duration
	// shown is every field that a sample has had.
	shown telemetry.Fields
}

func (p *Port) needs(q *queueState, t plan.Test) bool {
	return t.Needed(q.Queue, q.shown)
}

// cover records the tests that were made between a stream's last reading and r. Where
// the stream takes one up, the time for which no stream made it is unobserved.
func (p *Port) cover(class int, st *stream, r *reading, fields telemetry.Fields) (gap bool) {
	q := &p.queues[class]
	for t := range plan.Tests {
		made := t.Allows(fields)
		if made && !st.testing[t] && q.tested[t] < st.last.latest && p.needs(q, t) {
			gap = true
			p.Void(class, q.tested[t], st.last.latest, Unobserved)
		}
		if st.testing[t] = made; made {
			q.tested[t] = max(q.tested[t], r.earliest)
		}
	}
	return gap
}

// covered reports whether samples have told all that a verdict on a queue needs, up to end.
func (p *Port) covered(q *queueState, end time.Duration) bool {
	for t := range plan.Tests {
		if q.tested[t] < end && p.needs(q, t) {
			return false
		}
	}
	return q.depthSeen >= end || p.Plan.Policers != nil
}

// Missing names the counters for want of which a tick that is being settled is unobserved.
// It is empty if they did come, after a reset or a gap.
func (p *Port) Missing(tick *Tick) string {
	var absent, apart telemetry.Fields
	for i := range p.queues {
		q, wanted, coming := &p.queues[i], telemetry.Fields(0), telemetry.Fields(0)
		for t := range plan.Tests {
			if q.tested[t] < tick.End && p.needs(q, t) {
				wanted |= t.Counters()
			}
		}
		if wanted != 0 && p.Plan.Policers != nil {
			return "admitted"
		}
		for _, st := range q.streams {
			if st.last.latest >= tick.End {
				coming |= st.last.fields
			}
		}
		absent, apart = absent|wanted&^coming, apart|wanted
	}
	if absent == 0 && apart != 0 {
		return plan.CounterNames(apart) + " in one reading"
	}
	return plan.CounterNames(absent)
}
