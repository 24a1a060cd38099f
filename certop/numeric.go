package certop

import "math"

// noise is the rounding error that the solver overlooks, as a share of the
// capacity. It is far below the checker's tolerance.
const noise = 1e-13

// clamp limits x to [lo, hi], and takes NaN for lo.
func clamp(x, lo, hi float64) float64 {
	if !(x > lo) {
		return lo
	}
	if x > hi {
		return hi
	}
	return x
}

// ordinal returns an integer that orders numbers from zero up as they order
// themselves, and is negative for a negative number. The least or greatest of
// two integers takes no branch, and fewer instructions than that of two floats.
func ordinal(x float64) int64 { return int64(math.Float64bits(x)) }

// number undoes ordinal.
func number(i int64) float64 { return math.Float64frombits(uint64(i)) }

// resize gives *s length n, keeping its memory if that is large enough.
func resize[T any](s *[]T, n int) {
	if cap(*s) < n {
		*s = make([]T, n)
	}
	*s = (*s)[:n]
}

// grid holds the multiples of step, or every number if step is zero. A value
// within slop of a multiple counts as that multiple.
type grid struct{ step, slop float64 }

func (g grid) up(x float64) float64 {
	if g.step == 0 {
		return x
	}
	return math.Ceil((x-g.slop)/g.step)*g.step + 0 // adding 0 turns −0 into 0
}

func (g grid) down(x float64) float64 {
	if g.step == 0 {
		return x
	}
	return math.Floor((x+g.slop)/g.step) * g.step
}

// round moves each value to one of its two neighbours on the grid, carrying
// the error along so that the sum moves by at most half a step. Values and
// sum therefore stay within any bounds that lie on the grid.
func (g grid) round(values []float64) {
	if g.step == 0 {
		return
	}
	carry := 0.0
	for i, x := range values {
		values[i] = g.down(x)
		if rest := x - values[i]; rest > g.slop {
			if carry += rest; carry > g.step/2 {
				values[i] = g.up(x)
				carry -= g.step
			}
		}
	}
}
