package check

import (
	"math"
	"slices"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
)

// Path is the way from one host to another, every port of which is certified.
type Path struct {
	From string `json:"from"`
	To   string `json:"to"`
	Hops int    `json:"hops"`
	// Via lists the ports. It is left out of a path of more than 16.
	Via []string `json:"via,omitempty"`
	// DelayBoundMs sums their bounds, for each class that has one at every port.
	DelayBoundMs map[string]float64 `json:"delay_bound_ms"`
}

const (
	// mostHosts is how many hosts can have all their paths listed.
	mostHosts = 64
	mostVia   = 16
)

// delays are milliseconds by class, and NaN where there is no bound.
type delays [queue.MaxClasses]float64

func noDelays() (none delays) {
	for i := range none {
		none[i] = math.NaN()
	}
	return none
}

// walker sums the delays to one host at a time, visiting each switch once for each.
type walker struct {
	*plan.Network
	// own is by port, and home gives each host's switch.
	own  []delays
	home []*network.Switch

	host  int
	rests []rest // by switch
}

// rest is the way from a switch to the host numbered one below mark.
type rest struct {
	mark, hops int
	delays
}

func newWalker(n *plan.Network, ports []Port) *walker {
	w := &walker{Network: n, own: make([]delays, len(ports)), rests: make([]rest, len(n.Switches))}
	for i, port := range ports {
		w.own[i] = noDelays()
		for class, c := range port.Classes {
			if c.DelayBoundMs != nil && !remarked(n.Ports[i], class) {
				w.own[i][class] = *c.DelayBoundMs
			}
		}
	}
	byName := make(map[string]*network.Switch, len(n.Switches))
	for _, s := range n.Switches {
		byName[s.Config.Name] = s
	}
	for _, h := range n.Topology.Hosts {
		w.home = append(w.home, byName[h.At.Node])
	}
	return w
}

// remarked reports whether a class may become another on the link from p.
func remarked(p *network.Port, class int) bool {
	if p.Ingress == nil || p.Ingress.Inflow == nil || p.Ingress.Inflow.ClassMap == nil {
		return false
	}
	for to, share := range p.Ingress.Inflow.ClassMap[class] {
		if to != class && share > 0 {
			return true
		}
	}
	return false
}

// from returns the way from s to the walker's host.
func (w *walker) from(s *network.Switch) *rest {
	r := &w.rests[s.Config.ID-1]
	if r.mark == w.host+1 {
		return r
	}
	port := s.Exit(w.host)
	if port == nil {
		*r = rest{mark: w.host + 1, delays: noDelays()}
		return r
	}
	*r = rest{mark: w.host + 1, hops: 1, delays: w.own[port.Index]}
	if port.Next != nil {
		further := w.from(port.Next)
		r.hops += further.hops
		for class, delay := range further.delays {
			r.delays[class] += delay
		}
	}
	return r
}

// slowest returns the hosts from which some class is slowest.
func (w *walker) slowest() (sources []int) {
	var worst delays
	var from [queue.MaxClasses]int
	for source, home := range w.home {
		for class, delay := range &w.from(home).delays {
			if delay > worst[class] && source != w.host {
				worst[class], from[class] = delay, source
			}
		}
	}
	for class, source := range from {
		if worst[class] > 0 && !slices.Contains(sources, source) {
			sources = append(sources, source)
		}
	}
	return sources
}

func (d *Network) findPaths(n *plan.Network, ports []Port) {
	hosts, w := n.Topology.Hosts, newWalker(n, ports)
	d.Paths, d.AllPaths = []Path{}, len(hosts) <= mostHosts
	for w.host = range hosts {
		if !d.AllPaths {
			for _, source := range w.slowest() {
				d.addPath(w, source)
			}
			continue
		}
		for source := range hosts {
			if source != w.host {
				d.addPath(w, source)
			}
		}
	}
}

func (d *Network) addPath(w *walker, source int) {
	hosts, r := w.Topology.Hosts, w.from(w.home[source])
	path := Path{From: hosts[source].Name, To: hosts[w.host].Name, Hops: r.hops, DelayBoundMs: map[string]float64{}}
	for class, name := range d.classes {
		if delay := r.delays[class]; !math.IsNaN(delay) {
			path.DelayBoundMs[name] = math.Round(1000*delay) / 1000
		}
	}
	if len(path.DelayBoundMs) == 0 {
		return
	}
	for s := w.home[source]; s != nil && r.hops <= mostVia; s = s.Exit(w.host).Next {
		path.Via = append(path.Via, portName(s.Exit(w.host)))
	}
	d.Paths = append(d.Paths, path)
}
