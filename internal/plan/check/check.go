// Package check says what a topology guarantees, or why it can't.
package check

import (
	"math"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

// Result is the outcome for a whole topology. Rates are bits per second and
// sizes are bytes.
type Result struct {
	File string `json:"file"`
	// OK says that the certificate can be met on every tick of every port.
	OK        bool       `json:"ok"`
	TickMs    float64    `json:"tick_ms"`
	Ports     []Port     `json:"ports"`
	Conflicts []Conflict `json:"conflicts"`
	// Advice has the ways found to remove them all.
	Advice []Advice `json:"advice,omitempty"`
	// Network is there if the topology has contracts.
	Network *Network `json:"network,omitempty"`
	// Sorting says how traffic gets its class, where that takes more than its DSCP.
	Sorting []string `json:"sorting,omitempty"`
}

// Port is what one certified port guarantees, if it is OK.
type Port struct {
	Switch    string        `json:"switch"`
	Port      int           `json:"port"`
	Target    config.Target `json:"target"`
	OK        bool          `json:"ok"`
	RateBps   float64       `json:"rate_bps"`
	Kappa     float64       `json:"kappa"`
	Allowance float64       `json:"allowance"`
	// Policing marks a port with meters only. Its classes have no guaranteed
	// rate, backlog cap or buffer, and those keys are zero.
	Policing bool `json:"policing,omitempty"`
	// AverageBacklogBound is the paper's bound on the long-run mean of the port's
	// total backlog. It is null where there is none.
	AverageBacklogBound *float64 `json:"average_backlog_bound"`
	Classes             []Class  `json:"classes"`
	Warnings            []string `json:"warnings,omitempty"`
}

// Class is what one class is guaranteed on a port.
type Class struct {
	Class string `json:"class"`
	plan.Footing
	GuaranteedRateBps float64 `json:"guaranteed_rate_bps"`
	// LargestFrame is given where the envelope's burst is below max_packet. No larger frame gets through.
	LargestFrame float64 `json:"largest_frame,omitempty"`
	Priority     bool    `json:"priority,omitempty"`
	FloorBps     float64 `json:"floor_bps"`
	CapBps       float64 `json:"cap_bps"`
	QMax         float64 `json:"q_max"`
	Buffer       float64 `json:"buffer"`
	// DelayBoundMs is null where none is promised.
	DelayBoundMs *float64 `json:"delay_bound_ms"`
	// Under policing, traffic within this rate and burst is never refused.
	NeverRefusedBps float64 `json:"never_refused_bps,omitempty"`
	MeterBurst      float64 `json:"meter_burst,omitempty"`
}

// Topology checks every certified port of t.
func Topology(t *config.Topology) *Result {
	r := &Result{File: t.File, TickMs: units.Milliseconds(t.Tick), Conflicts: []Conflict{}, Sorting: sorting(t)}
	plans := slices.Concat(plan.All(t)...)
	r.Ports = make([]Port, len(plans))
	failures := inBatches(len(plans), func(from, to int) (failed []*plan.Port) {
		for i := from; i < to; i++ {
			if r.Ports[i] = describe(plans[i], Feasible(plans[i])); !r.Ports[i].OK {
				failed = append(failed, plans[i])
			}
		}
		return failed
	})
	for _, p := range slices.Concat(failures...) {
		r.Conflicts = append(r.Conflicts, examined{p}.allConflicts()...)
	}
	if len(plans) > 0 && plans[0].Network != nil {
		r.Network = describeNetwork(plans[0].Network, r.Ports)
	}
	r.OK = len(r.Conflicts) == 0
	return r
}

func describe(p *plan.Port, ok bool) Port {
	bits := func(rate float64) float64 { return math.Round(8 * rate) }
	port := Port{
		Switch: p.Switch.Name, Port: p.Config.Number, Target: p.Switch.Target, OK: ok,
		RateBps: bits(p.Rate), Kappa: p.Kappa, Allowance: p.Allowance, Policing: p.Policers != nil,
	}
	if !ok {
		port.Classes = []Class{}
		return port
	}
	if bound := math.Ceil(p.AverageBacklogBound()); !math.IsInf(bound, 0) && !math.IsNaN(bound) && !port.Policing {
		port.AverageBacklogBound = &bound
	}
	port.Warnings, port.Classes = Warnings(p), make([]Class, 0, len(p.Queues))
	for i := range p.Queues {
		q := &p.Queues[i]
		promise, largest := q.Promise(), 0.0
		if (examined{p}).refusesFullFrames(q) {
			largest = q.Envelope.Burst
		}
		port.Classes = append(port.Classes, Class{
			Class: q.Name, Footing: q.Footing(), Priority: q.Priority, LargestFrame: largest, GuaranteedRateBps: bits(promise.Rate), FloorBps: bits(promise.Floor), CapBps: bits(promise.Cap),
			QMax: promise.Backlog, Buffer: q.Buffer, DelayBoundMs: units.OptionalMilliseconds(promise.Delay),
			NeverRefusedBps: bits(q.Policer.Protected), MeterBurst: q.Policer.Burst,
		})
	}
	return port
}
