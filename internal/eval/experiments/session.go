package experiments

import (
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
)

// scale says how much to simulate.
type scale struct {
	// length is that of an ordinary simulation.
	length time.Duration
}

// trace is the length of a simulation that is drawn against time. It is a whole number of seconds.
func (s scale) trace() time.Duration { return min(2*s.length, 12*time.Second) }

// session is the state that the experiments of one run share.
type session struct {
	scale
	ctx  context.Context
	seed uint64
	// proposers holds the measurements that two experiments draw.
	proposers []chart.Point
}

// sheet takes the measurements of one case with one seed.
type sheet struct {
	seed   uint64
	points []chart.Point
}

func (s *sheet) add(metric, series string, x any, value float64) {
	s.points = append(s.points, chart.Point{Metric: metric, Series: series, X: x, Seed: s.seed, Value: value})
}

func (s *sheet) random() *rand.Rand { return rand.New(rand.NewPCG(s.seed, 3)) }

// job measures one case.
type job func(*sheet) error

// sweep runs every job with every seed, on all processors.
func (s *session) sweep(jobs ...job) ([]chart.Point, error) {
	return s.sweepOn(runtime.GOMAXPROCS(0), jobs...)
}

// sweepOn returns the points by job and then by seed, however many workers there are.
func (s *session) sweepOn(workers int, jobs ...job) ([]chart.Point, error) {
	group, ctx := errgroup.WithContext(s.ctx)
	group.SetLimit(workers)
	points := make([][]chart.Point, len(jobs)*Seeds)
	for i := range points {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			out := sheet{seed: s.seed + uint64(i%Seeds)}
			err := jobs[i/Seeds](&out)
			points[i] = out.points
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return slices.Concat(points...), nil
}

// series gathers measurements made at many moments into their means over windows of time.
type series struct {
	window       time.Duration
	sums, counts []float64
}

func newSeries(window, length time.Duration) *series {
	return &series{window: window, sums: make([]float64, length/window), counts: make([]float64, length/window)}
}

// add ignores moments outside the run.
func (s *series) add(at time.Duration, value float64) {
	if i := int(at / s.window); at >= 0 && i < len(s.sums) {
		s.sums[i] += value
		s.counts[i]++
	}
}

// write adds a point at the middle of each window that had a measurement.
func (s *series) write(out *sheet, metric, name string) {
	for i, sum := range s.sums {
		if s.counts[i] > 0 {
			out.add(metric, name, (time.Duration(i)*s.window + s.window/2).Seconds(), sum/s.counts[i])
		}
	}
}

// percent is 100 for true, so that its mean is a percentage.
func percent(b bool) float64 {
	if b {
		return 100
	}
	return 0
}

func share(part, whole int) float64 { return 100 * float64(part) / float64(max(1, whole)) }
