package contract

import (
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/network"
)

// Options configure an Exchange.
type Options struct {
	// Plans are a switch's certified ports, in a topology with contracts.
	Plans []*plan.Port
	// Boot must be new for each Exchange, and not zero. Uptime counts from Born.
	Boot uint64
	Born time.Time
	// Send passes a message on to the neighbour that it names. It runs inside
	// the tick, so it must not block.
	Send func(*Message)
	// Log may be nil.
	Log *zap.Logger
}

// Exchange holds one switch's contracts. It is safe for concurrent use. All
// times that it is given must come from one monotonic clock.
type Exchange struct {
	options  Options
	network  *plan.Network
	self     *network.Switch
	classes  []Class
	rules    string
	horizon  time.Duration
	tick     time.Duration
	byName   map[string]*neighbour
	inOrder  []*neighbour
	inlets   []*inlet // parallel to self.Inlets
	byNumber map[int]*inlet

	mu      sync.Mutex
	ports   map[*network.Port][]queueState
	refused map[RefusalKind]int
}

// neighbour is the state of the conversation with one other agent.
type neighbour struct {
	config  *config.Switch
	outlets []*plan.Port
	inlets  []*inlet
	layout  *Layout

	sequence uint64
	sent     *Message
	// knowsUs says that it has echoed our boot, and so has our layout.
	knowsUs bool

	// These describe the newest message heard.
	boot, heardSequence uint64
	uptime              time.Duration
	heardAt             time.Time
	// retired is the boot before, which was replaced at retiredAt.
	retired   uint64
	retiredAt time.Time
	// classes are its own, and takes has for each of ours those that can become it.
	classes []Class
	takes   [][]int
	// unusable says why its layout was refused, and problem why its last message was.
	unusable, problem *Refusal
}

// queueState is what the Exchange knows of one of its switch's queues.
type queueState struct {
	intake         plan.Intake
	missing, local bool
	// unknown has a bit for each part with an input that can't be relied on,
	// and doubtedFrom is since when.
	unknown     uint32
	doubtedFrom time.Time
	// voidFrom, unless zero, is from when unsettled ticks are yet to be voided.
	voidFrom time.Time
	// The queue's own trouble keeps its contract withdrawn until troubleEnds.
	trouble     control.Trouble
	troubleEnds time.Duration
}

// New returns an Exchange that has heard nothing.
func New(options Options) *Exchange {
	if options.Log == nil {
		options.Log = zap.NewNop()
	}
	first := options.Plans[0]
	t := first.Network.Topology
	e := &Exchange{
		options: options, network: first.Network, self: first.Link.Switch, horizon: t.Contracts.Horizon, tick: t.Tick,
		byName: map[string]*neighbour{}, byNumber: map[int]*inlet{}, ports: map[*network.Port][]queueState{}, refused: map[RefusalKind]int{},
	}
	e.classes, e.rules = sorting(t)
	for _, link := range e.self.Inlets {
		in := &inlet{link: link, from: e.neighbour(link.Switch.Config), planned: e.self.Branches(link.Groups), watches: make([]watch, len(e.classes))}
		in.from.inlets, e.inlets, e.byNumber[link.Ingress.Number] = append(in.from.inlets, in), append(e.inlets, in), in
	}
	for _, p := range options.Plans {
		e.ports[p.Link] = make([]queueState, len(p.Queues))
		if p.Link.To != nil {
			n := e.neighbour(p.Link.To.Config)
			n.outlets, n.layout.Links = append(n.outlets, p), append(n.layout.Links, describe(p.Link, t))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(e.byName)) {
		e.inOrder = append(e.inOrder, e.byName[name])
	}
	return e
}

func (e *Exchange) neighbour(sw *config.Switch) *neighbour {
	if e.byName[sw.Name] == nil {
		e.byName[sw.Name] = &neighbour{config: sw, layout: &Layout{Classes: e.classes, Rules: e.rules}}
	}
	return e.byName[sw.Name]
}

// Neighbours returns the switches that this one has a contract with, either way.
func (e *Exchange) Neighbours() []*config.Switch {
	switches := make([]*config.Switch, len(e.inOrder))
	for i, n := range e.inOrder {
		switches[i] = n.config
	}
	return switches
}

// Hooks join the Exchange to its switch's loop.
func (e *Exchange) Hooks() control.Hooks {
	return control.Hooks{Observed: e.voidWithdrawn, Prepare: e.prepare, Written: e.announce}
}

// drift is how far two clocks' rates may differ, as one part in so many.
const drift = 1000

// surely returns the least that another clock's d can be on this one.
func surely(d time.Duration) time.Duration { return d - d/drift }

// earliest returns the earlier of two times, of which a may be unset.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || b.Before(a) {
		return b
	}
	return a
}
