package config

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/queue"
)

// String gives the endpoint as it is written: "h1" or "s1:3".
func (e Endpoint) String() string {
	if e.Port == 0 {
		return e.Node
	}
	return fmt.Sprintf("%s:%d", e.Node, e.Port)
}

// readLinks creates the ports and hosts, and reports whether every link joined its ends.
func (p *parser) readLinks(section *yaml.Node) bool {
	before := p.failures
	items := p.items(section, "links")
	if len(items) == 0 && p.failures == before {
		p.fail(section.Line, "links: a topology needs at least one link")
	}
	for _, n := range items {
		p.readLink(n)
	}
	for _, s := range p.top.Switches {
		slices.SortFunc(s.Ports, func(a, b *Port) int { return a.Number - b.Number })
		named := map[string]*Port{}
		for _, port := range s.Ports {
			if other := named[port.Interface]; other != nil {
				p.fail(port.Pos.Line, "link: interface %s is already port %d of %s", port.Interface, other.Number, s.Name)
			}
			named[port.Interface] = port
		}
	}
	return len(items) > 0 && len(p.top.Links) == len(items)
}

func (p *parser) readLink(n *yaml.Node) {
	link := Link{Pos: p.at(n.Line)}
	var (
		egress           Port // what each certified end gets
		fromName, toName string
		overrides        *yaml.Node
		untrusted        bool
	)
	given := p.object(n, "link", keys{
		"from":         scalar(&link.From, p.endpoint),
		"to":           scalar(&link.To, p.endpoint),
		"rate":         scalar(&link.Rate, portRate),
		"duplex":       scalar(&link.Duplex, boolean),
		"untrusted":    scalar(&untrusted, boolean),
		"buffer":       scalar(&egress.Buffer, positive(units.ParseSize)),
		"overhead":     scalar(&egress.Overhead, wholeBytes[float64](0, maxOverhead)),
		"kappa":        scalar(&egress.Kappa, positive(fraction)),
		"allowance":    scalar(&egress.Allowance, positive(units.ParseSize)),
		"interface":    scalar(&fromName, interfaceName),
		"to_interface": scalar(&toName, interfaceName),
		"classes":      deferred(&overrides),
	})
	p.require(n, "a link", given, "from", "to")
	for _, key := range []string{"buffer", "overhead", "kappa", "allowance", "classes"} {
		if given.has(key) && !given.has("rate") {
			p.fail(given[key], "link: %s applies only to a link with a rate", key)
		}
	}
	if link.Rate > 0 {
		egress.Rate = link.Rate
		egress.Classes = p.classesOn(n.Line, link.Rate, overrides)
	}
	if link.From.Node == "" || link.To.Node == "" || !p.join(link) {
		return
	}

	switch {
	case link.From.Port == 0 && link.Rate > 0 && !link.Duplex:
		p.fail(given["rate"], "link: a rate governs the egress at from, and %s is a host; swap from and to", link.From)
	case given.has("to_interface") && (link.From.Port == 0 || link.To.Port == 0):
		p.fail(given["to_interface"], "link: to_interface is for links between switches; use interface")
	case link.From.Port == 0:
		toName = fromName // the link's only port is at its far end
	}
	if untrusted && link.From.Port != 0 && link.To.Port != 0 {
		p.fail(given["untrusted"], "link: only a link to a host can be untrusted, since traffic must keep its class between switches; mark the hosts' links instead")
	}
	egress.Untrusted = untrusted
	p.attach(link.Pos, link.From, link.To, fromName, egress)
	if !link.Duplex {
		egress = Port{Untrusted: untrusted}
	}
	egress.Classes = slices.Clone(egress.Classes)
	p.attach(link.Pos, link.To, link.From, toName, egress)
}

func portRate(s string) (float64, error) {
	rate, err := units.ParseRate(s)
	if err == nil && rate < queue.RateStep {
		err = fmt.Errorf("must be at least %s", units.FormatRate(queue.RateStep))
	}
	return rate, err
}

// endpoint reads "switch:port", or a host's name, which creates the host.
func (p *parser) endpoint(s string) (Endpoint, error) {
	name, port, hasPort := strings.Cut(s, ":")
	name = strings.TrimSpace(name)
	if hasPort {
		if p.switches[name] == nil {
			return Endpoint{}, unknown("switch", name, p.top.switchNames())
		}
		number, err := integerIn(1, queue.MaxPort)(strings.TrimSpace(port))
		if err != nil {
			return Endpoint{}, fmt.Errorf("port %w", err)
		}
		return Endpoint{Node: name, Port: number}, nil
	}
	if p.switches[name] != nil {
		return Endpoint{}, fmt.Errorf("switch %s needs a port, like \"%s:1\"", name, name)
	}
	if m := tutorialPort.FindStringSubmatch(name); m != nil && p.switches[m[1]] != nil {
		return Endpoint{}, fmt.Errorf("write a switch's port as \"%s:%.10s\"", m[1], m[2])
	}
	return Endpoint{Node: name}, p.addHost(name)
}

// join records a link, unless one of its ends is taken.
func (p *parser) join(link Link) bool {
	line := link.Pos.Line
	if link.From.Port == 0 && link.To.Port == 0 {
		p.fail(line, "link: %s and %s are both hosts; one end must be a switch's port, like \"%s:1\"", link.From, link.To, p.top.Switches[0].Name)
		return false
	}
	free := true
	for _, end := range []Endpoint{link.From, link.To} {
		first, taken := p.linked[end]
		if taken {
			p.fail(line, "link: %s is already linked on line %d; a link carries both directions, and \"duplex: true\" certifies both", end, first)
			free = false
			continue
		}
		p.linked[end] = line
	}
	if free {
		p.top.Links = append(p.top.Links, link)
	}
	return free
}

// attach puts a host on its switch, or completes a port and adds it to its own.
func (p *parser) attach(pos Position, end, peer Endpoint, name string, port Port) {
	if end.Port == 0 {
		p.hosts[end.Node].At = peer
		return
	}
	if name == "" {
		name = fmt.Sprintf("%s-eth%d", end.Node, end.Port)
	}
	port.Number, port.Pos, port.Peer, port.Interface = end.Port, pos, peer, name
	s := p.switches[end.Node]
	s.Ports = append(s.Ports, &port)
}
