package control

import (
	"slices"
	"strings"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/telemetry"
)

// test is one of the comparisons between two readings of a queue.
type test int

const (
	// arrivalsTest holds admitted bytes to the envelope, or to the meter where there are only meters.
	arrivalsTest test = iota
	// serviceTest holds sent bytes to the weight and the ceiling.
	serviceTest
	dropsTest
	alarmsTest
	tests
)

// counters lists what each test is made from, where the switch has no count of admitted bytes.
var counters = [tests]telemetry.Fields{
	arrivalsTest: telemetry.Depth | telemetry.Sent | telemetry.Dropped,
	serviceTest:  telemetry.Depth | telemetry.Sent,
	dropsTest:    telemetry.Dropped,
	alarmsTest:   telemetry.Alarms,
}

// allows reports whether readings with these fields suffice for t.
func (t test) allows(fields telemetry.Fields) bool {
	return fields.Has(counters[t]) || t == arrivalsTest && fields.Has(telemetry.Admitted)
}

// coverage is how far a queue's tests have got. A tick is valid only if every test
// that it needs has covered all of it, from whichever sources.
type coverage struct {
	tested [tests]time.Duration
	// shown is every field that a sample has had.
	shown telemetry.Fields
}

// needs reports whether q's promises rest on t.
func (t test) needs(q *plan.Queue, policing bool, shown telemetry.Fields) bool {
	switch {
	case policing:
		return t == arrivalsTest
	case t == arrivalsTest:
		return !q.Unbounded()
	case t == dropsTest:
		return !q.Overflows()
	}
	return t == serviceTest || shown.Has(telemetry.Alarms)
}

func (p *Port) needs(q *queueState, t test) bool {
	return t.needs(q.Queue, p.Plan.Policers != nil, q.shown)
}

// cover records the tests that were made between a stream's last reading and r. Where
// the stream takes one up, the time for which no stream made it is unobserved.
func (p *Port) cover(class int, st *stream, r *reading, fields telemetry.Fields) (gap bool) {
	q := &p.queues[class]
	for t := range tests {
		made := t.allows(fields)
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
	for t := range tests {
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
		for t := range tests {
			if q.tested[t] < tick.End && p.needs(q, t) {
				wanted |= counters[t]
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
		return counterNames(apart) + " in one reading"
	}
	return counterNames(absent)
}

func counterNames(fields telemetry.Fields) string {
	var names []string
	for field, name := range map[telemetry.Fields]string{telemetry.Alarms: "debt alarms", telemetry.Depth: "depth", telemetry.Dropped: "dropped", telemetry.Sent: "sent"} {
		if fields.Has(field) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, ", ")
}

// NeverValid says why the telemetry in the topology can't confirm any tick of a
// port, and what to add. It is empty if it can.
func NeverValid(p *plan.Port) string {
	sw := p.Switch
	if p.Policers != nil {
		if sw.Pipeline.Admitted == "" && sw.Pipeline.Offered == "" {
			return "no tick can be valid, since no counter shows what the meters admit; add admitted, or offered and shed, to the pipeline's counters"
		}
		return ""
	}
	// Reports of p4cert's own pipeline have every total.
	if sw.GNMIProfile == nil || sw.Pipeline == nil && len(sw.Telemetry) > 1 {
		return ""
	}
	for i := range p.Queues {
		for t := range tests {
			if has := sw.GNMIProfile.Fields(); t.needs(&p.Queues[i], false, 0) && !t.allows(has) {
				return "no tick can be valid, since the promises to " + p.Queues[i].Name + " rest on a counter that gnmi_profile lacks; add " + counterNames(counters[t]&^has)
			}
		}
	}
	return ""
}
