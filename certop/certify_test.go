package certop_test

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/certop"
)

func TestAgreesWithTheSlowSolver(t *testing.T) {
	d := newDice(1)
	var solver certop.Solver
	var r certop.Result
	seen := map[string]int{}
	for trial := range 4000 {
		p := d.problem(1 + d.IntN(6))
		d.addRows(p, trial%2*(1+d.IntN(4)))
		err := solver.Certify(p, &r)
		if r.Reason == certop.ReasonFloors {
			continue
		}
		service, shed, slack, ok := solveSlowly(p)
		if ok != (err == nil) {
			t.Fatalf("error %v, but the slow solver finds an action: %v\n%s", err, ok, show(p))
		}
		if !ok {
			seen["error"]++
			continue
		}
		seen[r.Reason.String()]++
		if (r.Status == certop.Certified) != (slack < 1e-6) || !near(r.Service, service, 1e-3) || !near(r.Shed, shed, 1e-3) {
			t.Fatalf("got %+v\nwant service %v, shed %v, slack %v\n%s", r, service, shed, slack, show(p))
		}
	}
	for _, kind := range []string{"none", "overload", "limits", "error"} {
		if seen[kind] < 50 {
			t.Errorf("too few cases of kind %s: %v", kind, seen)
		}
	}
}

func TestShortcutAgreesWithTheFullSolver(t *testing.T) {
	d := newDice(2)
	var solver certop.Solver
	var quick, full certop.Result
	certified, taken := 0, 0
	for range 20000 {
		p := d.problem(1 + d.IntN(1+d.IntN(60)))
		if err := solver.CertifySlowly(p, &full); err != nil {
			t.Fatal(err)
		}
		if full.Status == certop.Certified {
			certified++
		}
		if !solver.CertifyQuickly(p, &quick) {
			continue
		}
		taken++
		if full.Status != certop.Certified || !near(
			slices.Concat(quick.Service, quick.Shed, quick.Need, quick.Slack, quick.FloorShortfall, quick.Export),
			slices.Concat(full.Service, full.Shed, full.Need, full.Slack, full.FloorShortfall, full.Export), 1e-8) {
			t.Fatalf("quick %+v\nfull %+v\n%s", quick, full, show(p))
		}
	}
	if certified < 5000 || taken < certified*99/100 {
		t.Errorf("the shortcut took %d of %d certified problems", taken, certified)
	}
}

// A row that only restates the capacity must change nothing. With the real
// capacity doubled, it sends large problems through the general solver.
func TestGeneralSolverAgreesWithTheKnapsack(t *testing.T) {
	d := newDice(3)
	for range 1500 {
		p := d.problem(1 + d.IntN(80))
		for i := range p.Classes {
			p.Classes[i].Service = min(p.Classes[i].Service, p.Capacity)
		}
		want := certify(t, p)
		if want.Reason == certop.ReasonFloors {
			continue
		}
		p.Limits = []certop.Limit{row(p.Capacity, ones(len(p.Classes))...)}
		p.Capacity *= 2
		for i := range p.Classes {
			p.Classes[i].Floor /= 2
			p.Classes[i].Cap /= 2
		}
		if got := certify(t, p); got.Status != want.Status || !near(got.Service, want.Service, 1e-6) {
			t.Fatalf("got %+v\nwant %+v\n%s", got, want, show(p))
		}
	}
}

