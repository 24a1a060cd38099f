package config

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

const importedClasses = `
voice: {dscp: [EF], max_delay: 80ms, floor: 20%, envelope: {rate: 1Mbit, burst: 3kB}}
video: {dscp: [AF41], max_backlog: 40kB, envelope: {rate: 3Mbit, burst: 6kB}}
bulk: {default: true, preset: throughput, max_backlog: 300kB, shed: 100%, flagged_cap: 10%, envelope: {rate: 10Mbit, burst: 30kB}}
`

// importedFlows has a flow for each of importedClasses.
var importedFlows = []Flow{
	{Class: 0, Kind: Steady, Rate: 500e3 / 8, Packet: 214},
	{Class: 1, Kind: Steady, Rate: 2.5e6 / 8, Packet: 1200},
	{Class: 2, Kind: Steady, Rate: 10e6 / 8, Packet: defaultFrame, TCP: true},
}

// importer rewrites another tool's topology into this package's own sections,
// keeping its line numbers, so that the same code reads it.
type importer struct {
	*parser
	Import
	line                             int
	switchNodes, hostNodes, linkList *yaml.Node
	owners                           map[string]*Owner
}

func (p *parser) newImporter(format Format, line int) *importer {
	return &importer{
		parser: p, Import: Import{Format: format, Hosts: map[string]*HostSetup{}}, line: line, owners: map[string]*Owner{},
		switchNodes: mappingAt(line), hostNodes: mappingAt(line), linkList: &yaml.Node{Kind: yaml.SequenceNode, Line: line},
	}
}

// some reads the known keys of an object. The rest are the other tool's business.
func (m *importer) some(n *yaml.Node, what string, known keys) keyLines {
	given := keyLines{}
	for _, e := range m.entries(n, what) {
		if set := known[e.key]; set != nil && !isNull(e.value) {
			given[e.key] = e.line
			if err := set(e.value); err != nil {
				m.fail(e.line, "%s%s: %v", prefix(what), e.key, err)
			}
		}
	}
	return given
}

// unused notes a key that changes how the other tool's network behaves, and not this one.
func (m *importer) unused(key string) setter {
	return func(n *yaml.Node) error {
		note := ": " + key + " has no effect here"
		idle := len(n.Content) == 0 && slices.Contains([]string{"", "0", "0ms", "false"}, n.Value)
		if !idle && !slices.ContainsFunc(m.Unused, func(s string) bool { return strings.HasSuffix(s, note) }) {
			m.Unused = append(m.Unused, m.at(n.Line).String()+note)
		}
		return nil
	}
}

func (m *importer) newSwitch(e entry) *Owner {
	s := mappingAt(e.line)
	put(s, "target", textAt(e.line, string(BMv2HTB)))
	put(m.switchNodes, e.key, s)
	m.owners[e.key] = &Owner{}
	return m.owners[e.key]
}

// switchOrder is the order in which Mininet starts the switches.
func (m *importer) switchOrder() []string {
	return slices.SortedFunc(maps.Keys(m.owners), compareNames)
}

// newHost takes a host's addresses, either of which may be nil. The prefix has so many bits unless ip says.
func (m *importer) newHost(e entry, setup *HostSetup, ip, mac *yaml.Node, bits int) {
	h := mappingAt(e.line)
	if ip != nil {
		put(h, "ip", ip)
		if given, err := netip.ParsePrefix(strings.TrimSpace(ip.Value)); err == nil {
			bits = given.Bits()
		}
	}
	if mac != nil {
		put(h, "mac", mac)
	}
	put(m.hostNodes, e.key, h)
	setup.Bits, m.Hosts[e.key] = bits, setup
}

// newLink certifies both ends. The bandwidth may be nil, and is in Mbit/s unless it has a unit.
func (m *importer) newLink(line int, from, to, bandwidth *yaml.Node) *yaml.Node {
	rate := "10Mbit"
	if !isNull(bandwidth) {
		rate = bandwidth.Value
		if _, err := strconv.ParseFloat(rate, 64); err == nil {
			rate += "Mbit"
		}
	}
	link := mappingAt(line)
	put(link, "from", from)
	put(link, "to", to)
	put(link, "rate", textAt(line, rate))
	put(link, "duplex", textAt(line, "true"))
	m.linkList.Content = append(m.linkList.Content, link)
	return link
}

func (m *importer) finish() {
	if m.failures > 0 {
		return
	}
	classes := m.document([]byte(importedClasses))
	moveTo(classes, m.line)
	top := mappingAt(m.line)
	put(top, "classes", classes)
	put(top, "switches", m.switchNodes)
	put(top, "hosts", m.hostNodes)
	put(top, "links", m.linkList)
	if m.readTopology(top); m.failures > 0 {
		return
	}
	for _, s := range m.top.Switches {
		s.Owner = *m.owners[s.Name]
	}
	for _, h := range m.top.Hosts {
		m.Hosts[h.Name] = cmp.Or(m.Hosts[h.Name], &HostSetup{Bits: mininetBits})
	}
	m.top.Import = &m.Import
	m.addFlows()
}

// mininetBits is the length of a host's prefix where Mininet is given none.
const mininetBits = 8

// addFlows sends every class to the last host, from the others in turn, so that they meet at its port.
func (m *importer) addFlows() {
	if len(m.top.Hosts) == 0 {
		return
	}
	to := m.top.Hosts[len(m.top.Hosts)-1]
	var senders []*Host
	for _, h := range m.top.Hosts {
		if h != to && len(senders) < len(importedFlows) && m.switches[h.At.Node].portTo(to) != nil {
			senders = append(senders, h)
		}
	}
	if len(senders) == 0 {
		return
	}
	for i, f := range importedFlows {
		f.Pos, f.From, f.To = m.at(m.line), senders[i%len(senders)], to
		m.top.Traffic = append(m.top.Traffic, f)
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
