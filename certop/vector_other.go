//go:build !amd64 || purego

package certop

// Without vector loops the scalar ones take every item, and the two functions
// after this one are never called.
func vectorised(int) int { return 0 }

func compileVector(*Problem, *knapsack, *Result, int, *quickTotals) bool { return false }

func demandVector(*knapsack, *float64, int, float64) (total, slope float64) { return 0, 0 }
