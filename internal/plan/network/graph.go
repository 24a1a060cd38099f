// Package network works out from a topology's routes which certified ports feed
// which. It deals in no rates or sizes.
//
// A port's traffic is split into groups by the destinations that it may have. A
// group only loses destinations on its way, and routes have no loops, so groups
// depend on one another without a cycle even where ports do not.
package network

import (
	"net/netip"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
)

// MaxGroups is the most groups on a port. One that would have more has a single
// group, which is sound but less tight.
const MaxGroups = 32

// Graph is the flow of traffic between certified ports. It does not change once built.
type Graph struct {
	Topology *config.Topology
	// Switches and Ports are in the topology's order.
	Switches []*Switch
	Ports    []*Port
	// Components are in an order in which each follows all that feed it.
	Components []Component

	hosts map[netip.Addr]int
}

// Component is a single port, or ports that all depend on one another.
type Component struct {
	Ports  []*Port
	Cyclic bool
}

// Switch is one switch's place in a Graph.
type Switch struct {
	Config *config.Switch
	Ports  []*Port
	// Inlets are the neighbours' ports whose contracts it needs.
	Inlets []*Port

	// exits is parallel to Config.Ports, with one more for hosts that have no
	// route. exitOf gives each host's.
	exits  []exit
	exitOf []uint16
}

type exit struct {
	hosts Set
	port  *Port // nil unless it is certified
}

// Port is a certified egress port.
type Port struct {
	Switch *Switch
	Config *config.Port
	// Index is its position in Graph.Ports, and Component in Graph.Components.
	Index, Component int
	// Sourced says that traffic under no contract can reach it, and Local that
	// some of that comes over a link that was cut.
	Sourced, Local bool
	// Groups holds each group's destinations. The first has all that the port leads to.
	Groups []Set
	Feeds  []Feed
	// Next is the switch at the link's far end, or nil. To is the same if that
	// needs this port's contracts, and Ingress is then the link's port there.
	Next, To *Switch
	Ingress  *config.Port

	merged bool
}

// Feed is a neighbour's port from which traffic reaches a port.
type Feed struct {
	From  *Port
	Turns []Turn
}

// Turn says that some of a group upstream joins a group downstream.
type Turn struct{ From, To uint8 }

// Branch is a port that a link's traffic reaches.
type Branch struct {
	Port  *Port
	Turns []Turn
}

// Build makes the graph of t. What leaves by a port in cut is under no contract.
// Its time is linear in the number of routes.
func Build(t *config.Topology, cut map[*config.Port]bool) *Graph {
	g := &Graph{Topology: t, hosts: make(map[netip.Addr]int, len(t.Hosts))}
	for i, h := range t.Hosts {
		g.hosts[h.IP] = i
	}
	byName := make(map[string]*Switch, len(t.Switches))
	for _, c := range t.Switches {
		byName[c.Name] = g.addSwitch(c)
	}
	var scratch splitter
	for _, s := range g.Switches {
		for _, in := range s.Config.Ports {
			s.admit(in, byName[in.Peer.Node], cut, &scratch)
		}
	}
	g.findGroups(&scratch)
	for _, p := range g.Ports {
		if p.To == nil {
			continue
		}
		for _, b := range scratch.branches(p.To, p.Groups) {
			b.Port.Feeds = append(b.Port.Feeds, Feed{From: p, Turns: b.Turns})
		}
	}
	g.order()
	return g
}

func (g *Graph) addSwitch(c *config.Switch) *Switch {
	hosts := g.Topology.Hosts
	s := &Switch{Config: c, exits: make([]exit, len(c.Ports)+1), exitOf: make([]uint16, len(hosts))}
	for i := range s.exits {
		s.exits[i].hosts = newSet(len(hosts))
	}
	routes := c.Routes // in the hosts' order
	for host, h := range hosts {
		at := len(c.Ports)
		if len(routes) > 0 && routes[0].Host == h {
			at, routes = s.position(routes[0].Port), routes[1:]
		}
		s.exitOf[host] = uint16(at)
		s.exits[at].hosts.add(host)
	}
	for i, port := range c.Ports {
		if port.Rate > 0 {
			p := &Port{Switch: s, Config: port, Index: len(g.Ports), Groups: []Set{s.exits[i].hosts}}
			s.exits[i].port, s.Ports, g.Ports = p, append(s.Ports, p), append(g.Ports, p)
		}
	}
	g.Switches = append(g.Switches, s)
	return s
}

