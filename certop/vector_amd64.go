//go:build !purego

package certop

import "golang.org/x/sys/cpu"

// The two hottest loops also exist in AVX, four classes at a time. They only
// propose an action: the checker, which is plain Go, still judges it.

var vectorMask = func() int {
	if cpu.X86.HasAVX {
		return ^3
	}
	return 0
}()

// vectorised returns how many of n items the vector loops can take.
func vectorised(n int) int { return n & vectorMask }

// compileVector is compileScalar for the first n classes. It overwrites t.
//
//go:noescape
func compileVector(p *Problem, k *knapsack, r *Result, n int, t *quickTotals) bool

// demandVector is demand for the first n segments.
//
//go:noescape
func demandVector(k *knapsack, taken *float64, n int, price float64) (total, slope float64)
