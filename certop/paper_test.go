package certop_test

import (
	"math"
	"testing"

	"github.com/p4cert/p4cert/certop"
)

// Each test here is a row of "Where we depart from the paper" in
// docs/certificate.md. The closure's row is in network_test.go.

func TestUnusedServiceIsNotCredited(t *testing.T) {
	// One sum gives 20 − 20 = 0, but the second tick's arrivals are still queued.
	ticks := []certop.Tick{{Envelope: 10, Service: 20}, {Envelope: 10}}
	expect(t, "the bound", []float64{certop.UpperBacklog(0, 0, 1, ticks)}, 10)
}

func TestFeasibilityComesBeforeDistance(t *testing.T) {
	// With slack priced at α = 1, staying near (0, 10) would be cheaper.
	p := port(10, class(8, 0), class(0, 10))
	p.Classes[1].Weight = 1e12
	r := certify(t, p)
	expectStatus(t, r, certop.Certified, certop.ReasonNone)
	expect(t, "service", r.Service, 8, 2)
}

func TestEmergencyKeepsFloorsCapsAndShedCaps(t *testing.T) {
	p := port(100, class(500, 100), class(0, 0), class(500, 100))
	c := p.Classes
	c[0].Priority, c[0].Cap, c[0].ShedCap, c[1].Floor = 1, 0.5, 20, 0.3
	r := certify(t, p)
	expectStatus(t, r, certop.Infeasible, certop.ReasonOverload)
	expect(t, "service", r.Service, 50, 30, 20)
	expect(t, "shed", r.Shed, 20, 0, 0)
}

func TestProposerCannotShedAProtectedClass(t *testing.T) {
	p := port(10, class(8, 0), class(0, 10))
	p.Classes[0].Shed, p.Classes[0].ShedPenalty = 8, 0
	r := certify(t, p)
	expect(t, "shed", r.Shed, 0, 0)
	expect(t, "service", r.Service, 8, 2)
}

func TestMeterCannotRemoveBacklog(t *testing.T) {
	p := port(10, class(5, 0))
	p.Classes[0].Backlog, p.Classes[0].ShedCap = 120, 100
	expectStatus(t, certify(t, p), certop.Certified, certop.ReasonNone)
	p.Metered = true
	r := certify(t, p)
	expectStatus(t, r, certop.Infeasible, certop.ReasonOverload)
	expect(t, "shed", r.Shed, 5)
	expect(t, "slack", r.Slack, 10)
}

func TestExportLeavesOutShedBytesAndCoversBorrowing(t *testing.T) {
	p := port(100, class(0, 10), class(0, 10), class(0, 10))
	c := p.Classes
	c[0].ShedCap, c[0].Shed, c[0].ShedPenalty = 30, 30, 0
	c[1].Borrow, c[1].Cap = true, 0.6
	c[2].Backlog, c[2].Envelope = 3, 4
	r := certify(t, p)
	expect(t, "shed", r.Shed, 30, 0, 0)
	expect(t, "export", r.Export, 10, 60, 7)
}

func TestNoDelayBoundWithoutAFloor(t *testing.T) {
	// This queue holds bytes, is never served, and is certified all the same.
	r := certify(t, port(10, class(0, 0)))
	expectStatus(t, r, certop.Certified, certop.ReasonNone)
	expect(t, "service", r.Service, 0)
	if ticks, ok := certop.DelayBound(100, 0, 0, 0); ok || !math.IsInf(ticks, 1) {
		t.Errorf("without a floor: %v, %v", ticks, ok)
	}
	if ticks, ok := certop.DelayBound(100, 2, 10, 1); !ok || ticks != 56 {
		t.Errorf("with a floor: %v, %v", ticks, ok)
	}
}

func TestFractionsMaySumAboveOne(t *testing.T) {
	// All of class 0 may take either branch, so each must expect all of it.
	_, c := closeNetwork(t, []certop.Gain{{From: 0, To: 1, Value: 1}, {From: 0, To: 2, Value: 1}}, []float64{10, 0, 0}, nil)
	expect(t, "envelopes", c.X, 10, 10, 10)
}

func TestKappaSaysWhenItsFloorOverratesThePlatform(t *testing.T) {
	ratios := [][]float64{{1, 1, nan}, {0.75, 1, 1, 1}}
	if kappa, floored := certop.Kappa(ratios, 0.25, 0.125, 0.5); kappa != 0.625 || floored {
		t.Errorf("above the floor: %v, %v", kappa, floored)
	}
	if kappa, floored := certop.Kappa(ratios, 0.25, 0.125, 0.7); kappa != 0.7 || !floored {
		t.Errorf("below the floor: %v, %v", kappa, floored)
	}
	if _, floored := certop.Kappa(nil, 0.25, 0, 0.5); !floored {
		t.Error("no data, and no warning")
	}
}
