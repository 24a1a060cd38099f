package web

import (
	"fmt"
	"math"

	"github.com/p4cert/p4cert/agent/config"
)

const (
	// The grid on which nodes stand, in the picture's coordinates.
	columnWidth, rowHeight = 150, 76
	// Larger networks are drawn without their hosts, or not at all.
	mostNodes = 64
)

// picture is a drawing of a topology.
type picture struct {
	Width, Height int
	Nodes         []*node
	// Links holds SVG paths.
	Links []string
	Ports []badge
}

type node struct {
	Name   string
	Host   bool
	X, Y   float64
	column int
}

// badge marks a certified port on its link.
type badge struct {
	X, Y   float64
	Number int
	// Port is nil where another process has the port's agent.
	Port *portView
	Name string
}

// draw lays t out from left to right, and returns nil if it is too large.
func draw(t *config.Topology, ports map[string]*portView) *picture {
	if t == nil || len(t.Switches) > mostNodes {
		return nil
	}
	p, nodes := new(picture), map[string]*node{}
	add := func(name string, host bool, column int) {
		nodes[name] = &node{Name: name, Host: host, column: column}
		p.Nodes = append(p.Nodes, nodes[name])
	}
	// Each switch stands one column beyond the first neighbour to reach it.
	for _, root := range t.Switches {
		if nodes[root.Name] != nil {
			continue
		}
		add(root.Name, false, 1)
		for queue := []*config.Switch{root}; len(queue) > 0; queue = queue[1:] {
			for _, port := range queue[0].Ports {
				if port.Peer.Port == 0 || nodes[port.Peer.Node] != nil {
					continue
				}
				if next, err := t.Switch(port.Peer.Node); err == nil {
					add(next.Name, false, nodes[queue[0].Name].column+1)
					queue = append(queue, next)
				}
			}
		}
	}
	// A host stands after its switch, unless its link starts at the host or the
	// switch is the first of several.
	for _, l := range t.Links {
		switch {
		case len(t.Switches)+len(t.Hosts) > mostNodes:
		case l.From.Port == 0:
			add(l.From.Node, true, nodes[l.To.Node].column-1)
		case l.To.Port == 0 && nodes[l.From.Node].column == 1 && len(t.Switches) > 1:
			add(l.To.Node, true, 0)
		case l.To.Port == 0:
			add(l.To.Node, true, nodes[l.From.Node].column+1)
		}
	}
	p.place()
	for _, l := range t.Links {
		if nodes[l.From.Node] != nil && nodes[l.To.Node] != nil {
			p.link(l, nodes[l.From.Node], nodes[l.To.Node], ports)
		}
	}
	return p
}

// place centres each column's nodes.
func (p *picture) place() {
	sizes, first, last, tallest := map[int]int{}, math.MaxInt, 0, 0
	for _, n := range p.Nodes {
		sizes[n.column]++
		first, last, tallest = min(first, n.column), max(last, n.column), max(tallest, sizes[n.column])
	}
	p.Width, p.Height = (last-first)*columnWidth+columnWidth*2/3, tallest*rowHeight
	placed := map[int]int{}
	for _, n := range p.Nodes {
		n.X = float64((n.column-first)*columnWidth + columnWidth/3)
		n.Y = float64(tallest-sizes[n.column]+2*placed[n.column]+1) * rowHeight / 2
		placed[n.column]++
	}
}

func (p *picture) link(l config.Link, from, to *node, ports map[string]*portView) {
	// A link within a column bows out, to pass the nodes between its ends.
	midX, midY := (from.X+to.X)/2, (from.Y+to.Y)/2
	if from.column == to.column {
		midX += columnWidth * 2 / 3
	}
	p.Links = append(p.Links, fmt.Sprintf("M%.0f %.0fQ%.0f %.0f %.0f %.0f", from.X, from.Y, midX, midY, to.X, to.Y))
	mark := func(end config.Endpoint, t float64) {
		along := func(a, mid, b float64) float64 { return math.Round((1-t)*(1-t)*a + 2*t*(1-t)*mid + t*t*b) }
		name := portName(end.Node, end.Port)
		p.Ports = append(p.Ports, badge{along(from.X, midX, to.X), along(from.Y, midY, to.Y), end.Port, ports[name], name})
	}
	if l.Rate > 0 && l.From.Port != 0 {
		mark(l.From, 0.33)
	}
	if l.Rate > 0 && l.Duplex && l.To.Port != 0 {
		mark(l.To, 0.67)
	}
}

func portName(name string, number int) string { return fmt.Sprintf("%s:%d", name, number) }
