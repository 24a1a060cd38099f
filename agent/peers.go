package agent

import (
	"context"
	"slices"
	"time"

	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/control/peer"
	"github.com/p4cert/p4cert/internal/plan"
)

// PeerOptions say how the agents of neighbouring switches reach and trust one another.
type PeerOptions = peer.Options

// Contracts describes what a switch and its neighbours have promised each other.
type Contracts = contract.Snapshot

// joinPeers adds the peer channel to the extensions, if the topology has
// contracts. A dry run promises nothing, and assumes the planned inflows.
func (a *Agent) joinPeers(plans []*plan.Port) (err error) {
	if len(plans) == 0 {
		return nil
	}
	if plans[0].Network == nil || a.options.DryRun {
		return nil
	}
	if a.peers, err = peer.New(plans, a.options.Peers, a.log); err != nil {
		return err
	}
	run := func(ctx context.Context, _ *Agent) error {
		a.peers.Run(ctx, a.session)
		return nil
	}
	a.options.Extensions = slices.Concat([]Extension{{Hooks: a.peers.Hooks(), Run: run}}, a.options.Extensions)
	return nil
}

// Contracts returns the switch's contracts as they stand, or nil if it has none.
// It may be called from a hook.
func (a *Agent) Contracts() *Contracts {
	if a.peers == nil {
		return nil
	}
	snapshot := a.peers.Snapshot(time.Now())
	return &snapshot
}
