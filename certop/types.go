package certop

// Status is the operator's answer for one port and tick.
type Status uint8

// The statuses. The zero Status certifies nothing.
const (
	MissingStateBound Status = iota
	MissingEnvelope
	Infeasible
	Certified
)

// Class is one class's inputs for a tick, in bytes and bytes per tick.
type Class struct {
	// Backlog bounds the backlog when the action takes effect (q̄), and
	// Envelope the tick's arrivals (Ā). NaN means that there is no such bound.
	Backlog, Envelope float64
	// QMax is the backlog cap. From QHi upwards the backlog must fall by
	// Epsilon a tick.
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
	Weight, ShedWeight, ShedPenalty float64
	// Priority ranks classes when not all can be protected: higher comes first.
	Priority int
	// Contract is the rate that the hold-safe action gives after the floors.
	Contract float64
	// Borrow says that the class may send up to its cap, beyond its target.
	Borrow bool
	// Service and Shed are the proposal (μ̃ and δ̃).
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
}
