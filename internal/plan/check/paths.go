package check

import (
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

// Path is the way from one host to another, every port of which is certified.
type Path struct {
	From string `json:"from"`
	To   string `json:"to"`
	Hops int    `json:"hops"`
	// Via lists the ports. It is left out of a path of more than 16.
	Via []string `json:"via,omitempty"`
	// DelayBoundMs is given for each class that has a bound at every port.
	DelayBoundMs map[string]float64 `json:"delay_bound_ms"`
	// Promise is the kind of each of those bounds: the weakest along the way.
	Promise map[string]plan.Kind `json:"promise"`
}

const (
	// mostHosts is how many hosts can have all their paths listed.
	mostHosts = 64
	mostVia   = 16
)

func (d *Network) findPaths(n *plan.Network, ports []Port) {
	hosts, paths := n.Topology.Hosts, n.Paths(func(p *plan.Port) bool { return ports[p.Link.Index].OK })
	d.Paths, d.AllPaths = []Path{}, len(hosts) <= mostHosts
	for to := range hosts {
		if !d.AllPaths {
			for _, from := range paths.Slowest(to) {
				d.addPath(paths.Promise(from, to))
			}
			continue
		}
		for from := range hosts {
			if from != to {
				d.addPath(paths.Promise(from, to))
			}
		}
	}
}

func (d *Network) addPath(promise plan.PathPromise) {
	path := Path{From: promise.From.Name, To: promise.To.Name, Hops: len(promise.Ports), DelayBoundMs: map[string]float64{}, Promise: map[string]plan.Kind{}}
	for class, name := range d.classes {
		if delay := promise.Delay[class]; delay > 0 {
			path.DelayBoundMs[name], path.Promise[name] = units.Milliseconds(delay), plan.Weakest(promise.Ports, class)
		}
	}
	if len(path.DelayBoundMs) == 0 {
		return
	}
	for i := 0; i < path.Hops && path.Hops <= mostVia; i++ {
		path.Via = append(path.Via, portName(promise.Ports[i].Link))
	}
	d.Paths = append(d.Paths, path)
}
