package tofino

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/queue"
)

// Rates on the grid that fit a port must each get at least their rate from
// weights that are only ratios.
func TestWeightsKeepRatesOnTheGrid(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		port := math.Pow(10, 5+6*random.Float64())
		step := WeightStep(port)
		var rates []int64
		var sum int64
		for left := int64(port) / step; left > 0 && len(rates) < queue.MaxClasses; {
			steps := 1 + random.Int64N(left)
			rates, left, sum = append(rates, steps*step), left-steps, sum+Weight(steps*step, port)
		}
		for _, rate := range rates {
			w := Weight(rate, port)
			if share := port * float64(w) / float64(sum); w*step != rate || share < float64(rate)*(1-1e-12) || step%queue.RateStep != 0 {
				t.Fatalf("on a port of %v, %d gets weight %d of %d", port, rate, w, sum)
			}
		}
	}
	if low, high := Weight(0, 1e9), Weight(1e12, 1e9); low != 1 || high != MaxWeight {
		t.Errorf("weights run from %d to %d", low, high)
	}
}

func TestRoundingLosesWhatIsDocumented(t *testing.T) {
	one, two := ChipOf(config.Tofino), ChipOf(config.Tofino2)
	for name, c := range map[string]struct {
		round func(int64) int64
		most  float64
	}{
		"meter rate": {MeterRate, 0.004}, "meter burst": {MeterBurst, 0.008},
		"Tofino shaper": {one.ShaperRate, 0.002}, "Tofino 2 shaper": {two.ShaperRate, 0.0005},
	} {
		var worst float64
		for x := int64(10_000_000); x < 50_000_000_000; x += x / 10_007 {
			held := c.round(x)
			if held > x || c.round(held) != held {
				t.Fatalf("%s: %d becomes %d", name, x, held)
			}
			worst = max(worst, 1-float64(held)/float64(x))
		}
		if worst > c.most || worst < 0.9*c.most {
			t.Errorf("%s loses up to %.5f, want just under %v", name, worst, c.most)
		}
	}
	if got := [...]int64{one.ShaperBurst(18_000), one.ShaperBurst(1e9), two.ShaperBurst(1e9)}; got != [...]int64{16_384, 15 << 15, 255 << 15} {
		t.Errorf("bursts become %v", got)
	}
}
