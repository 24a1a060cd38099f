package certop_test

import (
	"slices"
	"testing"

	"github.com/p4cert/p4cert/certop"
)

func TestTokenBucketAndHybrid(t *testing.T) {
	expect(t, "token bucket", []float64{
		certop.TokenBucket(10, 50, inf, 2), certop.TokenBucket(10, 50, 20, 2), certop.TokenBucket(10, 50, inf, 0),
	}, 70, 40, 50)
	expect(t, "hybrid", []float64{
		certop.Hybrid(10, 2, 5, 20), certop.Hybrid(1, 2, 5, 20), certop.Hybrid(30, 2, 5, 20), certop.Hybrid(1, 2, 25, 20),
	}, 12, 5, 20, 20)
}

func TestQuantileAgreesWithSorting(t *testing.T) {
	const window, percent = 100, 7
	d, q := newDice(9), certop.NewQuantile(percent/100.0, window)
	var all []float64
	for range 1000 {
		all = append(all, float64(d.IntN(300)))
		q.Observe(all[len(all)-1])
		q.Observe(d.pick(nan, inf))
		recent := slices.Sorted(slices.Values(all[max(0, len(all)-window):]))
		want := recent[(percent*len(recent)+99)/100-1]
		if got, ok := q.Value(); ok != (len(all) >= 4) || ok && got != want {
			t.Fatalf("after %d: got %v, %v; want %v", len(all), got, ok, want)
		}
	}
}

func TestExportsAreRouted(t *testing.T) {
	inflow := []float64{1, 2}
	certop.RouteFractions(inflow, []float64{10, 20}, []float64{0.5, 1})
	expect(t, "by fractions", inflow, 6, 22)
	certop.RouteMatrix(inflow, []float64{10, 20, 40}, [][]float64{{1, 0, 0}, {0, 1, 0.5}})
	expect(t, "by matrix", inflow, 16, 62)
}
