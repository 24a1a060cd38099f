package sim_test

import (
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/sim"
)

func TestNoiseWithinTheToleranceBreaksNoPromise(t *testing.T) {
	o := options(worstCase(single(t)), control.Certify, 1, propose.Starve)
	o.Stress = sim.Stress{Noise: 15000, Tolerance: 15000}
	o.Topology.Switches[0].Certified()[0].Classes[0].MaxDelay = time.Second // room for the tolerance
	wantKept(t, run(t, o, 10*time.Second))

	o.Tolerance = 0
	if r := run(t, o, 10*time.Second); r.ValidShare() > 0.5 {
		t.Errorf("%.2f of the ticks were valid although the agent made no allowance for the noise", r.ValidShare())
	}
}

func TestAnotherOperatorsClaimsAreJudged(t *testing.T) {
	o := options(single(t), control.Direct, 1, propose.Starve)
	o.Claim = func(*control.Tick) bool { return true }
	if r := run(t, o, 2*time.Second); r.FalseCertificates == 0 {
		t.Error("starving the queues passed as valid")
	}
}
