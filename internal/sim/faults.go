package sim

import (
	"github.com/p4cert/p4cert/internal/control"
)

// RestartSwitch makes the switch lose its packets, tables and counters. The
// agent finds out at once, as it would from its stream, and loads the tables again.
func (a *Agent) RestartSwitch() {
	a.Switch.Restart()
	a.Reconnect()
	a.restarts++
}

// Reconnect ends the agent's connection, and with it any batch that is on its way, and starts another.
func (a *Agent) Reconnect() {
	a.connect()
	a.Control.Lost()
}

// Restart replaces the agent by one that knows nothing, and whose ticks keep the
// same phase. The counts carry over. A batch that is on its way is lost.
func (a *Agent) Restart() {
	old, tick := a.Control, a.sim.options.Topology.Tick
	options := old.Options
	options.Origin = old.Origin.Add(a.now().Truncate(tick) + tick)
	a.Control = control.NewSwitch(old.Config, a.plans(), options, a.joinPeers()...)
	a.Control.Summary = old.Summary
	a.inbox = a.inbox[:0]
	a.writer.busy = false
	a.connect()
}
