package certop

// Class is one class's inputs for a tick, in bytes and bytes per tick.
type Class struct {
	// vector_amd64.s reads these fields in pairs: add new ones at the end.

	// Backlog bounds the backlog when the action takes effect (q̄), and
	// Envelope the tick's arrivals (Ā). NaN means that there is no such bound.
	Backlog, Envelope float64
	// QMax is the backlog cap. From QHi upwards the backlog must fall by
	// Epsilon a tick. Either threshold may be infinite.
	QMax, QHi, Epsilon float64
	// MinRemoval is a further lower bound on the removal κμ + δ. A live port
	// uses it for what the slotted model leaves out.
	MinRemoval float64
	// Floor and Cap are shares of the capacity (φ and ρ).
	Floor, Cap float64
	// MinService is the least target that the scheduler can be given. Unlike
	// a floor it promises nothing: it yields to Cap and is not divided by κ.
	MinService float64
	// ShedCap is the most that may be shed (δ̄).
	ShedCap float64
	// Weight (w), ShedWeight (λ) and ShedPenalty (M) price the distance from
	// the proposal. An infinite ShedPenalty makes shedding the last resort.
	// Weight must be positive.
	Weight, ShedWeight, ShedPenalty float64
	// Priority ranks classes when not all can be protected: higher comes first.
	Priority int
	// Contract is the rate that the hold-safe action gives after the floors.
	Contract float64
	// Borrow says that the class may send up to its cap, beyond its target.
	Borrow bool
	// Service and Shed are the proposal (μ̃ and δ̃). Any value will do: they
	// are clamped to [0, Capacity] and [0, ShedCap], and NaN counts as zero.
	Service, Shed float64
}

// Limit is an extra linear row on the service targets: Σ cᵢμᵢ ≤ Bound.
type Limit struct {
	Coefficients []float64
	Bound        float64
}

// Problem is one port's inputs for one tick.
type Problem struct {
	// Capacity is in bytes per tick. A backlogged class with target μ really
	// gets at least Kappa·μ.
	Capacity, Kappa float64
	Classes         []Class
	Limits          []Limit
	// ServiceStep and ShedStep are the target's grid. Zero means no grid.
	ServiceStep, ShedStep float64
	// Metered says that a meter does the shedding. A meter only refuses
	// arrivals, so each ShedCap is then cut to the class's Envelope.
	Metered bool
	// Hold, unless empty, is the configured hold-safe target of each class.
	Hold []float64
}

// Result is the action for one port and tick, with one entry for each class
// in every slice. Passing the same Result again reuses its memory.
type Result struct {
	Status Status
	// Reason says why the status is Infeasible.
	Reason Reason
	// Service and Shed are the action (μ and δ).
	Service, Shed []float64
	// Need is the removal that the certificate asks for (ℓ), and Slack what
	// the action leaves of it (ξ). Both are zero where an input is missing.
	Need, Slack []float64
	// FloorShortfall is what κμ lacks of the floor φC.
	FloorShortfall []float64
	// Export bounds what the class sends in this tick (z̄).
	Export []float64
}

// reset sizes r for n classes and withdraws its status. Entries keep stale values.
func (r *Result) reset(n int) {
	r.Status, r.Reason = MissingStateBound, ReasonNone
	resize(&r.Service, n)
	resize(&r.Shed, n)
	resize(&r.Need, n)
	resize(&r.Slack, n)
	resize(&r.FloorShortfall, n)
	resize(&r.Export, n)
}
