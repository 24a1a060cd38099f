package learned

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/floats"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
)

// Training is an evolution strategy. Each generation tries pairs of opposite
// changes, each pair on a scenario of its own, and moves towards the better side.
const (
	// Generations is the length of training that made the embedded policy.
	Generations = 200
	pairs       = 32
	episode     = 3 * time.Second
	noise       = 0.08
	stride      = 0.04
	// trials is the number of scenarios, none used in training, behind a Score.
	trials = 40
)

// Score compares a policy with the backlog proposer, both certified. Each figure
// is the geometric mean of the policy's over the other's.
type Score struct {
	// Delay is over every class's 99th percentile, and Throughput over ports.
	Delay      float64 `json:"delay_ratio"`
	Throughput float64 `json:"throughput_ratio"`
}

// Train returns the policy after some generations, and its score. It reports
// ten times on the way. On one kind of processor, a seed always gives the same policy.
func Train(ctx context.Context, seed uint64, generations int, progress func(generation int, s Score)) (*Policy, Score, error) {
	random := rand.New(rand.NewPCG(seed, 1))
	p := &Policy{Version: version, Seed: seed, Generations: generations, Parameters: make([]float64, size)}
	for i := range hidden * inputs {
		p.Parameters[i] = random.NormFloat64() / 2
	}
	var score Score
	velocity := make([]float64, size)
	for g := 1; g <= generations; g++ {
		downhill, err := p.descent(ctx, random)
		if err != nil {
			return nil, score, err
		}
		floats.Scale(0.7, velocity)
		floats.Add(velocity, downhill)
		floats.AddScaled(p.Parameters, stride*(1.1-float64(g)/float64(generations)), velocity)
		if 10*g/generations == 10*(g-1)/generations {
			continue
		}
		if score, err = p.score(ctx, rand.New(rand.NewPCG(seed, 2)), trials, episode); err != nil {
			return nil, score, err
		}
		progress(g, score)
	}
	for i, v := range p.Parameters {
		p.Parameters[i] = math.Round(v*1e5) / 1e5
	}
	return p, score, nil
}

// descent estimates the direction in which the cost falls.
func (p *Policy) descent(ctx context.Context, random *rand.Rand) ([]float64, error) {
	type probe struct {
		change []float64
		gain   float64
	}
	probes := make([]probe, pairs)
	var workers errgroup.Group
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i := range probes {
		s, err := drawScenario(random)
		if err != nil {
			return nil, cmp.Or(workers.Wait(), err)
		}
		probe := &probes[i]
		for range size {
			probe.change = append(probe.change, random.NormFloat64())
		}
		workers.Go(func() error {
			for _, sign := range []float64{1, -1} {
				changed := Policy{Parameters: floats.AddScaledTo(make([]float64, size), p.Parameters, sign*noise, probe.change)}
				r, err := s.run(ctx, changed.Proposer(), control.Certify, episode)
				if err != nil {
					return err
				}
				probe.gain -= sign * cost(r)
			}
			return nil
		})
	}
	if err := workers.Wait(); err != nil {
		return nil, err
	}
	// Only the gains' ranks count, so that one wild episode can't steer.
	slices.SortStableFunc(probes, func(a, b probe) int { return cmp.Compare(math.Abs(a.gain), math.Abs(b.gain)) })
	direction := make([]float64, size)
	for rank, probe := range probes {
		floats.AddScaled(direction, float64(cmp.Compare(probe.gain, 0)*(rank+1))*2/(pairs*pairs), probe.change)
	}
	return direction, nil
}

// score runs p and the backlog proposer for d on each of n random scenarios.
func (p *Policy) score(ctx context.Context, random *rand.Rand, n int, d time.Duration) (Score, error) {
	var delay, throughput, queues float64
	for range n {
		s, err := drawScenario(random)
		if err != nil {
			return Score{}, err
		}
		ours, err := s.run(ctx, p.Proposer(), control.Certify, d)
		if err != nil {
			return Score{}, err
		}
		theirs, err := s.run(ctx, propose.Backlog(), control.Certify, d)
		if err != nil {
			return Score{}, err
		}
		throughput += math.Log(ours.ThroughputBps / theirs.ThroughputBps)
		for i, q := range ours.Queues {
			// A class that never waits would make the ratio infinite.
			delay += math.Log(max(q.DelayP99Ms, 0.1) / max(theirs.Queues[i].DelayP99Ms, 0.1))
			queues++
		}
	}
	return Score{Delay: math.Exp(delay / queues), Throughput: math.Exp(throughput / float64(n))}, nil
}
