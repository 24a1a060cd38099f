package control

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan"
)

const (
	// kappaWindow is the number of ticks behind each estimate of κ, and
	// kappaSpan the number behind each ratio of service to target.
	kappaWindow = 250
	kappaSpan   = 5
	// fewestRatios is the least evidence on which a class counts.
	fewestRatios = 10
	// The estimate is this quantile of the ratios, less the margin.
	kappaQuantile = 0.01
	kappaMargin   = 0.02
	// kappaFloor is the least share of the configured κ that is ever assumed.
	kappaFloor = 0.5
	// κ is frozen unless two estimates in a row agree this closely, and at most
	// this share of ticks had a breach, a late write or no telemetry.
	stableWithin  = 0.05
	mostDisturbed = 0.01
)

// kappaWatch refreshes a port's κ by the paper's quantile rule. It never raises
// κ above the configured value: a class that borrows says nothing of what it
// would get under contention.
type kappaWatch struct {
	plan  *plan.Port
	value float64
	// floored says that the platform is worse than the least κ assumed.
	floored bool

	spans                        []serviceSpan
	ratios                       [][]float64
	ticks, disturbed, shortfalls int
	// previous is the last window's estimate, or NaN.
	previous float64
}

// serviceSpan sums a class's service over part of a busy period.
type serviceSpan struct {
	target, sent float64
	length       time.Duration
}

func newKappaWatch(p *plan.Port) kappaWatch {
	n := len(p.Queues)
	return kappaWatch{plan: p, value: p.Kappa, spans: make([]serviceSpan, n), ratios: make([][]float64, n), previous: math.NaN()}
}

// measure adds an interval in which a class was backlogged throughout.
func (k *kappaWatch) measure(class int, owed, sent float64, length time.Duration) {
	span := &k.spans[class]
	span.target += owed / k.value
	span.sent += sent
	span.length += length
	if span.length < kappaSpan*k.plan.Tick {
		return
	}
	if span.target > 0 && len(k.ratios[class]) < kappaWindow {
		k.ratios[class] = append(k.ratios[class], (span.sent+k.plan.Packet)/span.target)
	}
	k.interrupt(class)
}

func (k *kappaWatch) interrupt(class int) { k.spans[class] = serviceSpan{} }

// count adds a settled tick, and refreshes κ at the end of a window.
func (k *kappaWatch) count(tick *Tick) {
	k.ticks++
	if tick.Causes&(Breach|Late|Unobserved) != 0 {
		k.disturbed++
	}
	if tick.Causes&Tracking != 0 {
		k.shortfalls++
	}
	if k.ticks < kappaWindow {
		return
	}
	var evidence [][]float64
	for class, ratios := range k.ratios {
		if len(ratios) >= fewestRatios {
			evidence = append(evidence, ratios)
		}
		k.ratios[class] = ratios[:0]
	}
	estimate, floored := math.NaN(), false
	if len(evidence) > 0 && float64(k.disturbed) <= mostDisturbed*kappaWindow {
		estimate, floored = certop.Kappa(evidence, kappaQuantile, kappaMargin, kappaFloor*k.plan.Kappa)
	}
	// κ falls only when the present value is costing valid ticks.
	needed := estimate > k.value || float64(k.shortfalls) > mostDisturbed*kappaWindow
	if needed && math.Abs(estimate-k.previous) <= stableWithin {
		k.value, k.floored = min(k.plan.Kappa, estimate, k.previous), floored
	}
	k.previous, k.ticks, k.disturbed, k.shortfalls = estimate, 0, 0, 0
}

// Kappa returns the tracking factor in use, and whether the scheduler is doing
// worse than the least that the agent will assume.
func (p *Port) Kappa() (kappa float64, floored bool) { return p.kappa.value, p.kappa.floored }