// Each of these problems has an action by construction, often only just.
func TestFeasibleProblemsAreCertifiedAtAnyScale(t *testing.T) {
	d := newDice(4)
	decades := func(n float64) float64 { return math.Pow(10, d.between(-n/2, n/2)) }
	for trial := range 8000 {
		n := 1 + d.IntN(24)
		p := port(1e6 * decades(12))
		p.Kappa = d.pick(1, 0.9, 0.3)
		witness := make([]float64, n)
		for i := range witness {
			witness[i] = decades(d.pick(1, 12))
		}
		for i, scale := 0, p.Capacity/sum(witness)*d.pick(1, 0.7); i < n; i++ {
			witness[i] *= scale
			c := class(0, p.Capacity*d.pick(0, 1, decades(12)))
			c.Backlog, c.QMax, c.Weight = 0, 0, decades(12)
			if d.chance(0.3) {
				c.ShedCap, c.Shed = witness[i]*d.Float64(), witness[i]*d.Float64()
				c.ShedWeight, c.ShedPenalty = d.pick(0, decades(12)), d.pick(inf, 0, p.Capacity*decades(12))
			}
			c.Envelope = (p.Kappa*witness[i] + c.ShedCap) * d.pick(1, 0, d.Float64())
			p.Classes = append(p.Classes, c)
		}
		d.addRows(p, trial%2*(1+d.IntN(5)))
		for j := range p.Limits {
			l, scale := &p.Limits[j], decades(12)
			l.Bound = scale * p.Capacity * d.pick(0, 0.05)
			for i := range witness {
				l.Coefficients[i] *= scale * d.pick(1, decades(2))
				l.Bound += l.Coefficients[i] * witness[i]
			}
		}
		if r := certify(t, p); r.Status != certop.Certified {
			t.Fatalf("trial %d: %v (%v)\n%s", trial, r.Status, r.Reason, show(p))
		}
	}
}

// Whatever the magnitudes, an answer comes, and it is an action that a port can take.
func TestAbsurdMagnitudesStillGiveAnAction(t *testing.T) {
	d := newDice(10)
	wild := func() float64 { return d.pick(1e-30, 1, 1e30, math.Pow(10, d.between(-30, 30))) }
	var solver certop.Solver
	var r certop.Result
	for range 20000 {
		p := d.problem(1 + d.IntN(9))
		d.addRows(p, d.IntN(3))
		numbers := []*float64{&p.Capacity, &p.ServiceStep, &p.ShedStep}
		for i := range p.Classes {
			c := &p.Classes[i]
			numbers = append(numbers, &c.Backlog, &c.Envelope, &c.QMax, &c.Service, &c.Shed, &c.ShedCap, &c.Weight, &c.ShedWeight, &c.ShedPenalty)
			for j := range p.Limits {
				numbers = append(numbers, &p.Limits[j].Coefficients[i], &p.Limits[j].Bound)
			}
		}
		for range 1 + d.IntN(8) {
			*numbers[d.IntN(len(numbers))] = wild()
		}
		if solver.Certify(p, &r) != nil {
			continue
		}
		all := slices.Concat(r.Service, r.Shed, r.Slack, r.Export)
		if !(slices.Min(all) >= 0 && sum(r.Service) <= p.Capacity*(1+1e-9)) {
			t.Fatalf("got %+v\n%s", r, show(p))
		}
	}
}

func TestSafeProposalIsLeftAlone(t *testing.T) {
	r := certify(t, port(10, class(2, 3.25), class(0, 4.5)))
	if r.Status != certop.Certified || !slices.Equal(r.Service, []float64{3.25, 4.5}) {
		t.Errorf("got %+v", r)
	}
}

func TestWildProposalsAreClamped(t *testing.T) {
	for _, step := range []float64{0, 1} {
		for proposal, want := range map[float64]float64{nan: 2, inf: 10, -inf: 2, -5: 2, 1e300: 10} {
			p := port(10, class(2, proposal))
			p.ServiceStep, p.Classes[0].Shed = step, proposal
			r := certify(t, p)
			expectStatus(t, r, certop.Certified, certop.ReasonNone)
			expect(t, "action", append(r.Service, r.Shed...), want, 0)
		}
	}
}

func TestEmergencyProtectsByPriorityNotByProposal(t *testing.T) {
	p := port(10, class(7, 10), class(6, 0), class(1, 10))
	p.Classes[1].Priority, p.Classes[2].Priority = 1, -1
	r := certify(t, p)
	expectStatus(t, r, certop.Infeasible, certop.ReasonOverload)
	expect(t, "service", r.Service, 4, 6, 0)
	expect(t, "slack", r.Slack, 3, 0, 1)
}

func TestFloorsThatDoNotFitShrinkInProportion(t *testing.T) {
	p := port(100, class(0, 0), class(0, 100))
	p.Classes[0].Floor, p.Classes[1].Floor, p.Classes[1].Cap = 0.75, 0.9, 0.5
	r := certify(t, p)
	expectStatus(t, r, certop.Infeasible, certop.ReasonFloors)
	expect(t, "service", r.Service, 60, 40)
	expect(t, "shortfall", r.FloorShortfall, 15, 50)
}