func (s *Switch) position(number int) int {
	i, _ := slices.BinarySearchFunc(s.Config.Ports, number, func(p *config.Port, n int) int { return p.Number - n })
	return i
}

// admit records what arrives on a port, from a neighbour or, if that is nil, a host.
func (s *Switch) admit(in *config.Port, neighbour *Switch, cut map[*config.Port]bool, scratch *splitter) {
	if neighbour == nil {
		for _, p := range s.Ports {
			p.Sourced = p.Sourced || p.Config != in
		}
		return
	}
	from := neighbour.exits[neighbour.position(in.Peer.Port)]
	if from.port != nil {
		from.port.Next = s
	}
	contracted := from.port != nil && !cut[from.port.Config]
	for p := range scratch.split(s, from.hosts) {
		if contracted {
			from.port.To, from.port.Ingress = s, in
			s.Inlets = append(s.Inlets, from.port)
			return
		}
		p.Sourced, p.Local = true, p.Local || from.port != nil
	}
}

// findGroups follows each port's destinations downstream.
func (g *Graph) findGroups(scratch *splitter) {
	type task struct {
		port  *Port
		group int
	}
	tasks := make([]task, len(g.Ports))
	for i, p := range g.Ports {
		tasks[i].port = p
	}
	for ; len(tasks) > 0; tasks = tasks[1:] {
		from, group := tasks[0].port, tasks[0].group
		if from.To == nil || group >= len(from.Groups) {
			continue
		}
		for p, hosts := range scratch.split(from.To, from.Groups[group]) {
			switch {
			case p.merged || slices.ContainsFunc(p.Groups, func(known Set) bool { return slices.Equal(known, hosts) }):
			case len(p.Groups) == MaxGroups:
				p.Groups, p.merged = p.Groups[:1], true
			default:
				tasks = append(tasks, task{p, len(p.Groups)})
				p.Groups = append(p.Groups, slices.Clone(hosts))
			}
		}
	}
}

func (g *Graph) order() {
	feeds := 0
	for _, p := range g.Ports {
		feeds += len(p.Feeds)
	}
	// Only the shape matters here, so any gain will do.
	gains := make([]certop.Gain, 0, feeds)
	for _, p := range g.Ports {
		for _, f := range p.Feeds {
			gains = append(gains, certop.Gain{From: f.From.Index, To: p.Index, Value: 1})
		}
	}
	system, _ := certop.NewNetwork(len(g.Ports), gains) // the gains are in range
	cycles := system.Cycles()
	for order := system.Order(); len(order) > 0; {
		c, size := Component{}, 1
		if len(cycles) > 0 && cycles[0].Members[0] == order[0] {
			c.Cyclic, size, cycles = true, len(cycles[0].Members), cycles[1:]
		}
		for _, i := range order[:size] {
			g.Ports[i].Component = len(g.Components)
			c.Ports = append(c.Ports, g.Ports[i])
		}
		g.Components, order = append(g.Components, c), order[size:]
	}
}

// SetOf returns the hosts with these addresses. An address of no host has no route.
func (g *Graph) SetOf(addresses []netip.Addr) Set {
	set := newSet(len(g.Topology.Hosts))
	for _, address := range addresses {
		if host, ok := g.hosts[address]; ok {
			set.add(host)
		}
	}
	return set
}

// Exit returns the port by which s sends traffic for a host, or nil unless that
// is a certified one.
func (s *Switch) Exit(host int) *Port { return s.exits[s.exitOf[host]].port }
