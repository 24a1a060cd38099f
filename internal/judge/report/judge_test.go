package report

import (
	"testing"
	"time"
)

func TestJudge(t *testing.T) {
	at := func(ms int) time.Time { return time.UnixMilli(int64(ms)) }
	// Ticks of 10 ms: valid, valid, void, valid, and one not yet settled.
	for name, c := range map[string]struct {
		spans [][2]int
		want  int
	}{
		"on a valid tick":         {[][2]int{{5, 5}}, 1},
		"twice on one tick":       {[][2]int{{5, 5}, {6, 6}}, 1},
		"on two ticks":            {[][2]int{{5, 5}, {10, 10}}, 2},
		"on a void tick":          {[][2]int{{25, 25}}, 0},
		"accrued on valid ticks":  {[][2]int{{2, 18}}, 1},
		"left over by a void one": {[][2]int{{28, 32}}, 0},
		"before its verdict":      {[][2]int{{45, 45}}, 0},
	} {
		for _, violationsFirst := range []bool{true, false} {
			var j Judge
			violate := func() {
				for _, s := range c.spans {
					j.Accrued("s1", 1, at(s[0]), at(s[1]))
				}
				j.Violation("s1", 2, at(5)) // another port's
			}
			if violationsFirst {
				violate()
			}
			for i, valid := range []bool{true, true, false, true} {
				j.Verdict("s1", 1, at(10*i), at(10*i+10), valid)
			}
			if !violationsFirst {
				violate()
			}
			if got := j.FalseCertificates(); got != c.want {
				t.Errorf("%s, violations first %v: %d false certificates, want %d", name, violationsFirst, got, c.want)
			}
		}
	}
}
