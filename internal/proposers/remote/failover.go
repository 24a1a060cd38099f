package remote

import (
	"context"
	"sync"

	"github.com/p4cert/p4cert/agent/propose"
)

// Failover follows the first of its clients that has a proposal standing. All
// of them get observations, so a standby is ready at once, and every agent goes
// back to the first when it returns.
type Failover []*Client

// Propose gives the first client's error if none has a proposal.
func (f Failover) Propose(ctx context.Context, o *propose.Observation) (*propose.Proposal, error) {
	for _, standby := range f[1:] {
		standby.offer(o)
	}
	proposal, err := f[0].Propose(ctx, o)
	if err == nil {
		return proposal, nil
	}
	for _, standby := range f[1:] {
		if proposal, _ := standby.standing(); proposal != nil {
			return proposal, nil
		}
	}
	return nil, err
}

// Close closes every client.
func (f Failover) Close() error {
	var closing sync.WaitGroup
	for _, c := range f {
		closing.Go(func() { _ = c.Close() }) // it never fails
	}
	closing.Wait()
	return nil
}
