package agent

import "time"

// Timing says how the loop has kept time. A tick counts once for the whole switch.
type Timing struct {
	// Decided counts the ticks with a decision, and OnTime those whose write was
	// confirmed by its deadline.
	Decided int `json:"decided"`
	OnTime  int `json:"on_time"`
	// These add up over the decided ticks: waking after the tick began, taking in
	// samples, waiting for the proposer, deciding, and writing.
	Wake      time.Duration `json:"wake_ns"`
	Telemetry time.Duration `json:"telemetry_ns"`
	Proposal  time.Duration `json:"proposal_ns"`
	Decision  time.Duration `json:"decision_ns"`
	Write     time.Duration `json:"write_ns"`
}

func (t *Timing) merge(other Timing) {
	t.Decided += other.Decided
	t.OnTime += other.OnTime
	t.Wake += other.Wake
	t.Telemetry += other.Telemetry
	t.Proposal += other.Proposal
	t.Decision += other.Decision
	t.Write += other.Write
}

// Timing returns the totals so far.
func (a *Agent) Timing() Timing {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.timing
}
