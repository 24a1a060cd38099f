package report

import (
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

// Report is the outcome of one run. The counts of ticks are the agents'; all
// else is from the switches' side.
type Report struct {
	Mode     control.Mode `json:"mode"`
	Proposer string       `json:"proposer"`
	Seconds  float64      `json:"seconds"`
	control.Summary
	FalseCertificates int `json:"false_certificates"`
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
	Switch      string  `json:"switch"`
	Port        int     `json:"port"`
	Class       string  `json:"class"`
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
	// These count broken promises on any tick, valid or not.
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
}

// NewQueue returns the part of q's entry that the plan gives.
func NewQueue(p *plan.Port, q *plan.Queue) Queue {
	promise := q.Promise()
	return Queue{Switch: p.Switch.Name, Port: q.ID.Port, Class: q.Name, QMax: promise.Backlog, DelayBoundMs: units.OptionalMilliseconds(promise.Delay)}
}

// AddPort adds a port's queues to r, whose Seconds must be set.
func (r *Report) AddPort(p *plan.Port, queues []Queue) {
	var rate float64
	for _, q := range queues {
		rate += float64(q.DeliveredBytes) / r.Seconds
	}
	r.ThroughputBps += float64(int64(8 * rate))
	r.Utilisation = max(r.Utilisation, float64(int(1e4*rate/p.Rate))/1e4)
	r.Queues = append(r.Queues, queues...)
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

// Violations counts the promises broken on any tick, valid or not.
func (r *Report) Violations() (n uint64) {
	for _, q := range r.Queues {
		n += q.CapOverruns + q.FloorMisses + q.RateCapOverruns
	}
	return n
}

// ValidShare is the share of ticks that were valid.
func (r *Report) ValidShare() float64 { return float64(r.Valid) / float64(max(1, r.Ticks)) }
