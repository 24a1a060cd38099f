package dataplane

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/queue"
)

// mixed gives a generator's packets random sizes, half of them the largest.
type mixed struct {
	traffic.Generator
	rand *rand.Rand
}

func (m mixed) Next() (time.Duration, int) {
	at, _ := m.Generator.Next()
	return at, min(mtu, 60+m.rand.IntN(2*mtu))
}

// drawWeights splits at most the link among the classes. behind is how far
// each class trails its weights, for the policy that presses on the laggards.
func drawWeights(r *rand.Rand, policy int, behind []float64) []int64 {
	shares, sum := make([]float64, len(behind)), 0.0
	for i := range shares {
		switch policy {
		case 0:
			shares[i] = r.Float64()
		case 1: // jumps between tiny and huge
			shares[i] = math.Pow(10, -4*float64(r.IntN(2)))
		case 2:
			shares[i] = math.Pow(r.Float64(), 6)
		default:
			shares[i] = math.Pow(behind[i]+1, 4)
		}
		sum += shares[i]
	}
	if r.IntN(8) == 0 {
		sum *= 1 + r.Float64()
	}
	weights := make([]int64, len(shares))
	for i, s := range shares {
		weights[i] = int64(s/sum*linkRate/queue.RateStep) * queue.RateStep
	}
	return weights
}

// shortfall returns the most by which any class's service trailed the integral
// of its weight over any part of a busy period. It looks at every event.
func shortfall(t *testing.T, classes int, seed uint64, borrows func(*rand.Rand) bool) float64 {
	r := rand.New(rand.NewPCG(seed, 1))
	n, s := routed(chain(1, classes), nil)
	for c := range classes {
		g := traffic.Steady(linkRate, mtu, r.Uint64())
		if r.IntN(3) == 0 {
			g = traffic.Bursty(linkRate/float64(classes), 4*mtu, mtu, r.Uint64())
		}
		if seed%3 == 0 {
			g = mixed{g, r}
		}
		send(n, c, g)
	}
	period := []time.Duration{time.Millisecond, 5 * time.Millisecond, tick, 10 * tick}[r.IntN(4)]
	policy, worst := r.IntN(4), 0.0
	behind := make([]float64, classes)
	var before, after []Stat
	for n.Now() < 3*time.Second {
		weights := drawWeights(r, policy, behind)
		before = s.Stats(before[:0])
		for c, w := range weights {
			ceiling := w
			if borrows(r) {
				ceiling = linkRate
			}
			must(t, s.SetWeight(out(c), w, ceiling))
		}
		for end, next := n.Now()+period, n.Now(); n.Now() < end; next = min(end, n.timers.heap[0].at) {
			elapsed := (next - n.Now()).Seconds()
			n.Advance(next)
			after = s.Stats(after[:0])
			for c := range behind {
				if before[c].Depth > 0 {
					behind[c] += float64(weights[c]) * elapsed
				}
				worst = max(worst, behind[c])
				behind[c] = max(0, behind[c]-float64(after[c].Sent.Bytes-before[c].Sent.Bytes))
				if after[c].Depth == 0 {
					behind[c] = 0
				}
			}
			before, after = after, before
		}
	}
	return worst
}

// Run with -v for the measured allowances.
func TestShortfall(t *testing.T) {
	for _, classes := range []int{3, 8} {
		for name, borrows := range map[string]func(*rand.Rand) bool{
			"borrowing": func(*rand.Rand) bool { return true },
			"shaped":    func(*rand.Rand) bool { return false },
			"mixed":     func(r *rand.Rand) bool { return r.IntN(2) == 0 },
		} {
			t.Run(fmt.Sprint(classes, " classes ", name), func(t *testing.T) {
				var worst float64
				for seed := range uint64(*shortfallRuns) {
					worst = max(worst, shortfall(t, classes, seed, borrows)/mtu)
				}
				t.Logf("shortfall %.2f packets", worst)
				if worst < 1 || worst > AllowancePackets {
					t.Errorf("shortfall %.2f packets, want 1 to %v", worst, AllowancePackets)
				}
			})
		}
	}
}

var shortfallRuns = flag.Int("shortfall-runs", 40, "random runs for each case of TestShortfall")
