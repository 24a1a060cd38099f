package plan

import (
	"math"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
)

// Network is the plan of a topology that has contracts.
type Network struct {
	*network.Graph
	// Plans is parallel to the Graph's Ports.
	Plans  []*Port
	Cycles []Cycle

	// cut holds the links that are certified locally.
	cut map[*config.Port]bool
	// unplanned marks the classes whose inflows may be larger than the plan can know.
	unplanned [queue.MaxClasses]bool
	intake    Intake
	intakes   [queue.MaxClasses]Intake
}

// All plans every certified port of t, by switch in the topology's order.
func All(t *config.Topology) [][]*Port {
	var n *Network
	if t.Contracts != nil {
		n = newNetwork(t)
	}
	plans := make([][]*Port, len(t.Switches))
	for i, sw := range t.Switches {
		if n != nil {
			plans[i] = n.of(sw)
		} else {
			plans[i] = Switch(t, sw)
		}
	}
	return plans
}

func newNetwork(t *config.Topology) *Network {
	plans := withFallback(func(lenient map[*config.Port]bool) []*Port { return planNetwork(t, lenient).Plans })
	if len(plans) == 0 {
		return planNetwork(t, nil)
	}
	return plans[0].Network
}

func planNetwork(t *config.Topology, lenient map[*config.Port]bool) *Network {
	n := &Network{cut: map[*config.Port]bool{}}
	for {
		cuts := len(n.cut)
		n.Graph = network.Build(t, n.cut)
		n.findUnplanned()
		n.Plans = make([]*Port, len(n.Ports))
		for i, link := range n.Ports {
			n.Plans[i] = (&Port{Network: n, Link: link, Lenient: lenient[link.Config]}).fill(t, link.Switch.Config, link.Config, nil)
		}
		n.sumLinks()
		var cycles []Cycle
		for _, c := range n.Components {
			if c.Cyclic {
				cycles = append(cycles, n.close(c.Ports)...)
			} else {
				n.propagate(n.Plans[c.Ports[0].Index])
			}
		}
		for _, c := range cycles {
			if len(n.cut) == cuts || c.Outcome == Localised {
				n.Cycles = append(n.Cycles, c)
			}
		}
		if len(n.cut) == cuts {
			n.finish()
			return n
		}
	}
}

// findUnplanned marks each class whose envelope is measured where it enters the network.
func (n *Network) findUnplanned() {
	remarks := slices.ContainsFunc(n.Ports, func(p *network.Port) bool {
		return p.Ingress != nil && p.Ingress.Inflow != nil && p.Ingress.Inflow.ClassMap != nil
	})
	for _, p := range n.Ports {
		for class, c := range p.Config.Classes {
			measured := p.Sourced && p.To != nil && c.Envelope.Kind == config.Quantile && c.Shed < 1
			for other := range p.Config.Classes {
				n.unplanned[other] = n.unplanned[other] || measured && (other == class || remarks)
			}
		}
	}
}

// sumLinks bounds each port's inflow by the links alone. A virtual queue has no
// shaper, so its link's rate is no such bound.
func (n *Network) sumLinks() {
	for _, p := range n.Plans {
		for _, feed := range p.Link.Feeds {
			from := n.Plans[feed.From.Index]
			if p.links.Add(from.linkBound()); from.Virtual {
				p.links.Rate = math.Inf(1)
			}
		}
	}
}

// finish redoes the limits, now that each port's needs include its inflow.
func (n *Network) finish() {
	for _, p := range n.Plans {
		p.Rows = nil
		p.planLimits()
	}
	for _, s := range n.Switches {
		join(n.of(s.Config))
	}
}

func (n *Network) of(sw *config.Switch) (ports []*Port) {
	for _, link := range n.Switches[sw.ID-1].Ports {
		ports = append(ports, n.Plans[link.Index])
	}
	return ports
}

// propagate plans a port whose feeds have all been planned.
func (n *Network) propagate(p *Port) {
	intakes := &n.intakes
	for class := range p.Queues {
		intakes[class].Reset(p)
		for _, feed := range p.Link.Feeds {
			n.AddPlanned(&intakes[class], feed, p.Queues[class].ID)
		}
		p.Queues[class].Inflow = intakes[class].Total
	}
	p.size()
	for class := range p.Queues {
		q := &p.Queues[class]
		if q.capped(q.Declared().Rate) {
			q.Export = Export{Basis: FromCeiling, Outflow: q.ceiling()}
			continue
		}
		q.Export = Export{Basis: FromArrivals}
		q.Forward(q.Own(), &intakes[class], 0, &q.Export.Outflow)
	}
}

// AddPlanned adds to in what the plan has a feed promise a queue.
func (n *Network) AddPlanned(in *Intake, feed network.Feed, to queue.ID) {
	from := n.Plans[feed.From.Index]
	for class, share := range Shares(feed.From.Ingress, to) {
		in.Add(&from.Queues[class].Export.Outflow, feed.Turns, share, from.Packet)
	}
}

// Local returns the bound on a class's arrivals over a link that needs no
// contract, if the topology asks for one.
func (n *Network) Local(link *network.Port, class int) (Bucket, bool) {
	from := n.Plans[link.Index]
	switch n.Topology.Contracts.Missing {
	case config.MissingLinkRate:
		return from.linkBound(), true
	case config.MissingIngressMeter:
		var meter Bucket
		for sent, share := range Shares(link.Ingress, queue.ID{Port: AnyPort, Class: class}) {
			meter.Add(from.Queues[sent].Export.Total().Share(share, from.Packet))
		}
		meter.Burst += meter.Rate * n.Plans[link.To.Ports[0].Index].Jitter.Seconds()
		return meter, true
	}
	return Bucket{}, false
}

// Inlet is a port at which a neighbour's contracts stand in for the contract meter.
type Inlet struct {
	Port int
	// Meters police each class there. It is nil unless the topology asks for that.
	Meters []queue.Meter
}

// Inlets returns those of the switch that has these plans.
func Inlets(plans []*Port) (inlets []Inlet) {
	if len(plans) == 0 || plans[0].Network == nil {
		return nil
	}
	n := plans[0].Network
	for _, link := range plans[0].Link.Switch.Inlets {
		inlet := Inlet{Port: link.Ingress.Number}
		for class := range plans[0].Queues {
			if n.Topology.Contracts.Missing == config.MissingIngressMeter {
				limit, _ := n.Local(link, class)
				inlet.Meters = append(inlet.Meters, queue.Meter{Set: true, Limit: queue.Bucket{Rate: int64(limit.Rate), Burst: int64(limit.Burst)}})
			}
		}
		inlets = append(inlets, inlet)
	}
	return inlets
}
