package config

import (
	"regexp"
	"strconv"

	"go.yaml.in/yaml/v3"
)

// A topology.json of the P4 tutorials is rewritten into this package's own
// sections, keeping its line numbers, and read by the same code. Only names,
// addresses and links are taken: its commands and programs are never run.

const tutorialClasses = `
voice: {dscp: [EF], max_delay: 80ms, floor: 20%, envelope: {rate: 1Mbit, burst: 3kB}}
video: {dscp: [AF41], max_backlog: 40kB, envelope: {rate: 3Mbit, burst: 6kB}}
bulk: {default: true, preset: throughput, max_backlog: 300kB, shed: 100%, flagged_cap: 10%, envelope: {rate: 10Mbit, burst: 30kB}}
`

// tutorialFlows has a flow for each of tutorialClasses.
var tutorialFlows = []Flow{
	{Class: 0, Kind: Steady, Rate: 500e3 / 8, Packet: 214},
	{Class: 1, Kind: Steady, Rate: 2.5e6 / 8, Packet: 1200},
	{Class: 2, Kind: Steady, Rate: 10e6 / 8, Packet: defaultFrame, TCP: true},
}

var tutorialPort = regexp.MustCompile(`^(.+)-p(\d+)$`)

// isTutorial recognises the format by its links, which are lists, and its lack of classes.
func isTutorial(root *yaml.Node) bool {
	links := lookup(root, "links")
	return links != nil && links.Kind == yaml.SequenceNode && len(links.Content) > 0 &&
		resolve(links.Content[0]).Kind == yaml.SequenceNode && lookup(root, "classes") == nil
}

func (p *parser) readTutorial(root *yaml.Node) {
	classes := p.document([]byte(tutorialClasses))
	moveTo(classes, root.Line)

	switches := mappingAt(root.Line)
	for _, e := range p.entries(lookup(root, "switches"), "switches") {
		s := mappingAt(e.line)
		put(s, "target", textAt(e.line, string(BMv2HTB)))
		put(switches, e.key, s)
	}
	hosts := mappingAt(root.Line)
	for _, e := range p.entries(lookup(root, "hosts"), "hosts") {
		h := mappingAt(e.line)
		for _, field := range p.entries(e.value, "host") {
			if field.key == "ip" || field.key == "mac" {
				put(h, field.key, field.value)
			}
		}
		put(hosts, e.key, h)
	}
	links := &yaml.Node{Kind: yaml.SequenceNode, Line: root.Line}
	for _, n := range p.items(lookup(root, "links"), "links") {
		if link := p.tutorialLink(n, hosts); link != nil {
			links.Content = append(links.Content, link)
		}
	}
	if p.failures > 0 {
		return
	}

	top := mappingAt(root.Line)
	put(top, "classes", classes)
	put(top, "switches", switches)
	put(top, "hosts", hosts)
	put(top, "links", links)
	p.readTopology(top)
	if p.failures == 0 {
		p.addTutorialFlows(root.Line)
	}
}

// tutorialLink rewrites [node, node, latency, Mbit/s], whose last two are
// optional. No target here adds latency, so that is dropped.
func (p *parser) tutorialLink(n, hosts *yaml.Node) *yaml.Node {
	parts := oneOrMore(n)
	if len(parts) < 2 || len(parts) > 4 {
		p.fail(n.Line, `link: expected two ends, like ["h1", "s1-p1"]`)
		return nil
	}
	link := mappingAt(n.Line)
	for i, key := range []string{"from", "to"} {
		end := parts[i].Value
		if m := tutorialPort.FindStringSubmatch(end); m != nil {
			end = m[1] + ":" + m[2]
		} else if !p.full() && lookup(hosts, end) == nil {
			p.fail(parts[i].Line, `link: %.40q is neither one of the hosts nor a switch's port, like "s1-p1"`, end)
		}
		put(link, key, textAt(parts[i].Line, end))
	}
	rate := "10Mbit"
	if len(parts) == 4 && !isNull(parts[3]) {
		rate = parts[3].Value
		if _, err := strconv.ParseFloat(rate, 64); err == nil {
			rate += "Mbit"
		}
	}
	put(link, "rate", textAt(n.Line, rate))
	put(link, "duplex", textAt(n.Line, "true"))
	return link
}

// addTutorialFlows sends every class to the last host, from the others in
// turn, so that they meet at its port.
func (p *parser) addTutorialFlows(line int) {
	if len(p.top.Hosts) == 0 {
		return
	}
	to := p.top.Hosts[len(p.top.Hosts)-1]
	var senders []*Host
	for _, h := range p.top.Hosts {
		if h != to && len(senders) < len(tutorialFlows) && p.switches[h.At.Node].portTo(to) != nil {
			senders = append(senders, h)
		}
	}
	if len(senders) == 0 {
		return
	}
	for i, f := range tutorialFlows {
		f.Pos, f.From, f.To = p.at(line), senders[i%len(senders)], to
		p.top.Traffic = append(p.top.Traffic, f)
	}
}

func mappingAt(line int) *yaml.Node { return &yaml.Node{Kind: yaml.MappingNode, Line: line} }

func textAt(line int, text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text, Line: line}
}

func put(mapping *yaml.Node, key string, value *yaml.Node) {
	mapping.Content = append(mapping.Content, textAt(value.Line, key), value)
}

func moveTo(n *yaml.Node, line int) {
	n.Line = line
	for _, child := range n.Content {
		moveTo(child, line)
	}
}
