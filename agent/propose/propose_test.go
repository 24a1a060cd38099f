package propose_test

import (
	"math"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/p4cert/p4cert/agent/propose"
)

var near = cmpopts.EquateApprox(1e-9, 0)

func observation() *propose.Observation {
	return &propose.Observation{Switch: "s1", TickSeconds: 0.5, Ports: []propose.Port{
		{Port: 3, Capacity: 1000, Classes: []propose.Class{{Share: 3, Backlog: 10, Envelope: 100}, {Share: 1, Backlog: 70, Envelope: 900}}},
		{Port: 7, Capacity: 500, Classes: []propose.Class{{}, {}}},
	}}
}

func TestBuiltIns(t *testing.T) {
	none := []float64{0, 0}
	for name, test := range map[string]struct {
		proposer propose.Proposer
		want     []propose.PortProposal
	}{
		"static":  {propose.Static(), []propose.PortProposal{{Port: 3, Rates: []float64{750, 250}, Shed: none}, {Port: 7, Rates: []float64{250, 250}, Shed: none}}},
		"backlog": {propose.Backlog(), []propose.PortProposal{{Port: 3, Rates: []float64{200, 800}, Shed: none}, {Port: 7, Rates: []float64{250, 250}, Shed: none}}},
		"starve": {propose.Starve(), []propose.PortProposal{
			{Port: 3, Rates: []float64{0, 1000}, Shed: []float64{1000, 0}}, {Port: 7, Rates: []float64{0, 500}, Shed: []float64{500, 0}},
		}},
	} {
		for range 2 { // the second call reuses memory
			got, err := test.proposer.Propose(t.Context(), observation())
			if err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(test.want, got.Ports, near); diff != "" {
				t.Errorf("%s: %s", name, diff)
			}
		}
	}
}

func TestRandomFollowsItsSeedAndFillsThePort(t *testing.T) {
	draw := func(seed uint64) (rates []float64) {
		p := propose.Random(seed)
		for range 20 {
			got, _ := p.Propose(t.Context(), observation())
			if r := got.Ports[0].Rates; math.Abs(r[0]+r[1]-1000) > 1e-6 {
				t.Errorf("rates %v don't fill the port", r)
			}
			rates = append(rates, got.Ports[0].Rates[0])
		}
		return rates
	}
	if a := draw(1); !slices.Equal(a, draw(1)) || slices.Equal(a, draw(2)) || a[0] == a[1] {
		t.Errorf("the draws don't follow the seed: %v", a)
	}
}

func TestWeightsDivideCapacity(t *testing.T) {
	for _, test := range []struct{ weights, want []float64 }{
		{[]float64{3, 1}, []float64{75, 25}},
		{[]float64{0, 0}, []float64{50, 50}},
		{[]float64{-5, 1}, []float64{0, 100}},
		{[]float64{-5, -1}, []float64{50, 50}},
		{[]float64{math.MaxFloat64, math.MaxFloat64}, []float64{50, 50}},
		{[]float64{math.SmallestNonzeroFloat64, 0}, []float64{100, 0}},
	} {
		p := propose.PortProposal{Weights: test.weights}
		if got := p.RatesAt(100); !cmp.Equal(got, test.want, near) {
			t.Errorf("weights %v give %v, want %v", test.weights, got, test.want)
		}
	}
}

func TestCloneSharesNothing(t *testing.T) {
	o := observation()
	clone := o.Clone()
	o.Ports[0].Port, o.Ports[1].Classes[0].Backlog = 9, 9
	if diff := cmp.Diff(observation(), clone); diff != "" {
		t.Error(diff)
	}
}
