package certop_test

import (
	"errors"
	"testing"

	"github.com/p4cert/p4cert/certop"
)

func TestCheckNamesEachBrokenConstraint(t *testing.T) {
	type change = func(p *certop.Problem, c *certop.Class, service, shed []float64)
	const hair = 1e-6
	// Class 1 removes 0.5·40 + 10 = 30, and the action uses all the capacity.
	for _, test := range []struct {
		want  string
		apply change
	}{
		{"", func(*certop.Problem, *certop.Class, []float64, []float64) {}},
		{"barrier", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.Backlog += hair }},
		{"barrier", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.QMax = nan }},
		{"barrier", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.Backlog, c.QMax = inf, inf }},
		{"drift", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.QHi, c.Epsilon = c.Backlog, hair }},
		{"drift", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.QHi, c.Epsilon = nan, hair }},
		{"drift", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.QHi, c.Epsilon = 0, nan }},
		{"", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.QHi, c.Epsilon = c.Backlog+hair, 9 }},
		{"minimum removal", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.MinRemoval = 30 + hair }},
		{"floor", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.Floor = 0.2 + hair }},
		{"cap", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.Cap = 0.4 - hair }},
		{"minimum service", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.MinService = 40 + hair }},
		{"", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.MinService, c.Cap = 50, 0.4 }},
		{"shed cap", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.ShedCap -= hair }},
		{"shed cap", func(p *certop.Problem, c *certop.Class, _, _ []float64) { p.Metered, c.Envelope = true, 9 }},
		{"sign", func(_ *certop.Problem, _ *certop.Class, service, _ []float64) { service[1] = nan }},
		{"sign", func(_ *certop.Problem, _ *certop.Class, _, shed []float64) { shed[0] = -hair }},
		{"capacity", func(_ *certop.Problem, _ *certop.Class, service, _ []float64) { service[0] += hair }},
		{"grid", func(p *certop.Problem, _ *certop.Class, _, _ []float64) { p.ServiceStep = 30 }},
		{"grid", func(p *certop.Problem, _ *certop.Class, _, _ []float64) { p.ShedStep = 3 }},
		{"limit 1", func(p *certop.Problem, _ *certop.Class, _, _ []float64) {
			p.Limits = []certop.Limit{row(20, 1, -1), row(20-hair, 1, -1)}
		}},
		{"input", func(_ *certop.Problem, c *certop.Class, _, _ []float64) { c.Envelope = nan }},
		{"input", func(p *certop.Problem, _ *certop.Class, _, _ []float64) { p.Kappa = 2 }},
	} {
		p := port(100, class(0, 0), class(30, 0))
		p.Kappa, p.Classes[1].ShedCap = 0.5, 10
		service, shed := []float64{60, 40}, []float64{0, 10}
		test.apply(p, &p.Classes[1], service, shed)
		err, got := certop.Check(p, service, shed), ""
		if violation, ok := errors.AsType[*certop.Violation](err); ok {
			got = violation.Constraint
		}
		if got != test.want || (err == nil) != (got == "") {
			t.Errorf("got %v, want %q, for %s", err, test.want, show(p))
		}
	}
	const want = "class 0: barrier broken: 2 against a bound of 3"
	if err := certop.Check(port(5, class(3, 0)), []float64{2}, []float64{0}); err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
	if certop.Check(port(1, class(0, 0)), nil, nil) == nil {
		t.Error("an empty action passed")
	}
}
