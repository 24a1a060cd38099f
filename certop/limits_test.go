package certop_test

import (
	"strings"
	"testing"

	"github.com/p4cert/p4cert/certop"
)

func TestSharedResourceGoesByPriority(t *testing.T) {
	p := port(100, class(30, 0), class(30, 100), class(0, 20))
	p.Limits, p.Classes[0].Priority = []certop.Limit{row(50, 1, 1, 0)}, 1
	r := certify(t, p)
	expectStatus(t, r, certop.Infeasible, certop.ReasonLimits)
	expect(t, "service", r.Service, 30, 20, 20)
	expect(t, "slack", r.Slack, 0, 10, 0)
}

func TestFixedRatioFindsItsPointOnTheGrid(t *testing.T) {
	p := port(100, class(5, 0), class(0, 0))
	p.Limits, p.ServiceStep = []certop.Limit{row(0, 1, -2), row(0, -1, 2)}, 1
	r := certify(t, p)
	expectStatus(t, r, certop.Certified, certop.ReasonNone)
	expect(t, "service", r.Service, 6, 3)
}

func TestRowsThatNoActionMeetsAreAnError(t *testing.T) {
	for _, backlog := range []float64{0, nan} {
		for _, l := range []certop.Limit{row(4, 1, 0), row(-11, -1, -1), row(-1e-300, 0, 0)} {
			p := port(10, class(0, 0), class(0, 0))
			p.Limits, p.Classes[0].Floor, p.Classes[0].Backlog = []certop.Limit{l}, 0.5, backlog
			var r certop.Result
			if err := new(certop.Solver).Certify(p, &r); err == nil || !strings.Contains(err.Error(), "limits") {
				t.Errorf("row %v, backlog %v: got %v, %+v", l, backlog, err, r)
			}
		}
	}
}

func TestSpentBudgetNeverCertifiesAnUncheckedAction(t *testing.T) {
	d := newDice(7)
	var solver certop.Solver
	var r certop.Result
	spent := 0
	for range 5000 {
		p := d.problem(2 + d.IntN(10))
		d.addRows(p, 1+d.IntN(4))
		p.ServiceStep = d.pick(0, 4)
		solver.SetBudget(1 + d.IntN(4))
		if solver.Certify(p, &r) != nil {
			continue
		}
		if err := certop.Check(p, r.Service, r.Shed); r.Status == certop.Certified && err != nil {
			t.Fatalf("certified, but %v\n%s", err, show(p))
		}
		if r.Reason != certop.ReasonBudget {
			continue
		}
		spent++
		for i, c := range p.Classes {
			if r.FloorShortfall[i] > 0 || r.Service[i] > c.Cap*p.Capacity+1e-9 || sum(r.Service) > p.Capacity+1e-9 {
				t.Fatalf("floors, caps or capacity broken: %+v\n%s", r, show(p))
			}
		}
	}
	if spent < 100 {
		t.Errorf("the budget ran out only %d times", spent)
	}
}
