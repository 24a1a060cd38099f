package judge

import (
	"testing"
	"time"
)

func TestAProofWithinValidTicksIsALie(t *testing.T) {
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
			var j Verdicts
			violate := func() {
				for _, s := range c.spans {
					j.Prove(at(s[0]), at(s[1]), Port{"s1", 1})
				}
				j.Prove(at(5), at(5), Port{"s1", 2}) // another port's
			}
			if violationsFirst {
				violate()
			}
			for i, valid := range []bool{true, true, false, true} {
				j.Verdict(Port{"s1", 1}, at(10*i), at(10*i+10), valid)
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

func TestAPathsPromiseRestsOnAllItsPorts(t *testing.T) {
	first, last := Port{"s1", 1}, Port{"s2", 1}
	for valid, want := range map[bool]int{true: 1, false: 0} {
		var v Verdicts
		v.Prove(time.UnixMilli(2), time.UnixMilli(8), first, last)
		v.Verdict(last, time.UnixMilli(0), time.UnixMilli(10), true)
		if v.FalseCertificates() > 0 {
			t.Error("judged before every verdict was in")
		}
		if v.Verdict(first, time.UnixMilli(0), time.UnixMilli(10), valid); v.FalseCertificates() != want {
			t.Errorf("the first port valid: %t; %d false certificates", valid, v.FalseCertificates())
		}
	}
}
