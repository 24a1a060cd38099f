package check

import (
	"fmt"
	"math"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/network"
)

// Network is how the guarantees compose in a topology with contracts.
type Network struct {
	HorizonMs float64 `json:"horizon_ms"`
	// Order has each port after all that feed it. An entry of several is a cycle.
	Order  [][]string `json:"order"`
	Cycles []Cycle    `json:"cycles"`
	Links  []Link     `json:"links"`
	// Paths has those with a delay bound: all of them if AllPaths is set, and
	// otherwise the slowest into each host for each class.
	Paths    []Path `json:"paths"`
	AllPaths bool   `json:"all_paths"`

	classes []string
}

// Cycle is a set of ports that all depend on one another.
type Cycle struct {
	Ports   []string     `json:"ports"`
	Classes []CycleClass `json:"classes"`
}

// CycleClass is the small-gain test of one class on a cycle. See plan.Cycle.
type CycleClass struct {
	Class      string       `json:"class"`
	Gain       float64      `json:"gain"`
	Norm       float64      `json:"norm"`
	Outcome    plan.Closure `json:"outcome"`
	Residual   float64      `json:"residual"`
	Iterations int          `json:"iterations"`
}

// Link holds what a port promises the switch at its far end.
type Link struct {
	From    string     `json:"from"`
	To      string     `json:"to"`
	Classes []Envelope `json:"classes"`
}

// Envelope bounds one class on a link.
type Envelope struct {
	Class   string     `json:"class"`
	RateBps float64    `json:"rate_bps"`
	Burst   float64    `json:"burst"`
	Basis   plan.Basis `json:"basis"`
}

func portName(p *network.Port) string {
	return fmt.Sprintf("%s:%d", p.Switch.Config.Name, p.Config.Number)
}

func portNames(ports []*network.Port) []string {
	names := make([]string, len(ports))
	for i, p := range ports {
		names[i] = portName(p)
	}
	return names
}

// describeNetwork is given the outcome of each of n's ports.
func describeNetwork(n *plan.Network, ports []Port) *Network {
	d := &Network{HorizonMs: units.Milliseconds(n.Topology.Contracts.Horizon), Cycles: []Cycle{}, Links: []Link{}}
	for _, class := range n.Topology.Classes {
		d.classes = append(d.classes, class.Name)
	}
	for _, c := range n.Components {
		d.Order = append(d.Order, portNames(c.Ports))
		for _, link := range c.Ports {
			if link.To != nil {
				d.Links = append(d.Links, describeLink(n.Plans[link.Index]))
			}
		}
	}
	for i, c := range n.Cycles {
		if i == 0 || c.Ports[0] != n.Cycles[i-1].Ports[0] {
			d.Cycles = append(d.Cycles, Cycle{Ports: portNames(c.Ports)})
		}
		last := &d.Cycles[len(d.Cycles)-1]
		last.Classes = append(last.Classes, CycleClass{d.classes[c.Class], c.Gain, c.Norm, c.Outcome, c.Residual, c.Iterations})
	}
	d.findPaths(n, ports)
	return d
}

func describeLink(p *plan.Port) Link {
	link := Link{From: portName(p.Link), To: p.Config.Peer.String(), Classes: make([]Envelope, len(p.Queues))}
	for i := range p.Queues {
		q := &p.Queues[i]
		total := q.Export.Total()
		link.Classes[i] = Envelope{Class: q.Name, RateBps: math.Round(8 * total.Rate), Burst: math.Ceil(total.Burst), Basis: q.Export.Basis}
	}
	return link
}
