package central

import (
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
)

const (
	// A queue is taken to want headroom times what is offered to it, so that its
	// traffic can grow, and at least idleShare of its port, so that it can start.
	headroom  = 1.2
	idleShare = 0.01
	// drainSeconds is how soon a queue would like to be rid of its backlog.
	drainSeconds = 1
	// leastWeight stands in for a share of zero.
	leastWeight = 1e-6
)

type portID struct {
	name   string
	number int
}

// path is a class's way between two hosts, through certified ports. Agents list
// classes in the topology's order, so class is a position; ports are fair's numbers.
type path struct {
	class int
	ports []int
}

// fair divides a network by weighted max-min fairness.
type fair struct {
	paths []path
	// numbers has one for each port that a path crosses, from 0.
	numbers map[portID]int
}

func (f *fair) number(id portID) int {
	if _, ok := f.numbers[id]; !ok {
		f.numbers[id] = len(f.numbers)
	}
	return f.numbers[id]
}

// newFair takes the paths from t's traffic. t may be nil.
func newFair(t *config.Topology) *fair {
	f := &fair{numbers: map[portID]int{}}
	if t == nil {
		return f
	}
	type ends struct {
		class    int
		from, to *config.Host
	}
	seen := map[ends]bool{}
	for _, flow := range t.Traffic {
		key := ends{flow.Class, flow.From, flow.To}
		if seen[key] {
			continue
		}
		seen[key] = true
		p := path{class: flow.Class}
		for _, hop := range t.Path(flow.From, flow.To) {
			if hop.Switch.Port(hop.Egress).Rate > 0 {
				p.ports = append(p.ports, f.number(portID{hop.Switch.Name, hop.Egress}))
			}
		}
		f.paths = append(f.paths, p)
	}
	return f
}

// problem holds a view as resources: each port, followed by its queues.
type problem struct {
	capacities []float64
	claims     []claim
	crossed    []bool
}

// place is a port and its resource.
type place struct {
	*propose.Port
	resource int
}

// cross has c pass through a queue. Where it enters the network, what is
// offered there limits it. Further on, that only reflects what it was given.
func (p *problem) cross(c *claim, at place, class int) {
	q, r := &at.Classes[class], at.resource+1+class
	if len(c.resources) == 0 {
		c.weight = max(q.Share, leastWeight)
		demand := headroom*q.Offered + q.Backlog/drainSeconds
		if q.Envelope > 0 {
			demand = min(demand, q.Envelope)
		}
		p.capacities[r] = min(p.capacities[r], max(demand, idleShare*at.Capacity))
	}
	c.resources, p.crossed[r] = append(c.resources, at.resource, r), true
}

// allocate returns a proposal for each switch of view. A port that isn't in view
// limits no path, and a queue that no path crosses is a path of its own.
func (f *fair) allocate(view []*propose.Observation) []*propose.Proposal {
	var p problem
	places := make([]place, len(f.numbers))
	var ordered []place
	for _, o := range view {
		for i := range o.Ports {
			at := place{&o.Ports[i], len(p.capacities)}
			if n, ok := f.numbers[portID{o.Switch, at.Port.Port}]; ok {
				places[n] = at
			}
			ordered = append(ordered, at)
			p.capacities = append(p.capacities, at.Capacity)
			for class := range at.Classes {
				p.capacities = append(p.capacities, at.Classes[class].Cap)
			}
		}
	}
	p.crossed, p.claims = make([]bool, len(p.capacities)), make([]claim, 0, len(f.paths))
	for _, path := range f.paths {
		c := claim{resources: make([]int, 0, 2*len(path.ports))}
		for _, n := range path.ports {
			if at := places[n]; at.Port != nil && path.class < len(at.Classes) {
				p.cross(&c, at, path.class)
			}
		}
		p.claims = append(p.claims, c)
	}
	for _, at := range ordered {
		for class := range at.Classes {
			if !p.crossed[at.resource+1+class] {
				var c claim
				p.cross(&c, at, class)
				p.claims = append(p.claims, c)
			}
		}
	}

	used := make([]float64, len(p.capacities))
	for i, rate := range maxMin(p.capacities, p.claims) {
		for _, r := range p.claims[i].resources {
			used[r] += rate
		}
	}
	proposals := make([]*propose.Proposal, len(view))
	for i, o := range view {
		proposals[i] = &propose.Proposal{}
		for _, at := range ordered[:len(o.Ports)] {
			// As weights, they share out what is left of the port too.
			weights := used[at.resource+1:][:len(at.Classes)]
			proposals[i].Ports = append(proposals[i].Ports, propose.PortProposal{Port: at.Port.Port, Weights: weights})
		}
		ordered = ordered[len(o.Ports):]
	}
	return proposals
}
