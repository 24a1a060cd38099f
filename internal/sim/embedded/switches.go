// Package embedded runs a simulated network against the wall clock, and serves
// each of its switches over P4Runtime and gNMI as BMv2 behind the adapter would.
//
// The network is brought up to the present on every access, so what a client
// sees is exact to the packet however the goroutines are scheduled.
package embedded

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/internal/rpc"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/target/agree"
)

const (
	// pumpInterval bounds how late a report leaves, and how much simulation
	// is left for a request to wait for.
	pumpInterval = 2 * time.Millisecond
	// maxMessage is the largest request, in bytes. Device configurations are large.
	maxMessage = 256 << 20
	// maxWork is the most packets a second, at all switches together, that a
	// core can simulate with time to spare. Beyond it the simulation would fall ever further behind.
	maxWork = 2e6
)

// Switches is a network of embedded switches. It is safe for concurrent use.
type Switches struct {
	origin  time.Time
	devices map[string]*device
	gates   map[string]*agree.Gate

	mu   sync.Mutex // guards net and every device
	net  *dataplane.Network
	pace pace
}

// New returns switches whose clock starts now. Only a Tofino has a pipeline yet.
// Its traffic is loaded, and waits for dataplane.Network.StartTraffic.
func New(spec dataplane.Spec) (*Switches, error) {
	l := &Switches{net: dataplane.New(spec), devices: map[string]*device{}, gates: map[string]*agree.Gate{}, pace: newPace()}
	if err := l.net.LoadTraffic(); err != nil {
		return nil, err
	}
	if work := l.net.Work(); work > maxWork {
		return nil, fmt.Errorf("%s: its traffic is %.1f million packets a second, and embedded switches carry at most %.0f million; "+
			"lower the rates, or use \"target: tofino\", which moves packets in trains", spec.Topology.File, work/1e6, maxWork/1e6)
	}
	for _, s := range l.net.Switches() {
		l.devices[s.Config().Name] = newDevice(l, s, spec.Topology)
		l.gates[s.Config().Name] = agree.NewGate(agree.Embedded, agree.Of(spec.Topology, s.Config(), spec.Queues[s.Config().Name]...))
	}
	if l.origin = time.Now(); spec.Judge != nil {
		spec.Judge.Origin = l.origin
	}
	return l, nil
}

// Origin is the wall-clock time of the network's time zero.
func (l *Switches) Origin() time.Time { return l.origin }

// Do calls f with the network at the present time. Nothing else happens in
// them until f returns, so f must not call l or keep the network.
func (l *Switches) Do(f func(*dataplane.Network)) {
	defer l.lock()()
	f(l.net)
}

// lock takes the switches, runs the network up to now, and returns the way to let go.
func (l *Switches) lock() (unlock func()) {
	l.mu.Lock()
	from, to := l.net.Now(), time.Since(l.origin)
	l.net.Advance(to)
	if !l.pace.keeps(to-from, time.Since(l.origin)-to) {
		l.net.StopTraffic()
	}
	return l.mu.Unlock
}

func (l *Switches) device(name string) (*device, error) {
	d := l.devices[name]
	if d == nil {
		return nil, fmt.Errorf("there is no switch %q", name)
	}
	return d, nil
}

// Serve serves one switch until ctx ends, and then returns nil. It closes the
// listeners. Either may be nil, and both may be the same one. The switch keeps
// its state from one call to the next.
func (l *Switches) Serve(ctx context.Context, name string, p4runtime, gnmi net.Listener, options ...grpc.ServerOption) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l.pace.lost, cancel)()
	err := l.serve(ctx, name, p4runtime, gnmi, options)
	if l.pace.lost.Err() != nil {
		return errTooSlow
	}
	return err
}

func (l *Switches) serve(ctx context.Context, name string, p4runtime, gnmi net.Listener, options []grpc.ServerOption) error {
	listeners := []net.Listener{p4runtime}
	if gnmi != p4runtime {
		listeners = append(listeners, gnmi)
	}
	d, err := l.device(name)
	if err != nil {
		for _, listener := range listeners {
			if listener != nil {
				listener.Close()
			}
		}
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, listener := range listeners {
		if listener == nil {
			continue
		}
		server := d.newServer(slices.Concat(options, l.gates[name].Options()))
		if listener == p4runtime {
			p4v1.RegisterP4RuntimeServer(server, &runtimeServer{device: d, stopped: ctx.Done()})
		}
		if listener == gnmi {
			gnmipb.RegisterGNMIServer(server, d.gnmi)
		}
		group.Go(func() error { return rpc.Serve(ctx, server, listener) })
	}
	group.Go(func() error {
		l.pump(ctx)
		return nil
	})
	return group.Wait()
}

func (d *device) newServer(options []grpc.ServerOption) *grpc.Server {
	return grpc.NewServer(append([]grpc.ServerOption{
		grpc.MaxRecvMsgSize(maxMessage),
		grpc.WaitForHandlers(true),
		grpc.ChainStreamInterceptor(d.endAtRestart),
	}, options...)...)
}

func (l *Switches) pump(ctx context.Context) {
	ticker := time.NewTicker(pumpInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			l.lock()()
		}
	}
}

// Configured reports whether every switch has a pipeline, and has had a Write under it.
func (l *Switches) Configured() bool {
	defer l.lock()()
	for _, d := range l.devices {
		if d.pipeline == nil || !d.pipeline.written {
			return false
		}
	}
	return true
}
