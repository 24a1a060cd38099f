package certop_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/eval/benchcase"
)

// benchmark cycles through the problems of a kind. Other work on the machine
// inflates the mean, so it also times the cycle in short stretches, and reports
// as best-ns/op what the fastest run of each stretch adds up to.
func benchmark(b *testing.B, kind string, sizes ...int) {
	for _, n := range sizes {
		b.Run(fmt.Sprintf("N=%d", n), func(b *testing.B) {
			problems := benchcase.Problems(kind, n)
			stretch := max(1, 2048/n) // long enough to hide the cost of the clock
			best := slices.Repeat([]float64{inf}, benchcase.Count/stretch)
			var solver certop.Solver
			var r certop.Result
			b.ReportAllocs()
			for k, end, start := 0, stretch, time.Now(); b.Loop(); {
				if err := solver.Certify(&problems[k], &r); err != nil || r.Status != certop.Certified {
					b.Fatalf("problem %d: %v, %v", k, r.Status, err)
				}
				if k++; k == end {
					now, fastest := time.Now(), &best[k/stretch-1]
					*fastest = min(*fastest, float64(now.Sub(start)))
					k %= benchcase.Count
					end, start = k+stretch, now
				}
			}
			if b.N >= benchcase.Count {
				b.ReportMetric(sum(best)/benchcase.Count, "best-ns/op")
			}
		})
	}
}

func BenchmarkCertify(b *testing.B)     { benchmark(b, "plain", 8, 64, 128, 512, 5120) }
func BenchmarkFull(b *testing.B)        { benchmark(b, "full", 8, 64, 128, 512) }
func BenchmarkRows(b *testing.B)        { benchmark(b, "rows", 16, 64) }
func BenchmarkLive(b *testing.B)        { benchmark(b, "live", 8, 64) }
func BenchmarkTies(b *testing.B)        { benchmark(b, "ties", 8, 64, 512) }
func BenchmarkBreakpoints(b *testing.B) { benchmark(b, "breakpoints", 8, 64, 512) }
func BenchmarkMagnitudes(b *testing.B)  { benchmark(b, "magnitudes", 8, 64, 512) }

func TestBenchmarkProblemsBindAndAllocateNothing(t *testing.T) {
	for kind := range benchcase.Kinds {
		for _, n := range []int{8, 64} {
			problems := benchcase.Problems(kind, n)
			var solver certop.Solver
			var r certop.Result
			binding, shedding := 0, 0
			allocations := testing.AllocsPerRun(5, func() {
				binding, shedding = 0, 0
				for k := range problems {
					p := &problems[k]
					if err := solver.Certify(p, &r); err != nil || r.Status != certop.Certified {
						t.Fatalf("%s: %v, %v\n%s", kind, r.Status, err, show(p))
					}
					if sum(r.Service) > p.Capacity*(1-1e-4) {
						binding++
					}
					if sum(r.Shed) > 0 {
						shedding++
					}
				}
			})
			if allocations > 0 || kind != "rows" && binding < len(problems) || kind == "full" && shedding < len(problems)*9/10 {
				t.Errorf("%s, N=%d: %v allocations; capacity binds in %d problems, and %d shed", kind, n, allocations, binding, shedding)
			}
		}
	}
}
