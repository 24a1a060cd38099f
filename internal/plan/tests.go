package plan

import (
	"slices"
	"strings"

	"github.com/p4cert/p4cert/telemetry"
)

// Test is one of the comparisons between two readings of a queue.
type Test int

// The tests.
const (
	// ArrivalsTest holds admitted bytes to the envelope, or to the meter where there are only meters.
	ArrivalsTest Test = iota
	// ServiceTest holds sent bytes to the weight and the ceiling.
	ServiceTest
	DropsTest
	AlarmsTest
	// Tests is their number.
	Tests
)

// counters lists what each test is made from, where the switch has no count of admitted bytes.
var counters = [Tests]telemetry.Fields{
	ArrivalsTest: telemetry.Depth | telemetry.Sent | telemetry.Dropped,
	ServiceTest:  telemetry.Depth | telemetry.Sent,
	DropsTest:    telemetry.Dropped,
	AlarmsTest:   telemetry.Alarms,
}

// Counters is what t is made from.
func (t Test) Counters() telemetry.Fields { return counters[t] }

// Allows reports whether readings with these fields suffice for t.
func (t Test) Allows(fields telemetry.Fields) bool {
	return fields.Has(counters[t]) || t == ArrivalsTest && fields.Has(telemetry.Admitted)
}

// Needed reports whether q's promises rest on t, given every field that samples have shown.
func (t Test) Needed(q *Queue, shown telemetry.Fields) bool {
	switch {
	case q.port.Policers != nil:
		return t == ArrivalsTest
	case t == ArrivalsTest:
		return !q.Unbounded()
	case t == DropsTest:
		return !q.Overflows()
	}
	return t == ServiceTest || shown.Has(telemetry.Alarms)
}

// CounterNames lists fields in words.
func CounterNames(fields telemetry.Fields) string {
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
func (p *Port) NeverValid() string {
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
		for t := range Tests {
			if has := sw.GNMIProfile.Fields(); t.Needed(&p.Queues[i], 0) && !t.Allows(has) {
				return "no tick can be valid, since the promises to " + p.Queues[i].Name + " rest on a counter that gnmi_profile lacks; add " + CounterNames(counters[t]&^has)
			}
		}
	}
	return ""
}
