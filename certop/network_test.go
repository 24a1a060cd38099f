package certop_test

import (
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/p4cert/p4cert/certop"
)

// closeNetwork solves a system and fails the test unless Φ(x) ≤ x.
func closeNetwork(t testing.TB, gains []certop.Gain, a, ceiling []float64) (*certop.Network, certop.Closure) {
	t.Helper()
	w, err := certop.NewNetwork(len(a), gains)
	if err != nil {
		t.Fatal(err)
	}
	c, err := w.Close(a, ceiling)
	if err != nil {
		t.Fatal(err)
	}
	phi := slices.Clone(a)
	for _, g := range gains {
		if g.Value > 0 {
			phi[g.To] += g.Value * c.X[g.From]
		}
	}
	for i := range phi {
		if ceiling != nil {
			phi[i] = min(phi[i], ceiling[i])
		}
		if !(phi[i] <= c.X[i]*(1+1e-15)) { // the sum here runs in another order
			t.Fatalf("unknown %d: Φ(x) = %v exceeds x = %v", i, phi[i], c.X[i])
		}
	}
	return w, c
}

func ring(n int, gain func(i int) float64) []certop.Gain {
	gains := make([]certop.Gain, n)
	for i := range gains {
		gains[i] = certop.Gain{From: i, To: (i + 1) % n, Value: gain(i)}
	}
	return gains
}

func ones(n int) []float64 { return slices.Repeat([]float64{1}, n) }

func TestForkJoinTakesOnePass(t *testing.T) {
	// A = 2 forks to C = 1 and B = 0. Its fractions sum above 1, as bounds may.
	w, c := closeNetwork(t, []certop.Gain{{1, 0, 1}, {2, 0, 1}, {2, 1, 0.5}, {0, 2, 0}}, []float64{0, 1, 10}, nil)
	if !slices.Equal(w.Order(), []int{2, 1, 0}) || len(w.Cycles()) != 0 {
		t.Errorf("order %v, cycles %v", w.Order(), w.Cycles())
	}
	if !slices.Equal(c.X, []float64{16, 6, 10}) || c.Iterations != 1 || c.Residual != 0 {
		t.Errorf("got %+v", c)
	}
}

// Iterating x = 0.99(1+x) up from 0 to a tolerance of 0.1 stops near 89.
func TestClosureDoesNotStopBelowTheFixedPoint(t *testing.T) {
	for _, gain := range []float64{0.99, 0.9999, 0.999999} {
		_, c := closeNetwork(t, []certop.Gain{{0, 0, gain}}, []float64{gain}, nil)
		if want := gain / (1 - gain); c.X[0] < want || c.X[0] > want*1.0001 || c.Iterations > 50 {
			t.Errorf("gain %v: got %+v, want %v", gain, c, want)
		}
	}
}

func TestCycleThatFailsIsBoundedOnlyByCeilings(t *testing.T) {
	inf := math.Inf(1)
	gains := []certop.Gain{{0, 1, 2}, {1, 0, 0.5}, {1, 2, 1}}
	w, c := closeNetwork(t, gains, ones(4), nil)
	if w.Cycles()[0].Contracts() || !slices.Equal(c.X, []float64{inf, inf, inf, 1}) || !slices.Equal(c.Enlarged, []int{0}) {
		t.Errorf("without ceilings: %+v, %+v", w.Cycles(), c)
	}
	if _, c = closeNetwork(t, gains, ones(4), []float64{inf, 100, inf, inf}); !slices.Equal(c.X, []float64{51, 100, 101, 1}) {
		t.Errorf("with a ceiling: %+v", c)
	}
}

func TestUnboundedInputReachesAContractingCycle(t *testing.T) {
	inf := math.Inf(1)
	_, c := closeNetwork(t, ring(3, func(int) float64 { return 0.5 }), []float64{inf, 1, 1}, []float64{inf, inf, 7})
	if !slices.Equal(c.X, []float64{inf, inf, 7}) {
		t.Errorf("got %+v", c)
	}
}

func TestSpectralTestPassesWhereTheNormTestFails(t *testing.T) {
	w, _ := closeNetwork(t, []certop.Gain{{0, 1, 2}, {1, 0, 0.125}}, ones(2), nil)
	if c := w.Cycles()[0]; c.Norm != 2 || math.Abs(c.Spectral-0.5) > 1e-6 || !c.Contracts() {
		t.Errorf("got %+v", c)
	}
}

