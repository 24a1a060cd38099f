package demo

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
)

// reservePeers gives every switch a peer address, and keeps it open for the
// switch's first agent.
func (r *Stage) reservePeers() error {
	if r.Topology.Contracts == nil {
		return nil
	}
	var reserved sync.Map
	for _, sw := range r.Topology.Switches {
		l, err := r.Network.Listen("")
		if err != nil {
			return err
		}
		context.AfterFunc(r.ctx, func() { l.Close() })
		sw.Peer = l.Addr().String()
		reserved.Store(sw.Peer, l)
	}
	r.peers = agent.PeerOptions{
		DialOptions: func(string) []grpc.DialOption { return r.Network.DialOptions() },
		Listen: func(address string) (net.Listener, error) {
			if l, ok := reserved.LoadAndDelete(address); ok {
				return l.(net.Listener), nil
			}
			return r.Network.Listen(address)
		},
	}
	return nil
}

// contracts describes those of each switch's newest agent.
func (r *Stage) contracts() (all []contract.Snapshot) {
	for _, running := range r.Agents() {
		if c := running.Contracts(); c != nil {
			all = append(slices.DeleteFunc(all, func(old contract.Snapshot) bool { return old.Switch == c.Switch }), *c)
		}
	}
	return all
}

// awaitContracts waits until all contracts are in, or those that can come should have.
func (r *Stage) awaitContracts(ctx context.Context) error {
	limit := time.Now().Add(time.Second/2 + time.Duration(4*len(r.Topology.Switches))*r.Topology.Tick)
	for r.Mode == control.Certify && time.Now().Before(limit) && !contract.Settled(r.contracts()) {
		if err := r.Wait(ctx, r.Topology.Tick); err != nil {
			return err
		}
	}
	return nil
}