func TestHugeBacklogDoesNotSwallowTheEnvelope(t *testing.T) {
	p := port(10, class(5, 0))
	p.Classes[0].Backlog, p.Classes[0].QMax = 1e20, 1e20
	expect(t, "service", certify(t, p).Service, 5)
	if certop.Check(p, []float64{0}, []float64{0}) == nil {
		t.Error("the checker passed an action that overruns the cap")
	}
}

// Every number in a class is tried in and out of range, and the shortcut must
// refuse exactly what the full solver does.
func TestInputRanges(t *testing.T) {
	values := []float64{nan, inf, -inf, -1e31, -1e30, -1, math.Copysign(0, -1), 0, 9e-31, 1e-30, 0.5, 1, 1.01, 1e30, 1.1e30}
	refused := 0
	const refusable = 5*3 + 7*5 + 9*2 + 10 + 5 // thresholds, quantities, shares, Weight, MinRemoval
	for field := range reflect.TypeFor[certop.Class]().Fields() {
		if field.Type.Kind() != reflect.Float64 {
			continue
		}
		for trial := range 5 * len(values) {
			// Five classes fill the four lanes of the vector loop, and leave one over.
			p, value, i := port(10, slices.Repeat([]certop.Class{class(1, 3)}, 5)...), values[trial/5], trial%5
			reflect.ValueOf(&p.Classes[i]).Elem().FieldByIndex(field.Index).SetFloat(value)
			var solver certop.Solver
			var got, want certop.Result
			err, wantErr := solver.Certify(p, &got), solver.CertifySlowly(p, &want)
			if (err == nil) != (wantErr == nil) || got.Status != want.Status || err == nil && !near(got.Service, want.Service, 1e-9) {
				t.Errorf("%s = %v: got %+v, %v; want %+v, %v", field.Name, value, got, err, want, wantErr)
			}
			if err != nil {
				if refused++; !strings.HasPrefix(err.Error(), fmt.Sprintf("class %d: ", i)) || got.Status == certop.Certified {
					t.Errorf("%s = %v: %v with status %v", field.Name, value, err, got.Status)
				}
			}
		}
	}
	if refused != 5*refusable {
		t.Errorf("%d values were refused in each class, want %d", refused/5, refusable)
	}
}

func TestBadPortIsRefused(t *testing.T) {
	for want, spoil := range map[string]func(*certop.Problem){
		"no classes":                   func(p *certop.Problem) { p.Classes = nil },
		"capacity is 0":                func(p *certop.Problem) { p.Capacity = 0 },
		"kappa is 1.5":                 func(p *certop.Problem) { p.Kappa = 1.5 },
		"service_step is NaN":          func(p *certop.Problem) { p.ServiceStep = nan },
		"2 targets for 1 classes":      func(p *certop.Problem) { p.Hold = []float64{1, 2} },
		"2 coefficients for 1 classes": func(p *certop.Problem) { p.Limits = []certop.Limit{row(1, 1, 1)} },
		"bound is +Inf":                func(p *certop.Problem) { p.Limits = []certop.Limit{row(inf, 1)} },
	} {
		p, r := port(10, class(1, 1)), certop.Result{Status: certop.Certified}
		spoil(p)
		if err := new(certop.Solver).Certify(p, &r); err == nil || !strings.Contains(err.Error(), want) || r.Status == certop.Certified {
			t.Errorf("got %v and %v, want an error with %q", r.Status, err, want)
		}
	}
}

func TestNamesReadBack(t *testing.T) {
	for status := range certop.Certified + 1 {
		var back certop.Status
		if text, _ := status.MarshalText(); back.UnmarshalText(text) != nil || back != status {
			t.Errorf("%v came back as %v", status, back)
		}
	}
	for reason := range certop.ReasonBudget + 1 {
		var back certop.Reason
		if text, _ := reason.MarshalText(); back.UnmarshalText(text) != nil || back != reason {
			t.Errorf("%v came back as %v", reason, back)
		}
	}
	if new(certop.Status).UnmarshalText([]byte("FINE")) == nil {
		t.Error("an unknown status was accepted")
	}
}
