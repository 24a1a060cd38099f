package certop

import (
	"math"
	"slices"
)

const (
	spectralTolerance = 1e-7
	// A cycle gets spectralSweeps to tighten its bounds, and decidingSweeps
	// while they still straddle 1.
	spectralSweeps = 100
	decidingSweeps = 1000
)

// loop holds the gains within one cycle, by position in its member list. It
// works in logarithms, since products along a long ring overflow.
type loop struct {
	inputs [][]logGain
	// feedback lists the positions that feed an earlier one, or themselves.
	feedback []int
}

type logGain struct {
	from int
	log  float64
}

func (w *Network) measureCycles() {
	if len(w.cycles) == 0 {
		return
	}
	position := make([]int, len(w.order))
	for at, i := range w.order {
		position[i] = at
	}
	for k := range w.cycles {
		c := &w.cycles[k]
		n, first := len(c.Members), position[c.Members[0]]
		l := loop{inputs: make([][]logGain, n)}
		passed, feeds := make([]float64, n), make([]bool, n)
		for at, i := range c.Members {
			l.inputs[at] = make([]logGain, 0, len(w.into(i)))
			for _, g := range w.into(i) {
				if from := position[g.From] - first; from >= 0 {
					l.inputs[at] = append(l.inputs[at], logGain{from, math.Log(g.Value)})
					passed[from] += g.Value
					if from >= at && !feeds[from] {
						feeds[from], l.feedback = true, append(l.feedback, from)
					}
				}
			}
		}
		c.Norm = slices.Max(passed)
		c.SpectralLow, c.Spectral = l.radius(slices.Min(passed), c.Norm)
	}
}

// radius tightens bounds on the spectral radius ρ. For any positive vector v,
// ρ lies between the least and greatest (Gv)ᵢ/vᵢ (Collatz and Wielandt), so the
// bounds hold however well the search for an eigenvector goes.
//
// Power iteration would need a step for each member just to go once round a
// ring. Sweeping v ← Gv/λ in place goes round in one, and the growth that it
// leaves, divided by the length of the paths taken, corrects λ.
func (l loop) radius(low, high float64) (float64, float64) {
	n := len(l.inputs)
	v, before, hops := make([]float64, n), make([]float64, n), make([]float64, n)
	logRadius := (math.Log(low) + math.Log(high)) / 2
	for sweep := range decidingSweeps {
		decided := high < 1-gainMargin || low >= 1-gainMargin
		if decided && (high-low <= spectralTolerance*high || sweep >= spectralSweeps) {
			break
		}
		copy(before, v)
		clear(hops)
		for i := range v {
			sum, length := l.gather(i, v, hops)
			v[i], hops[i] = sum-logRadius, length+1
		}
		if sweep%4 == 1 {
			least, most := math.Inf(1), math.Inf(-1)
			for i := range v {
				sum, _ := l.gather(i, v, hops)
				least, most = min(least, sum-v[i]), max(most, sum-v[i])
			}
			low, high = max(low, math.Exp(least)), min(high, math.Exp(most))
		}
		var growth, length float64
		for _, i := range l.feedback {
			growth += v[i] - before[i]
			length += hops[i]
			v[i] += (before[i] - v[i]) / 4 // damping, or a periodic cycle never settles
		}
		logRadius = clamp(logRadius+growth/length, math.Log(low), math.Log(high))
	}
	return min(low, high), high
}

// gather returns log (Gv)ᵢ from log v, and the mean of hops over its terms.
func (l loop) gather(i int, v, hops []float64) (sum, meanHops float64) {
	inputs := l.inputs[i]
	if len(inputs) == 1 {
		return inputs[0].log + v[inputs[0].from], hops[inputs[0].from]
	}
	top := math.Inf(-1)
	for _, g := range inputs {
		top = max(top, g.log+v[g.from])
	}
	for _, g := range inputs {
		term := math.Exp(g.log + v[g.from] - top)
		sum += term
		meanHops += term * hops[g.from]
	}
	return top + math.Log(sum), meanHops / sum
}
