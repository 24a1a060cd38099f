// Package propose is the interface between the agent and the controllers that
// it doesn't trust, and holds the built-in ones.
//
// Sizes are bytes and rates are bytes per second.
package propose

import "context"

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
}

// PortProposal suggests an action for one port. Its lists have one number for
// each class. Numbers out of range are clamped.
type PortProposal struct {
	Port  int       `json:"port"`
	Rates []float64 `json:"rates,omitempty"`
	// Shed is the rate to refuse from each class's envelope. It may be nil.
	Shed []float64 `json:"shed,omitempty"`
}
