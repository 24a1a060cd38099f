package calibrate

import (
	"encoding/json"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan"
)

const (
	// κ is this quantile of the ratios, less the margin, and at least the floor.
	kappaQuantile = 0.01
	kappaMargin   = 0.02
	kappaFloor    = 0.25
	// spanTicks is the length of each ratio, as in the agent's own refresh.
	spanTicks = 5
	// The allowance covers this share of the samples.
	allowanceQuantile = 0.999
)

// Result is the outcome of one measurement.
type Result struct {
	config.Measurement
	// TickRatio is the first percentile of bytes sent over bytes asked for in
	// single ticks, with nothing granted for packets or late raises.
	TickRatio float64
	// WorstShortfall is the furthest that any class fell behind Kappa times its weight.
	WorstShortfall float64
	// Floored says that the scheduler did worse than Kappa, which is the least ever given.
	Floored bool
	// HoldUps counts the stretches left out because the measurement itself lost over a tick.
	HoldUps int
}

// trace is one class's part in a measurement, in order of time.
type trace struct {
	writes  []write
	samples []sample
}

type write struct {
	at     time.Duration
	weight float64
}

// owed returns the integral of the weight up to each sample. A raise counts
// from lag(old weight) after its write, unless another write comes first.
func (t *trace) owed(lag func(weight float64) time.Duration) []float64 {
	var steps []write
	for i, w := range t.writes {
		if i > 0 && w.weight > steps[len(steps)-1].weight {
			w.at += lag(steps[len(steps)-1].weight)
			if i+1 < len(t.writes) && w.at >= t.writes[i+1].at {
				continue
			}
		}
		steps = append(steps, w)
	}
	totals := make([]float64, len(t.samples))
	var total float64
	for i, s := range t.samples {
		for len(steps) > 1 && steps[1].at <= s.at {
			total += steps[0].weight * (steps[1].at - steps[0].at).Seconds()
			steps = steps[1:]
		}
		totals[i] = total + steps[0].weight*(s.at-steps[0].at).Seconds()
	}
	return totals
}

// ratios divides bytes sent, plus credit, by bytes owed, over the given number
// of ticks from the start of each tick.
func (t *trace) ratios(owed []float64, ticks int, credit float64) (all []float64) {
	for from, to := 0, ticks*samplesPerTick; to < len(owed); from, to = from+samplesPerTick, to+samplesPerTick {
		if holdUps(t.samples[from+1:to+1]) == 0 {
			all = append(all, (float64(t.samples[to].sent-t.samples[from].sent)+credit)/max(1, owed[to]-owed[from]))
		}
	}
	return all
}

// shortfalls returns how far the class was behind kappa times what it was owed
// at each sample, over the worst stretch that ends there.
func (t *trace) shortfalls(owed []float64, kappa float64) (all []float64) {
	var debt float64
	for i := 1; i < len(owed); i++ {
		debt = max(0, debt+kappa*(owed[i]-owed[i-1])-float64(t.samples[i].sent-t.samples[i-1].sent))
		if t.samples[i].heldUp {
			debt = 0
		}
		all = append(all, debt)
	}
	return all
}

func holdUps(samples []sample) (n int) {
	for _, s := range samples {
		if s.heldUp {
			n++
		}
	}
	return n
}

func estimate(traces []trace, port *plan.Port, o Options) Result {
	var plain, ratios, owed [][]float64
	for i := range traces {
		t := &traces[i]
		owed = append(owed, t.owed(port.RaiseLag))
		// A packet that is not yet due can't have been sent, so each ratio is granted one.
		ratios = append(ratios, t.ratios(owed[i], spanTicks, port.Packet))
		plain = append(plain, t.ratios(t.owed(func(float64) time.Duration { return 0 }), 1, 0))
	}
	r := Result{Measurement: config.Measurement{Target: o.Target, Rate: o.Rate, Tick: o.Tick, MaxPacket: o.MaxPacket}}
	r.HoldUps = holdUps(traces[0].samples)
	r.TickRatio, _ = certop.Kappa(plain, kappaQuantile, 0, 0)
	r.Kappa, r.Floored = certop.Kappa(ratios, kappaQuantile, kappaMargin, kappaFloor)
	r.Kappa = math.Floor(100*r.Kappa+1e-9) / 100

	for i := range traces {
		shortfalls := traces[i].shortfalls(owed[i], r.Kappa)
		slices.Sort(shortfalls)
		r.WorstShortfall = max(r.WorstShortfall, math.Ceil(shortfalls[len(shortfalls)-1]))
		// Between samples a class can fall one more packet behind.
		r.Allowance = max(r.Allowance, math.Ceil(stat.Quantile(allowanceQuantile, stat.Empirical, shortfalls, nil)+port.Packet))
	}
	return r
}

// MarshalJSON gives the rate in bits per second, and sizes in bytes.
func (r Result) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]any{
		"target": r.Target, "rate_bps": 8 * r.Rate, "tick_ms": float64(r.Tick) / float64(time.Millisecond), "max_packet": r.MaxPacket,
		"kappa": r.Kappa, "allowance": r.Allowance, "worst_shortfall": r.WorstShortfall, "tick_ratio": r.TickRatio, "floored": r.Floored,
		"hold_ups": r.HoldUps,
	})
}
