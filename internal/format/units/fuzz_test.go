package units

import (
	"math"
	"testing"
)

// FuzzParse wants an error, or a value that is finite, not negative and within its limit.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"10 Mbit/s", "2MB/s", "40 KiB", "1m30s", "99.9%", "0", "1e400kB", "-0.5 µs"} {
		f.Add(seed)
	}
	parsers := []struct {
		parse func(string) (float64, error)
		most  float64
	}{{ParseRate, largest}, {ParseSize, largest}, {ParseShare, 1}, {seconds, math.MaxInt64 / 1e9}}
	f.Fuzz(func(t *testing.T, text string) {
		for i, p := range parsers {
			if v, err := p.parse(text); err == nil && (math.IsNaN(v) || v < 0 || v > p.most) {
				t.Errorf("parser %d read %v", i, v)
			}
		}
	})
}
