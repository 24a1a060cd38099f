package telemetry

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/rpc"
	"github.com/p4cert/p4cert/queue"
)

// GNMIOptions configures a gNMI source.
type GNMIOptions struct {
	// Address is the server's host:port, or any other gRPC target.
	Address string
	// DialOptions default to a connection without TLS.
	DialOptions []grpc.DialOption
	// Interfaces names the ports to watch, and Classes their queues in order.
	Interfaces map[int]string
	Classes    []string
	// Interval is the time between samples.
	Interval time.Duration
	Profile  GNMIProfile
	// Log may be nil.
	Log *zap.Logger
}

const (
	minBackoff = 10 * time.Millisecond
	maxBackoff = 250 * time.Millisecond
	// flowWindow is fixed because gRPC sizes a dynamic window with pings, and
	// some switches disconnect a client that pings often.
	flowWindow = 1 << 20
)

// GNMI is the source "gnmi": a sampled subscription to a switch's queues.
// Samples carry those of the profile's Fields that arrived with one timestamp.
type GNMI struct {
	address  string
	dial     []grpc.DialOption
	interval time.Duration
	lag      time.Duration
	request  *gnmi.SubscribeRequest

	// Only Run uses these.
	root   node
	queues []*gnmiQueue
	faults faultLog
	// answered, if not nil, is told of each response.
	answered func()

	tally tally
}

// NewGNMI checks opts and returns a source, which connects once it is run.
func NewGNMI(opts GNMIOptions) (*GNMI, error) {
	profile := opts.Profile.orDefault()
	switch {
	case opts.Address == "":
		return nil, errors.New("gNMI: no address")
	case len(opts.Interfaces) == 0 || len(opts.Classes) == 0:
		return nil, errors.New("gNMI: no interfaces or no classes to watch")
	case opts.Interval <= 0:
		return nil, fmt.Errorf("gNMI: the sample interval is %v, but must be positive", opts.Interval)
	case opts.Interval < profile.ShortestInterval():
		return nil, fmt.Errorf("gNMI: samples are needed every %v, but this kind of server gives them every %v at best",
			opts.Interval, profile.ShortestInterval())
	}
	g := &GNMI{
		address: opts.Address, interval: opts.Interval, lag: profile.Lag,
		faults: newFaultLog(opts.Log, zap.String("address", opts.Address)),
		dial: append([]grpc.DialOption{
			grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithStaticStreamWindowSize(flowWindow),
			grpc.WithStaticConnWindowSize(flowWindow),
		}, opts.DialOptions...),
	}
	if err := g.compile(profile, opts); err != nil {
		return nil, fmt.Errorf("gNMI profile: %w", err)
	}
	conn, err := grpc.NewClient(g.address, g.dial...)
	if err != nil {
		return nil, fmt.Errorf("gNMI at %s: %w", g.address, err)
	}
	return g, conn.Close()
}

// compile builds the subscription and the tree that decodes its answers.
func (g *GNMI) compile(p GNMIProfile, opts GNMIOptions) error {
	if err := p.validate(); err != nil {
		return err
	}
	encoding, err := p.encoding()
	if err != nil {
		return err
	}
	queueNames := opts.Classes
	if p.QueueNames != nil {
		if len(p.QueueNames) < len(opts.Classes) {
			return fmt.Errorf("it names %d queues for %d classes", len(p.QueueNames), len(opts.Classes))
		}
		queueNames = p.QueueNames[:len(opts.Classes)]
	}
	if p.Subscribe == "" {
		p.Subscribe = p.Queue
	}
	subscribe, err := parsePath(p.Subscribe)
	if err != nil {
		return err
	}
	list := &gnmi.SubscriptionList{
		Prefix: &gnmi.Path{Target: p.Target, Origin: p.Origin}, Encoding: encoding, AllowAggregation: true,
	}
	subscribed := map[string]bool{}
	for _, port := range slices.Sorted(maps.Keys(opts.Interfaces)) {
		for class, name := range queueNames {
			if err := g.watch(p, queue.ID{Port: port, Class: class}, opts.Interfaces[port], name); err != nil {
				return err
			}
			names := placeholders(opts.Interfaces[port], name)
			if text := names.Replace(p.Subscribe); !subscribed[text] {
				subscribed[text] = true
				list.Subscription = append(list.Subscription, &gnmi.Subscription{
					Path:           &gnmi.Path{Elem: subscribe.fill(names)},
					Mode:           gnmi.SubscriptionMode_SAMPLE,
					SampleInterval: uint64(opts.Interval / max(p.IntervalUnit, 1)),
				})
			}
		}
	}
	g.request = &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}
	return nil
}

// watch adds one queue's leaves to the decoding tree.
func (g *GNMI) watch(p GNMIProfile, id queue.ID, iface, queueName string) error {
	q := &gnmiQueue{id: id}
	g.queues = append(g.queues, q)
	names := placeholders(iface, queueName)
	for field, leaf := range p.leaves() {
		if leaf.Path == "" {
			continue
		}
		path, err := parsePath(p.Queue + "/" + leaf.Path)
		if err != nil {
			return err
		}
		err = g.root.insert(path.withoutModules().fill(names), node{queue: q, field: field, unit: max(leaf.Unit, 1)})
		if err != nil {
			return fmt.Errorf("queue %q of interface %q: %w", queueName, iface, err)
		}
	}
	return nil
}

// Stats returns the counts so far. It may be called at any time.
func (g *GNMI) Stats() Stats { return g.tally.snapshot() }

// Run implements Source; only one call may be active. It gives up only if the
// server refuses the subscription itself before any sample has come. The first
// sample of each queue after a new subscription has Reset set, as the switch
// may have restarted in between.
func (g *GNMI) Run(ctx context.Context, deliver func([]Sample)) error {
	backoff := rpc.Backoff{Min: minBackoff, Max: maxBackoff}
	for {
		began := time.Now()
		err := g.subscribe(ctx, deliver)
		if ctx.Err() != nil {
			return nil
		}
		g.tally.update(func(s *Stats) { s.Faults++ })
		if g.Stats().Samples == 0 && isRefusal(err) {
			return fmt.Errorf("the gNMI server at %s refuses the subscription: %w", g.address, err)
		}
		g.faults.warn("no gNMI telemetry from the switch; retrying", err)
		if time.Since(began) > maxBackoff {
			backoff.Next = 0 // The attempt itself was pause enough.
		}
		if !backoff.Wait(ctx) {
			return nil
		}
	}
}

func isRefusal(err error) bool {
	switch status.Code(err) {
	case codes.Unimplemented, codes.InvalidArgument, codes.Unauthenticated, codes.PermissionDenied:
		return true
	}
	return false
}
