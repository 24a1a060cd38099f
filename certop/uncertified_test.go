package certop_test

import (
	"slices"
	"testing"

	"github.com/p4cert/p4cert/certop"
)

func TestMissingInputs(t *testing.T) {
	p := port(10, class(0, 10), class(0, 0))
	p.Classes[0].Envelope = nan
	r := certify(t, p)
	expectStatus(t, r, certop.MissingEnvelope, certop.ReasonNone)
	expect(t, "service", r.Service, 5, 5)
	p.Classes[1].Backlog = nan
	expectStatus(t, certify(t, p), certop.MissingStateBound, certop.ReasonNone)
}

func TestHoldSafeGivesFloorsThenContractsThenEqualShares(t *testing.T) {
	p := port(100, class(0, 0), class(0, 0), class(0, 100))
	c := p.Classes
	c[0].Floor, c[1].Contract, c[1].Priority, c[2].Contract, c[2].Cap = 0.2, 30, 1, 10, 0.14
	var r certop.Result
	certop.HoldSafe(p, &r)
	expect(t, "with room", r.Service, 38, 48, 14)
	c[1].Contract = 75
	certop.HoldSafe(p, &r)
	expect(t, "without room", r.Service, 20, 75, 5)
	p.Hold = []float64{0, 50, 50}
	certop.HoldSafe(p, &r)
	expect(t, "configured", r.Service, 20, 50, 14)
	p.Limits = []certop.Limit{row(40, 0, 1, 1)}
	certop.HoldSafe(p, &r)
	expect(t, "with a row", r.Service, 20, 26, 14)
	p.Limits = []certop.Limit{row(40, 0, 1, 1, 1)}
	certop.HoldSafe(p, &r)
	expect(t, "with a malformed row", r.Service, 20, 50, 14)
}

func TestHoldSafeKeepsHardConstraintsAndIgnoresTheProposal(t *testing.T) {
	d := newDice(8)
	checked := 0
	for range 4000 {
		p := d.problem(1 + d.IntN(8))
		d.addRows(p, d.IntN(3))
		p.ServiceStep = d.pick(0, 0.5, 8)
		for i := range p.Classes {
			c := &p.Classes[i]
			c.QMax, c.QHi, c.MinRemoval, c.Contract = inf, inf, 0, d.between(0, 300)
		}
		var r, again certop.Result
		if new(certop.Solver).Certify(p, &r) != nil || r.Status != certop.Certified {
			continue
		}
		checked++
		certop.HoldSafe(p, &r)
		for i := range p.Classes {
			p.Classes[i].Service, p.Classes[i].Shed = d.between(0, 1000), d.between(0, 1000)
		}
		certop.HoldSafe(p, &again)
		err := certop.Check(p, r.Service, r.Shed)
		if err != nil || r.Status == certop.Certified || sum(r.Shed) > 0 || !slices.Equal(r.Service, again.Service) {
			t.Fatalf("%v: %+v, then %+v\n%s", err, r, again, show(p))
		}
	}
	if checked < 2000 {
		t.Errorf("only %d cases", checked)
	}
}

func TestDirectAndClipIgnoreBacklog(t *testing.T) {
	p := port(100, class(50, 0), class(0, 100), class(0, 100))
	p.Classes[0].Floor, p.Classes[1].Cap = 0.1, 0.5
	var r certop.Result
	certop.Direct(p, &r)
	expect(t, "direct", r.Service, 0, 50, 50)
	expect(t, "its slack", r.Slack, 50, 0, 0)
	expectStatus(t, &r, certop.MissingStateBound, certop.ReasonNone)
	certop.Clip(p, &r)
	expect(t, "clip", r.Service, 10, 30, 60)
	expectStatus(t, &r, certop.MissingStateBound, certop.ReasonNone)
}
