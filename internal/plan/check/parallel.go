package check

import (
	"runtime"
	"sync"
)

// inBatches divides n items among the processors, and returns what do makes of
// each batch, in order. A network can have tens of thousands of ports.
func inBatches[T any](n int, do func(from, to int) T) []T {
	results := make([]T, runtime.GOMAXPROCS(0))
	var workers sync.WaitGroup
	for i := range results {
		workers.Go(func() { results[i] = do(n*i/len(results), n*(i+1)/len(results)) })
	}
	workers.Wait()
	return results
}