func TestNetworkAgreesWithDenseAlgebra(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	cycles, loose := 0, 0
	for trial := range 1500 {
		n := 1 + rng.IntN(30)
		gains, dense := make([]certop.Gain, n+rng.IntN(2*n)), mat.NewDense(n, n, nil)
		for k := range gains {
			g := certop.Gain{From: rng.IntN(n), To: rng.IntN(n), Value: rng.Float64()}
			gains[k] = g
			dense.Set(g.To, g.From, dense.At(g.To, g.From)+g.Value)
		}
		w, c := closeNetwork(t, gains, ones(n), nil)
		contracts := true
		for _, cycle := range w.Cycles() {
			radius := denseRadius(t, dense, cycle.Members)
			if radius < cycle.SpectralLow-1e-9 || radius > cycle.Spectral+1e-9 || cycle.Contracts() != (radius < 1) {
				t.Fatalf("trial %d: radius %v, got %+v", trial, radius, cycle)
			}
			if cycles++; cycle.Spectral-cycle.SpectralLow > 1e-4 {
				loose++
			}
			contracts = contracts && cycle.Contracts()
		}
		if !contracts {
			continue
		}
		var identityLessG mat.Dense
		identityLessG.Sub(mat.NewDiagDense(n, ones(n)), dense)
		var want mat.VecDense
		if err := want.SolveVec(&identityLessG, mat.NewVecDense(n, ones(n))); err != nil {
			t.Fatal(err)
		}
		for i, x := range c.X {
			if !(math.Abs(x/want.AtVec(i)-1) < 1e-6) {
				t.Fatalf("trial %d, unknown %d: got %v, want %v", trial, i, x, want.AtVec(i))
			}
		}
	}
	if cycles < 1000 || loose > cycles/100 {
		t.Errorf("%d of %d cycles have loose bounds", loose, cycles)
	}
}

func denseRadius(t *testing.T, g *mat.Dense, members []int) (radius float64) {
	block := mat.NewDense(len(members), len(members), nil)
	block.Apply(func(i, j int, _ float64) float64 { return g.At(members[i], members[j]) }, block)
	var eigen mat.Eigen
	if !eigen.Factorize(block, mat.EigenNone) {
		t.Fatal("no eigenvalues")
	}
	for _, value := range eigen.Values(nil) {
		radius = max(radius, cmplx.Abs(value))
	}
	return radius
}

// Half of this ring has gain 1 and half 0.25, so its eigenvector spans 15,000
// orders of magnitude.
func TestLongUnevenRing(t *testing.T) {
	const n = 100000
	w, c := closeNetwork(t, ring(n, func(i int) float64 { return 1 - 0.75*float64(2*i/n) }), ones(n), nil)
	if cycle := w.Cycles()[0]; len(cycle.Members) != n || math.Abs(cycle.Spectral-0.5) > 1e-6 || len(c.Enlarged) > 0 || c.Iterations > 10 {
		t.Errorf("radius %v after %d sweeps, enlarged %v", cycle.Spectral, c.Iterations, c.Enlarged)
	}
}

func TestNetworkRefusesBadInput(t *testing.T) {
	for _, g := range []certop.Gain{{0, 2, 1}, {-1, 0, 1}, {0, 1, -1}, {0, 1, math.NaN()}, {0, 1, math.Inf(1)}} {
		if _, err := certop.NewNetwork(2, []certop.Gain{g}); err == nil {
			t.Errorf("gain %v accepted", g)
		}
	}
	w, _ := closeNetwork(t, nil, ones(1), nil)
	for _, in := range [][2][]float64{{{1, 1}}, {{-1}}, {{math.NaN()}}, {{1}, {}}, {{1}, {math.NaN()}}} {
		if _, err := w.Close(in[0], in[1]); err == nil {
			t.Errorf("input and ceiling %v accepted", in)
		}
	}
}

func BenchmarkNetwork(b *testing.B) {
	for _, shape := range []string{"acyclic", "ring", "two-way", "tangle"} {
		for _, n := range []int{10000, 100000} {
			rng := rand.New(rand.NewPCG(1, 1))
			gains := ring(n, func(int) float64 { return 0.3 + 0.4*rng.Float64() })
			for i := 1; i < n; i++ {
				switch value := 0.4 * rng.Float64(); shape {
				case "acyclic":
					gains[n-1].Value = 0
					gains = append(gains, certop.Gain{From: rng.IntN(i), To: i, Value: value})
				case "two-way":
					gains = append(gains, certop.Gain{From: i, To: i - 1, Value: value})
				case "tangle":
					gains = append(gains, certop.Gain{From: rng.IntN(n), To: i, Value: value})
				}
			}
			b.Run(fmt.Sprintf("%s/N=%d", shape, n), func(b *testing.B) {
				for b.Loop() {
					w, c := closeNetwork(b, gains, ones(n), nil)
					if len(c.Enlarged) > 0 {
						b.Fatalf("no closure at a gain of %v", w.Cycles()[0].Spectral)
					}
					b.ReportMetric(float64(c.Iterations), "sweeps")
				}
			})
		}
	}
}
