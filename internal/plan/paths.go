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
//
// A path's bound is the least over the ways to cut it into stretches. A stretch is
// either one port, with its own bound, or tight queues in a row. Those serve as one,
// so that each burst is paid for once: working upstream, traffic that joins takes its
// rate from what is left and adds its burst to the latency, as first in, first out allows.
type Paths struct {
	*Network
	// hops is parallel to the ports, and home gives each host's switch.
	hops [][]hop
	home []*network.Switch
	// rests remembers each switch's way to the host that was last asked for.
	rests []rest
	// joins remembers what joins each class on the way from one port to the next.
	joins map[[2]int][]Bucket
}

// hop is one class at one port. Its delay, in seconds, is zero where it has no bound.
type hop struct {
	delay float64
	// curve has a rate only if the queue is tight.
	curve
	arrivals Bucket
}

// curve is service at a rate after a latency, in seconds.
type curve struct{ rate, latency float64 }

// mostCurves is how many stretches that start at a port are considered.
const mostCurves = 4

// rest is the way from a switch to the host numbered one below mark, by class.
type rest struct {
	mark    int
	classes [queue.MaxClasses]way
}

// way has the delay to the end, and curves for stretches that start here, each
// with the delay beyond it added to its latency.
type way struct {
	delay  float64
	n      int
	curves [mostCurves]curve
}

func (w *way) offer(c curve, arrivals Bucket) {
	if c.rate < arrivals.Rate*(1-1e-9) || c.rate <= 0 {
		return
	}
	w.delay = min(w.delay, c.latency+arrivals.Burst/c.rate)
	for w.n > 0 && c.rate >= w.curves[w.n-1].rate && c.latency <= w.curves[w.n-1].latency {
		w.n--
	}
	w.n = min(w.n+1, mostCurves)
	w.curves[w.n-1] = c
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
	w := &Paths{Network: n, hops: make([][]hop, len(n.Plans)), rests: make([]rest, len(n.Switches)), joins: map[[2]int][]Bucket{}}
	for i, p := range n.Plans {
		w.hops[i] = make([]hop, len(p.Queues))
		for class, ok := 0, sound(p); ok && class < len(p.Queues); class++ {
			q, h := &p.Queues[class], &w.hops[i][class]
			if q.Delay() == 0 || remarked(n.Ports[i], class) {
				continue
			}
			if h.delay = q.delay(q.ahead()); q.Tight {
				h.curve, h.arrivals = curve{q.rate, q.delay(0)}, q.trusted(q.Own(), q.Inflow)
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

// joining returns what reaches each class of a port from elsewhere than an earlier
// one. It is nil unless that one's contracts say what it sends there.
func (w *Paths) joining(earlier, port *network.Port) []Bucket {
	key := [2]int{earlier.Index, port.Index}
	joins, known := w.joins[key]
	if known || w.Topology.Contracts == nil || earlier.Ingress == nil || earlier.Ingress.Inflow != nil {
		return joins
	}
	p := w.Plans[port.Index]
	if i := slices.IndexFunc(port.Feeds, func(f network.Feed) bool { return f.From == earlier }); i >= 0 {
		for class := range p.Queues {
			w.intake.Reset(p)
			w.AddPlanned(&w.intake, port.Feeds[i], p.Queues[class].ID)
			all, its := w.hops[port.Index][class].arrivals, w.intake.Total
			joins = append(joins, Bucket{Rate: max(0, all.Rate-its.Rate), Burst: max(0, all.Burst-its.Burst)})
		}
	}
	w.joins[key] = joins
	return joins
}

// from returns the way from s to a host.
func (w *Paths) from(s *network.Switch, host int) *rest {
	r := &w.rests[s.Config.ID-1]
	if r.mark == host+1 {
		return r
	}
	*r = rest{mark: host + 1}
	port := s.Exit(host)
	if port == nil {
		return r
	}
	further, joins := &rest{}, []Bucket(nil)
	if port.Next != nil {
		if further = w.from(port.Next, host); port.Next.Exit(host) != nil {
			joins = w.joining(port, port.Next.Exit(host))
		}
	}
	for class, h := range w.hops[port.Index] {
		here, next := &r.classes[class], &further.classes[class]
		if h.delay == 0 || port.Next != nil && next.delay == 0 {
			continue
		}
		here.delay = h.delay + next.delay
		here.offer(curve{h.rate, h.latency + next.delay}, h.arrivals)
		for i := 0; i < next.n && joins != nil; i++ {
			c, join := next.curves[i], joins[class]
			here.offer(curve{min(h.rate, c.rate-join.Rate), h.latency + c.latency + join.Burst/c.rate}, h.arrivals)
		}
	}
	return r
}

// Promise is given two hosts by their positions in the topology.
func (w *Paths) Promise(from, to int) PathPromise {
	promise := PathPromise{From: w.Topology.Hosts[from], To: w.Topology.Hosts[to]}
	for class := range promise.Delay {
		promise.Delay[class] = duration(w.from(w.home[from], to).classes[class].delay)
	}
	for s := w.home[from]; s != nil && promise.Delay != (delays{}); s = s.Exit(to).Next {
		promise.Ports = append(promise.Ports, w.Plans[s.Exit(to).Index])
	}
	return promise
}

// RestsOn returns every port whose contracts the path's bounds count on, and then its own.
func (p *PathPromise) RestsOn() []*Port {
	ports := slices.Clone(p.Ports)
	slices.Reverse(ports)
	seen := map[*Port]bool{}
	for _, port := range ports {
		seen[port] = true
	}
	for i := 0; i < len(ports) && ports[i].Link != nil; i++ {
		for _, feed := range ports[i].Link.Feeds {
			if from := ports[i].Network.Plans[feed.From.Index]; !seen[from] {
				seen[from], ports = true, append(ports, from)
			}
		}
	}
	slices.Reverse(ports)
	return ports
}

// Of returns the promise of a flow's path.
func (w *Paths) Of(flow config.Flow) PathPromise {
	hosts := w.Topology.Hosts
	return w.Promise(slices.Index(hosts, flow.From), slices.Index(hosts, flow.To))
}

// Slowest returns the hosts from which some class is slowest to reach a host.
// It visits each switch once.
func (w *Paths) Slowest(to int) (sources []int) {
	var worst [queue.MaxClasses]float64
	var from [queue.MaxClasses]int
	for source, home := range w.home {
		r := w.from(home, to)
		for class := range worst {
			if delay := r.classes[class].delay; delay > worst[class] && source != to {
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
