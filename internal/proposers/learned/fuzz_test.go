package learned

import (
	"math"
	"testing"
)

// FuzzPolicy wants an error, or a policy whose outputs are finite.
func FuzzPolicy(f *testing.F) {
	f.Add(embedded, 0.5)
	f.Add([]byte(`{"version": 1, "parameters": [1e308]}`), 1.0)
	f.Fuzz(func(t *testing.T, data []byte, input float64) {
		p, err := parse(data)
		if err != nil || math.IsNaN(input) {
			return
		}
		var x [inputs]float64
		for i := range x {
			x[i] = math.Tanh(input)
		}
		if score, threshold := p.evaluate(x); math.IsNaN(score+threshold) || math.IsInf(score+threshold, 0) {
			t.Errorf("score %v, threshold %v", score, threshold)
		}
	})
}
