// Package report describes a run, and prints it.
package report

import (
	"fmt"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// Report is the outcome of one run. The counts of ticks are the agents'; all
// else is from the switches' side.
type Report struct {
	Mode     control.Mode `json:"mode"`
	Proposer string       `json:"proposer"`
	Seconds  float64      `json:"seconds"`
	control.Summary
	// PromisesBroken counts each promise once for every tick in which it was
	// broken, valid or not. Broken divides that by what was promised, and
	// BrokenAs among standing, leased and watched promises.
	PromisesBroken    uint64 `json:"promises_broken"`
	Broken            Broken `json:"broken,omitempty"`
	BrokenAs          Broken `json:"broken_as,omitempty"`
	FalseCertificates int    `json:"false_certificates"`
	// ThroughputBps is in bits per second over all certified ports, and
	// Utilisation is the share in use of the busiest.
	ThroughputBps float64 `json:"throughput_bps"`
	Utilisation   float64 `json:"utilisation"`
	Queues        []Queue `json:"queues"`
	Flows         []Flow  `json:"flows,omitempty"`
	// Contracts and Refused are the agents' account of their neighbours.
	Contracts []Contract                   `json:"contracts,omitempty"`
	Refused   map[contract.RefusalKind]int `json:"contracts_refused,omitempty"`
}

// Queue is what became of one class on one port. Sizes are bytes.
type Queue struct {
	Switch string `json:"switch"`
	Port   int    `json:"port"`
	Class  string `json:"class"`
	plan.Footing
	QMax        float64 `json:"q_max"`
	PeakBacklog uint64  `json:"peak_backlog"`
	// Packets still queued at the end count with their age by then.
	DelayP99Ms float64 `json:"delay_p99_ms"`
	DelayMaxMs float64 `json:"delay_max_ms"`
	// DelayBoundMs is null where none is promised.
	DelayBoundMs   *float64 `json:"delay_bound_ms"`
	DeliveredBytes uint64   `json:"delivered_bytes"`
	// DroppedBytes were either shed by a meter or dropped from a full buffer.
	DroppedBytes     uint64 `json:"dropped_bytes"`
	ShedBytes        uint64 `json:"shed_bytes"`
	TailDroppedBytes uint64 `json:"tail_dropped_bytes"`
	// PolicedBytes is the part of ShedBytes that is known to have been beyond the envelope.
	PolicedBytes uint64 `json:"policed_bytes"`
	// LargestFrame is given where the envelope's burst is below a frame that the class's flows send.
	LargestFrame float64 `json:"largest_frame,omitempty"`
	Broken       Broken  `json:"broken,omitempty"`
	OverCapMs    float64 `json:"over_cap_ms"`
	// These count the times that the backlog passed its cap, that the floor's
	// allowance was used up, and that the rate cap's burst was.
	CapOverruns     uint64 `json:"cap_overruns"`
	FloorMisses     uint64 `json:"floor_misses"`
	RateCapOverruns uint64 `json:"rate_cap_overruns"`
}

// Flow is what became of one flow, from host to host.
type Flow struct {
	Class          string  `json:"class"`
	From           string  `json:"from"`
	To             string  `json:"to"`
	SentBytes      uint64  `json:"sent_bytes"`
	DeliveredBytes uint64  `json:"delivered_bytes"`
	DelayP99Ms     float64 `json:"delay_p99_ms"`
	DelayMaxMs     float64 `json:"delay_max_ms"`
	// DelayBoundMs is null where none is promised.
	DelayBoundMs *float64   `json:"delay_bound_ms"`
	Promise      *plan.Kind `json:"promise"`
	Broken       Broken     `json:"broken,omitempty"`
}

// Broken gives, for each name under which a promise was broken, the number of ticks in which it was.
type Broken map[string]uint64

// Total adds up all kinds.
func (b Broken) Total() (n uint64) {
	for _, ticks := range b {
		n += ticks
	}
	return n
}

func (b *Broken) add(counts truth.Counts) {
	for kind, ticks := range counts {
		b.count(truth.Kind(kind), ticks)
	}
}

func (b *Broken) count(name fmt.Stringer, ticks uint64) {
	if ticks > 0 {
		if *b == nil {
			*b = Broken{}
		}
		(*b)[name.String()] += ticks
	}
}

// Witness has seen what became of the traffic.
type Witness interface {
	// Queue fills in a queue's bytes, and returns its delays. DroppedBytes
	// gets only what was neither shed nor dropped from a full buffer.
	Queue(sw *config.Switch, id queue.ID, entry *Queue) *truth.Histogram
	// Flow does the same for a flow, by its position in the topology.
	Flow(index int, entry *Flow) *truth.Histogram
}

// New reports the switches' side of a run whose traffic has lasted for elapsed.
// The caller adds the agents' side.
func New(j *judge.Judge, w Witness, elapsed time.Duration) *Report {
	r := &Report{Seconds: max(elapsed, time.Microsecond).Round(time.Microsecond).Seconds(), Summary: control.NewSummary()}
	for _, sw := range j.Switches {
		for _, p := range sw.Plans {
			var rate float64
			for i := range p.Queues {
				q := newQueue(p, &p.Queues[i], sw.Queues[p.Queues[i].ID], w)
				for broken, ticks := range sw.Queues[p.Queues[i].ID].Broken() {
					r.Broken.count(truth.Kind(broken), ticks)
					r.BrokenAs.count(judge.KindOf(p, &p.Queues[i], truth.Kind(broken)), ticks)
				}
				r.Queues, rate = append(r.Queues, q), rate+float64(q.DeliveredBytes)/r.Seconds
			}
			r.ThroughputBps += float64(int64(8 * rate))
			r.Utilisation = max(r.Utilisation, float64(int(1e4*rate/p.Rate))/1e4)
		}
		for _, limit := range sw.Limits {
			r.Broken.add(limit.Broken())
			r.BrokenAs.count(plan.Standing, limit.Broken().Total())
		}
	}
	for i, flow := range j.Topology.Traffic {
		f := Flow{Class: j.Topology.Classes[flow.Class].Name, From: flow.From.Name, To: flow.To.Name, DelayBoundMs: units.OptionalMilliseconds(j.Flows[i].Bound)}
		f.DelayP99Ms, f.DelayMaxMs = delays(w.Flow(i, &f))
		f.Broken.add(j.Flows[i].Broken())
		r.Broken.add(j.Flows[i].Broken())
		if r.BrokenAs.count(j.Flows[i].Kind, f.Broken.Total()); f.DelayBoundMs != nil {
			f.Promise = &j.Flows[i].Kind
		}
		r.Flows = append(r.Flows, f)
	}
	r.PromisesBroken, r.FalseCertificates = r.Broken.Total(), j.FalseCertificates()
	return r
}

func newQueue(p *plan.Port, planned *plan.Queue, record *truth.Queue, w Witness) Queue {
	q := Queue{Switch: p.Switch.Name, Port: planned.ID.Port, Class: planned.Name, Footing: planned.Footing(), QMax: record.Promise.Backlog, DelayBoundMs: units.OptionalMilliseconds(record.Bound)}
	q.DelayP99Ms, q.DelayMaxMs = delays(w.Queue(p.Switch, planned.ID, &q))
	q.DroppedBytes += q.ShedBytes + q.TailDroppedBytes
	q.PeakBacklog, q.CapOverruns, q.OverCapMs = record.Peak, record.Overruns, units.Milliseconds(record.Over)
	q.FloorMisses, q.RateCapOverruns = record.Misses()
	q.Broken.add(record.Broken())
	if e := planned.Envelope; e.Enforce && e.Burst > 0 && slices.ContainsFunc(p.Topology.Traffic, func(f config.Flow) bool {
		return f.Class == planned.ID.Class && float64(f.Packet) > e.Burst
	}) {
		q.LargestFrame = e.Burst
	}
	return q
}

func delays(h *truth.Histogram) (p99, most float64) {
	return units.Milliseconds(h.Quantile(0.99)), units.Milliseconds(h.Max())
}

// Queue returns the first entry for a class, or nil.
func (r *Report) Queue(class string) *Queue {
	for i := range r.Queues {
		if r.Queues[i].Class == class {
			return &r.Queues[i]
		}
	}
	return nil
}

// ValidShare is the share of ticks that were valid.
func (r *Report) ValidShare() float64 { return float64(r.Valid) / float64(max(1, r.Ticks)) }
