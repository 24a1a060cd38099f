// Package propose is the interface between the agent and the controllers that
// it doesn't trust, and holds the built-in ones.
//
// Sizes are bytes and rates are bytes per second.
package propose

import (
	"context"
	"slices"
)

// Proposer suggests how to share each port. The agent calls Propose once a
// tick, never concurrently, and doesn't wait for it beyond ctx's deadline.
type Proposer interface {
	// Propose must not keep observation after it returns. The agent reads the
	// Proposal only until the next call.
	Propose(ctx context.Context, observation *Observation) (*Proposal, error)
}

// Observation is the state of one switch at the start of a tick.
type Observation struct {
	Switch string `json:"switch"`
	// Tick counts from the agent's start, and TickSeconds is a tick's length.
	Tick        int64   `json:"tick"`
	TickSeconds float64 `json:"tick_seconds"`
	Ports       []Port  `json:"ports"`
	// Refused tells a proposer in the background or in another process why its
	// last proposal was refused. One that the agent calls directly is told
	// through its method Refused(error), if it has one.
	Refused string `json:"refused,omitempty"`
}

// Clone returns a copy of o that shares no memory with it.
func (o *Observation) Clone() *Observation {
	c := *o
	c.Ports = slices.Clone(o.Ports)
	for i := range c.Ports {
		c.Ports[i].Classes = slices.Clone(c.Ports[i].Classes)
	}
	return &c
}

// Port is the state of one certified port.
type Port struct {
	Port     int     `json:"port"`
	Capacity float64 `json:"capacity"`
	// Status is the operator's answer for the last decision. It is empty before
	// the first, and in modes that bypass the operator.
	Status string `json:"status,omitempty"`
	// Classes are in the topology's order, highest priority first.
	Classes []Class `json:"classes"`
}

// Class is the state of one queue.
type Class struct {
	Name string `json:"name"`
	// Backlog is the newest measured depth and MaxBacklog its cap.
	Backlog    float64 `json:"backlog"`
	MaxBacklog float64 `json:"max_backlog"`
	// Arrivals is the rate at which bytes last joined the queue, Offered the
	// rate before the meters, and Envelope the most that the agent assumes.
	Arrivals float64 `json:"arrivals"`
	Offered  float64 `json:"offered"`
	Envelope float64 `json:"envelope"`
	// Floor and Cap are the least and the most that the class can be given now.
	Floor   float64 `json:"floor"`
	Cap     float64 `json:"cap"`
	Flagged bool    `json:"flagged"`
	// Share is the class's weight in the static proposal.
	Share float64 `json:"share"`
	// Rate and Shed are the last executed action. Correction is Rate less what
	// was proposed: how far the proposal was overruled.
	Rate       float64 `json:"rate"`
	Shed       float64 `json:"shed"`
	Correction float64 `json:"correction"`
}

// Proposal suggests an action for the ports of an Observation.
type Proposal struct {
	Ports []PortProposal `json:"ports"`
	// LifetimeSeconds is how long the proposal stands where its proposer isn't
	// asked at every tick, as under package background. Zero means five ticks.
	LifetimeSeconds float64 `json:"lifetime_seconds,omitempty"`
}

// PortProposal suggests an action for one port. Its lists have one number for
// each class. Numbers out of range are clamped.
type PortProposal struct {
	Port int `json:"port"`
	// Give either Rates, or Weights by which to divide the port's capacity.
	Rates   []float64 `json:"rates,omitempty"`
	Weights []float64 `json:"weights,omitempty"`
	// Shed is the rate to refuse from each class's envelope. It may be nil.
	Shed []float64 `json:"shed,omitempty"`
}

// RatesAt returns Rates, or else Weights as shares of capacity. A negative
// weight counts as zero, and weights that are all zero as equal.
func (p *PortProposal) RatesAt(capacity float64) []float64 {
	if len(p.Rates) > 0 || len(p.Weights) == 0 {
		return p.Rates
	}
	rates, top := make([]float64, len(p.Weights)), slices.Max(p.Weights)
	for i, w := range p.Weights {
		if w > 0 {
			rates[i] = w / top // so that the sum can't overflow
		}
	}
	scale(rates, capacity)
	return rates
}
