package agent

// This file follows what the promises rest on at the switch's side.

import (
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
)

// fitQueues has each port's plan suit the queues and the program of a new connection's server.
func (t *ticker) fitQueues(s *control.Switch) {
	for i := 0; i < len(t.plans) && !t.options.DryRun; i++ {
		fitted, old := t.plans[i].On(t.agreement.Queues()), s.Ports[i].Plan
		if program := t.guest.Load(); program != nil {
			fitted = fitted.Under(program.Unmetered)
		}
		if fitted.Mismatched == old.Mismatched && fitted.Unmetered == old.Unmetered {
			continue
		}
		if s.Replan(i, fitted); fitted.Mismatched {
			t.log.Warn("a port's queues were set up by an older release or from another topology, so a meter sheds it and its promises are only watched; "+
				"give the adapter or the embedded switch this release and topology", zap.Int("port", fitted.Config.Number))
		}
	}
}

// watchKeeper follows whether the leased promises stand, and logs each change.
func (t *ticker) watchKeeper(s *control.Switch, confirmed bool) {
	keeper := s.Keeper
	switch {
	case len(s.Ports) == 0 || !s.Ports[0].Plan.Leases():
	case confirmed && t.receipt.Leased || t.session.Standby():
		keeper = control.Keeping
	case confirmed:
		keeper = control.Unleased
	case t.config.Target != config.Embedded && time.Since(t.answered) > t.config.Silence:
		keeper = control.Gone
	}
	if keeper != s.Keeper && keeper == control.Keeping {
		t.log.Info("the leased promises stand again")
	} else if keeper != s.Keeper {
		t.log.Warn(keeper.String())
	}
	s.Keeper = keeper
}

// host is told of each new connection's program, which is nil unless it is a user's.
func (a *Agent) host(program *guest.Program) error {
	if a.guest.Store(program); program == nil {
		return nil
	}
	for _, warning := range program.Warnings() {
		a.log.Warn(warning)
	}
	return program.Suits(a.options.Topology, a.config)
}
