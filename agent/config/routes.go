package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// override is a route that the file gives.
type override struct {
	line int
	at   *Switch
	port *Port
}

func (p *parser) readRoutes(section *yaml.Node) map[*Host][]override {
	overrides := map[*Host][]override{}
	for _, table := range p.entries(section, "routes") {
		s := p.switches[table.key]
		if s == nil && !p.full() {
			p.fail(table.line, "routes: %v", unknown("switch", table.key, p.top.switchNames()))
			continue
		}
		what := "routes of " + table.key
		for _, e := range p.entries(table.value, what) {
			if p.full() {
				break
			}
			h, err := p.host(e.key)
			if err != nil {
				p.fail(e.line, "%s: %v", what, err)
				continue
			}
			var port *Port
			switch err := scalar(&port, s.exit)(e.value); {
			case err != nil:
				p.fail(e.line, "%s: %s: %v", what, h.Name, err)
			case port.Peer.Port == 0 && port.Peer.Node != h.Name:
				p.fail(e.line, "%s: %s: port %d leads only to host %s", what, h.Name, port.Number, port.Peer)
			default:
				overrides[h] = append(overrides[h], override{e.line, s, port})
			}
		}
	}
	return overrides
}

// exit finds a port by its number, or the lowest that leads to a named neighbour.
func (s *Switch) exit(via string) (*Port, error) {
	if n, err := strconv.Atoi(via); err == nil {
		if port := s.Port(n); port != nil {
			return port, nil
		}
		return nil, fmt.Errorf("port %d of %s has no link", n, s.Name)
	}
	var neighbours []string
	for _, port := range s.Ports {
		if port.Peer.Node == via {
			return port, nil
		}
		neighbours = append(neighbours, port.Peer.Node)
	}
	return nil, unknown("neighbour", via, neighbours)
}

// trunk is a port that leads to a switch. Here a switch is its index in Topology.Switches.
type trunk struct{ port, peer int }

// delivered is the peer of a port that leads to the destination itself.
const delivered = -1

// route fills in every switch's routes. It searches once from each switch that
// has hosts, so its time is that count times the links, plus the routes made.
func (p *parser) route(overrides map[*Host][]override) {
	switches := p.top.Switches
	trunks := make([][]trunk, len(switches))
	for i, s := range switches {
		s.Routes = make([]Route, len(p.top.Hosts))
		for _, port := range s.Ports {
			if port.Peer.Port != 0 {
				trunks[i] = append(trunks[i], p.trunk(port))
			}
		}
	}
	hostsAt := make([][]int, len(switches))
	for i, h := range p.top.Hosts {
		home := p.switches[h.At.Node].ID - 1
		hostsAt[home] = append(hostsAt[home], i)
	}

	before := p.failures
	choices := make([][]trunk, len(switches))
	turns := make([]int, len(switches))
	next := make([]trunk, len(switches))
	for home, hosts := range hostsAt {
		if len(hosts) > 0 {
			shortestExits(trunks, home, choices)
		}
		for _, index := range hosts {
			h := p.top.Hosts[index]
			for i := range switches {
				next[i] = spread(choices[i], i, &turns[i])
			}
			next[home] = trunk{h.At.Port, delivered}
			p.applyOverrides(h, overrides[h], next)
			for i, s := range switches {
				s.Routes[index] = Route{Host: h, Port: next[i].port}
			}
		}
	}
	for _, s := range switches {
		s.Routes = slices.DeleteFunc(s.Routes, func(r Route) bool { return r.Port == 0 })
	}
	p.routed = p.failures == before
}

func (p *parser) trunk(port *Port) trunk {
	if port.Peer.Port == 0 {
		return trunk{port.Number, delivered}
	}
	return trunk{port.Number, p.switches[port.Peer.Node].ID - 1}
}

// shortestExits sets each switch's choices to its trunks on a shortest path to home.
func shortestExits(trunks [][]trunk, home int, choices [][]trunk) {
	for i := range choices {
		choices[i] = choices[i][:0]
	}
	rank := make([]int, len(trunks)) // hops from home plus one, or 0 if not yet reached
	rank[home] = 1
	for frontier := append(make([]int, 0, len(trunks)), home); len(frontier) > 0; frontier = frontier[1:] {
		at := frontier[0]
		for _, t := range trunks[at] {
			switch {
			case rank[t.peer] == 0:
				rank[t.peer] = rank[at] + 1
				frontier = append(frontier, t.peer)
			case rank[t.peer] < rank[at]:
				choices[at] = append(choices[at], t)
			}
		}
	}
}

// spread deals a switch's destinations to its equal choices in turn. Each round
// after the first starts at a scrambled place: if all switches dealt alike,
// the destinations that share one hop would share every later hop too.
func spread(choices []trunk, at int, turn *int) trunk {
	switch len(choices) {
	case 0:
		return trunk{}
	case 1:
		return choices[0]
	}
	const golden = 0x9e3779b97f4a7c15 // 2⁶⁴/φ, for multiplicative hashing
	start := uint64(*turn/len(choices)) * uint64(2*at+1) * golden
	start = (start ^ start>>32) * golden >> 40
	choice := choices[(*turn+int(start))%len(choices)]
	*turn++
	return choice
}

// applyOverrides changes next, each switch's way to h, and refuses loops.
// Shortest paths have none, so every loop passes through an override.
func (p *parser) applyOverrides(h *Host, overrides []override, next []trunk) {
	if len(overrides) == 0 {
		return
	}
	for _, o := range overrides {
		if next[o.at.ID-1].port == 0 {
			p.fail(o.line, "routes of %s: no path leads from there to %s", o.at.Name, h.Name)
			return
		}
		next[o.at.ID-1] = p.trunk(o.port)
	}
	walk := make([]int, len(next)) // which walk first reached each switch, from 1
	for i, o := range overrides {
		var path []string
		at := o.at.ID - 1
		for ; at != delivered && walk[at] == 0; at = next[at].peer {
			walk[at] = i + 1
			path = append(path, p.top.Switches[at].Name)
		}
		if at != delivered && walk[at] == i+1 {
			path = append(path, p.top.Switches[at].Name)
			p.fail(o.line, "routes of %s: traffic for %s would loop: %.200s", o.at.Name, h.Name, strings.Join(path, " -> "))
		}
	}
}
