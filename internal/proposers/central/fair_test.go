package central

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/topologies"
)

// An allocation is max-min fair exactly when it fits, and each claim has a full
// resource on which no other claim gets more for its weight.
func TestEveryClaimHasABottleneck(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		capacities, claims := make([]float64, 1+random.IntN(8)), make([]claim, 1+random.IntN(12))
		for r := range capacities {
			capacities[r] = float64(random.IntN(10))
		}
		for i := range claims {
			claims[i].weight = []float64{leastWeight, 1, 1, 2, 1000}[random.IntN(5)]
			claims[i].resources = random.Perm(len(capacities))[:1+random.IntN(len(capacities))]
		}
		rates := maxMin(capacities, claims)
		used, top := make([]float64, len(capacities)), make([]float64, len(capacities))
		for i, c := range claims {
			for _, r := range c.resources {
				used[r] += rates[i]
				top[r] = max(top[r], rates[i]/c.weight)
			}
		}
		for i, c := range claims {
			overfull := slices.ContainsFunc(c.resources, func(r int) bool { return used[r] > capacities[r]+1e-9 })
			limited := slices.ContainsFunc(c.resources, func(r int) bool {
				return used[r] > capacities[r]-1e-9 && rates[i]/c.weight >= top[r]*(1-1e-5)
			})
			if overfull || !limited || math.IsNaN(rates[i]) {
				t.Fatalf("claim %d of %v gets %v from %v", i, claims, rates, capacities)
			}
		}
	}
}

func busyPort(number int, capacity float64) propose.Port {
	port := propose.Port{Port: number, Capacity: capacity}
	for _, name := range []string{"backup", "updates", "web"} {
		port.Classes = append(port.Classes, propose.Class{Name: name, Share: 1, Offered: 100, Cap: capacity})
	}
	return port
}

func TestTrunkIsDividedByWhatLiesBeyondIt(t *testing.T) {
	topology, err := topologies.Load("bottleneck.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for name, test := range map[string]struct {
		change func(s1, s2 *propose.Observation)
		want   []float64
	}{
		// Web is idle at s2's port 2, and is left a hundredth of it.
		"plain":             {func(_, _ *propose.Observation) {}, []float64{9.9, 9.9, 80.2}},
		"shares":            {func(s1, _ *propose.Observation) { s1.Ports[0].Classes[0].Share = 2 }, []float64{13.2, 6.6, 80.2}},
		"light demand":      {func(s1, _ *propose.Observation) { s1.Ports[0].Classes[0].Offered = 4 }, []float64{4.8, 15, 80.2}},
		"flagged beyond it": {func(_, s2 *propose.Observation) { s2.Ports[0].Classes[1].Cap = 2 }, []float64{17.8, 2, 80.2}},
		"s2 unheard":        {func(_, s2 *propose.Observation) { s2.Ports = nil }, []float64{100. / 3, 100. / 3, 100. / 3}},
	} {
		s1 := &propose.Observation{Switch: "s1", Ports: []propose.Port{busyPort(3, 100)}}
		s2 := &propose.Observation{Switch: "s2", Ports: []propose.Port{busyPort(2, 20), busyPort(3, 100)}}
		s2.Ports[0].Classes[2].Offered, s2.Ports[1].Classes[0].Offered, s2.Ports[1].Classes[1].Offered = 0, 0, 0
		test.change(s1, s2)
		got := newFair(topology).allocate([]*propose.Observation{s1, s2})[0].Ports[0].Weights
		if !cmp.Equal(got, test.want, cmpopts.EquateApprox(1e-9, 0)) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}
