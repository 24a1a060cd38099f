package config

import (
	"slices"

	"github.com/p4cert/p4cert/internal/classify"
)

// Rule gives a class to the frames of its pattern that no earlier rule took.
type Rule = classify.Rule

// Remark is the code point with which a class's packets leave a port.
type Remark struct {
	Pos  Position
	DSCP uint8
}

// Rules returns what overrides ClassOfDSCP in a switch, or with nil on the
// ports that no match names.
func (t *Topology) Rules(sw *Switch) (rules []Rule) {
	if control, _ := t.ControlClass(); len(t.Matches) > 0 || control != t.ClassOfDSCP()[0] {
		rules = append(rules, Rule{Pattern: Pattern{}.With(classify.Network, classify.Control), Class: control})
	}
	class := 0
	for _, m := range t.Matches {
		for ; class < m.Class; class++ {
			rules = t.appendDSCPs(rules, class)
		}
		if m.Ports == nil {
			rules = m.appendRules(rules, Pattern{})
		}
		for _, at := range m.Ports {
			if sw != nil && at.Node == sw.Name {
				rules = m.appendRules(rules, Pattern{}.With(classify.Port, uint64(at.Port)))
			}
		}
	}
	return rules
}

func (t *Topology) appendDSCPs(rules []Rule, class int) []Rule {
	for _, code := range t.Classes[class].DSCP {
		rules = append(rules, Rule{Pattern: Pattern{}.With(classify.DSCP, uint64(code)), Class: class})
	}
	return rules
}

func (m *Match) appendRules(rules []Rule, within Pattern) []Rule {
	for _, p := range m.Patterns {
		rules = append(rules, Rule{Pattern: p.And(within), Class: m.Class})
	}
	return rules
}

// ClassesOn returns the classes as a port has them, whether or not it has a rate.
func (t *Topology) ClassesOn(port *Port) []Class {
	if port.Rate > 0 {
		return port.Classes
	}
	return t.Classes
}

// Needs returns what the topology asks of a switch's program beyond sorting
// IPv4 by DSCP, each with the first line that asks for it.
func (t *Topology) Needs(sw *Switch) map[classify.Need]Position {
	needs := map[classify.Need]Position{}
	note := func(need classify.Need, asked bool, at Position) {
		if first, seen := needs[need]; asked && (!seen || at.Line < first.Line) {
			needs[need] = at
		}
	}
	for _, m := range t.Matches {
		if m.Ports != nil && !slices.ContainsFunc(m.Ports, func(at Endpoint) bool { return at.Node == sw.Name }) {
			continue
		}
		note(classify.NeedRules, true, m.Pos)
		note(classify.NeedPorts, m.reads(classify.HasPorts), m.Pos)
		note(classify.NeedVLAN, m.reads(classify.Tagged), m.Pos)
		// An entry that names a host is of use without IPv6.
		note(classify.NeedIPv6, !slices.ContainsFunc(m.Patterns, func(p Pattern) bool { return p.Value.Get(classify.Network) != classify.IPv6 }), m.Pos)
	}
	for _, port := range sw.Ports {
		note(classify.NeedDistrust, port.Untrusted, port.Pos)
		for _, c := range t.ClassesOn(port) {
			if c.Remark != nil {
				note(classify.NeedRemark, true, c.Remark.Pos)
			}
		}
	}
	if t.Control != nil {
		note(classify.NeedControl, true, t.Control.Pos)
	}
	return needs
}
