package plan

import (
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
)

// PathPromise is what traffic from one host to another is promised.
type PathPromise struct {
	From, To *config.Host
	// Ports is empty unless some class has a Delay, which takes a bound at every port on the way.
	Ports []*Port
	// Delay is each class's longest, or zero where none is promised.
	Delay delays
}

type delays [queue.MaxClasses]time.Duration

// Paths yields the promises of a topology's paths. It is not safe for concurrent use.
type Paths struct {
	graph *network.Graph
	// plans and own are parallel to the graph's ports, and home gives each host's switch.
	plans []*Port
	own   []delays
	home  []*network.Switch
	// rests remembers each switch's way to the host that was last asked for.
	rests []rest
}

// rest sums the delays from a switch to the host numbered one below mark.
type rest struct {
	mark int
	delays
}

// NewPaths is given what All returned. A port for which sound is false promises nothing.
func NewPaths(t *config.Topology, all [][]*Port, sound func(*Port) bool) *Paths {
	plans := slices.Concat(all...)
	if len(plans) > 0 && plans[0].Network != nil {
		return plans[0].Network.Paths(sound)
	}
	return (&Network{Graph: network.Build(t, nil), Plans: plans}).Paths(sound)
}

// Paths is NewPaths for a topology with contracts.
func (n *Network) Paths(sound func(*Port) bool) *Paths {
	w := &Paths{graph: n.Graph, plans: n.Plans, own: make([]delays, len(n.Plans)), rests: make([]rest, len(n.Switches))}
	for i, p := range n.Plans {
		for class, ok := 0, sound(p); ok && class < len(p.Queues); class++ {
			if !remarked(n.Ports[i], class) {
				w.own[i][class] = p.Queues[class].Promise().Delay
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

// from returns the delays from s to a host.
func (w *Paths) from(s *network.Switch, host int) *delays {
	r := &w.rests[s.Config.ID-1]
	if r.mark == host+1 {
		return &r.delays
	}
	*r = rest{mark: host + 1}
	port := s.Exit(host)
	if port == nil {
		return &r.delays
	}
	if r.delays = w.own[port.Index]; port.Next != nil {
		for class, further := range w.from(port.Next, host) {
			if r.delays[class] += further; further == 0 || w.own[port.Index][class] == 0 {
				r.delays[class] = 0
			}
		}
	}
	return &r.delays
}

// Promise is given two hosts by their positions in the topology.
func (w *Paths) Promise(from, to int) PathPromise {
	hosts := w.graph.Topology.Hosts
	promise := PathPromise{From: hosts[from], To: hosts[to], Delay: *w.from(w.home[from], to)}
	for s := w.home[from]; s != nil && promise.Delay != (delays{}); s = s.Exit(to).Next {
		promise.Ports = append(promise.Ports, w.plans[s.Exit(to).Index])
	}
	return promise
}

// Of returns the promise of a flow's path.
func (w *Paths) Of(flow config.Flow) PathPromise {
	hosts := w.graph.Topology.Hosts
	return w.Promise(slices.Index(hosts, flow.From), slices.Index(hosts, flow.To))
}

// Slowest returns the hosts from which some class is slowest to reach a host.
// It visits each switch once.
func (w *Paths) Slowest(to int) (sources []int) {
	var worst delays
	var from [queue.MaxClasses]int
	for source, home := range w.home {
		for class, delay := range w.from(home, to) {
			if delay > worst[class] && source != to {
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
