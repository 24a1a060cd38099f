package config

import (
	"fmt"
	"slices"

	"github.com/p4cert/p4cert/internal/classify"
)

// searchSteps is the budget for each kind of question about a file's matches: under a second's work.
const searchSteps = 30_000_000

// sorter knows how each port sorts IP packets.
type sorter struct {
	top *Topology
	// matches has the positions in top.Matches of those that name a port. The
	// zero Endpoint has those that name none, and stands for every other port.
	matches map[Endpoint][]int
	shared  []Rule
}

func newSorter(t *Topology) *sorter {
	s := &sorter{top: t, matches: map[Endpoint][]int{}}
	for i, m := range t.Matches {
		for _, at := range m.places() {
			s.matches[at] = append(s.matches[at], i)
		}
	}
	s.shared = s.list(s.matches[Endpoint{}])
	return s
}

func (m *Match) places() []Endpoint {
	if m.Ports == nil {
		return []Endpoint{{}}
	}
	return m.Ports
}

// rules returns a port's code points and matches as one list, whose last rule takes all the rest.
func (s *sorter) rules(at Endpoint) []Rule {
	if at == (Endpoint{}) || s.matches[at] == nil {
		return s.shared
	}
	return s.list(slices.Sorted(slices.Values(slices.Concat(s.matches[Endpoint{}], s.matches[at]))))
}

func (s *sorter) list(matches []int) (rules []Rule) {
	for class := range s.top.Classes {
		rules = s.top.appendDSCPs(rules, class)
		for ; len(matches) > 0 && s.top.Matches[matches[0]].Class == class; matches = matches[1:] {
			rules = s.top.Matches[matches[0]].appendRules(rules, Pattern{})
		}
	}
	return append(rules, Rule{Class: s.top.defaultClass()})
}

// arriving is the keys that a port can give to its switch's rules.
func (p *parser) arriving(at Endpoint) Pattern {
	if s := p.switches[at.Node]; s != nil && s.Port(at.Port).Untrusted {
		return Pattern{}.With(classify.DSCP, 0).With(classify.PCP, 0)
	}
	return Pattern{}
}

// checkSorting runs on a topology that has no other mistake.
func (p *parser) checkSorting() {
	s := newSorter(p.top)
	if len(p.top.Matches) > 0 {
		p.checkShadows(s)
	}
	p.checkTrunks(s)
	for _, sw := range p.top.Switches {
		if sw.Pipeline == nil {
			continue
		}
		needs := p.top.Needs(sw)
		for _, need := range []classify.Need{classify.NeedRules, classify.NeedRemark, classify.NeedDistrust, classify.NeedControl} {
			if at, asked := needs[need]; asked {
				p.fail(at.Line, "%v has no effect on switch %s, whose pipeline sorts traffic in its own way; remove it, or build that pipeline with p4cert's include", need, sw.Name)
			}
		}
	}
	if p.failures == 0 {
		p.chooseHeaders(s)
	}
}

// checkShadows reports what no packet reaches. A spent search reports nothing,
// since an idle rule breaks no promise.
func (p *parser) checkShadows(s *sorter) {
	search := &classify.Search{Steps: searchSteps}
	// reaches also collects the earlier classes that are in the way.
	reaches := func(rules []Rule, within Pattern, class int, takers *[]string) bool {
		if _, found := search.Find(rules, within, class); found || search.Spent() {
			return true
		}
		for i := range rules[:len(rules)-1] {
			if r, name := &rules[i], p.classes[rules[i].Class].Name; r.Class < class && r.Meets(&within) && !slices.Contains(*takers, name) {
				*takers = append(*takers, name)
			}
		}
		return false
	}
	applies := func(m *Match, takers *[]string) bool {
		for _, at := range m.places() {
			if search.Spent() {
				return true
			}
			rules, arriving := s.rules(at), p.arriving(at)
			if slices.ContainsFunc(m.Patterns, func(q Pattern) bool { return q.Meets(&arriving) && reaches(rules, q.And(arriving), m.Class, takers) }) {
				return true
			}
		}
		return false
	}
	for _, m := range p.top.Matches {
		var takers []string
		switch name := p.classes[m.Class].Name; {
		case applies(&m, &takers):
		case takers == nil:
			p.fail(m.Pos.Line, "class %s: match: it can never apply: an untrusted port sets dscp and pcp to 0 first", name)
		default:
			p.fail(m.Pos.Line, "class %s: match: it is shadowed: the first class wins, and all that it matches goes to %s; narrow what is matched there, or put %s first", name, listed(takers), name)
		}
	}
	control, _ := p.top.ControlClass()
	for class, c := range p.classes {
		for _, code := range c.DSCP {
			if takers := []string(nil); !reaches(s.shared, Pattern{}.With(classify.DSCP, uint64(code)), class, &takers) {
				p.fail(c.dscpLine, "class %s: DSCP %d is shadowed: the first class wins, and all of it goes to %s; narrow what is matched there, or put %s first", c.Name, code, listed(takers), c.Name)
			}
		}
		if c.Default && class != control && c.DSCP == nil && c.match == nil && !reaches(s.shared, Pattern{}, class, new([]string)) {
			p.fail(c.Pos.Line, "class %s would get no packets, as the other classes match them all", c.Name)
		}
	}
}

// checkTrunks refuses whatever could give a packet another class at the next
// switch. Only two of its keys can differ there: the port, and a re-marked DSCP.
func (p *parser) checkTrunks(s *sorter) {
	search := &classify.Search{Steps: searchSteps}
	type question struct {
		from  Endpoint
		class int
		dscp  uint8
	}
	kept := map[question]bool{}
	check := func(from Endpoint, class int, r *Remark, trunk Endpoint) {
		q := question{from, class, r.DSCP}
		if kept[q] || p.full() {
			return
		}
		kept[q] = true // or reported
		search.Avoid = nil
		if p.arriving(from) != (Pattern{}) {
			search.Avoid = slices.Concat(Pattern{}.Range(classify.DSCP, 1, 63), Pattern{}.Range(classify.PCP, 1, 7))
		}
		name := p.classes[class].Name
		if other, strays := search.Stray(s.rules(from), s.shared, class, r.DSCP); strays {
			p.fail(r.Pos.Line, "class %s: re-marked to DSCP %d at %s, its packets could join %s at the next switch, which would void contracts and path bounds; %s",
				name, r.DSCP, trunk, p.classes[other].Name, p.remarkRemedy(class, int(r.DSCP)))
		} else if search.Spent() {
			p.fail(r.Pos.Line, "class %s: the matches are too intricate to show that its packets keep their class when re-marked to DSCP %d; %s", name, r.DSCP, p.remarkRemedy(class, int(r.DSCP)))
		}
	}
	for _, sw := range p.top.Switches {
		// edges has, by class, the ports on which a match applies alone.
		edges, lines := make([][]Endpoint, len(p.classes)), make([]int, len(p.classes))
		for _, port := range sw.Ports {
			at := Endpoint{sw.Name, port.Number}
			for _, i := range s.matches[at] {
				if m := &p.top.Matches[i]; !slices.Contains(edges[m.Class], at) {
					edges[m.Class], lines[m.Class] = append(edges[m.Class], at), m.Pos.Line
				}
			}
		}
		for _, port := range sw.Ports {
			if port.Peer.Port == 0 {
				continue
			}
			trunk := Endpoint{sw.Name, port.Number}
			for class, c := range p.top.ClassesOn(port) {
				switch {
				case c.Remark != nil:
					for _, from := range append([]Endpoint{{}}, edges[class]...) {
						check(from, class, c.Remark, trunk)
					}
				case edges[class] != nil && p.classes[class].Remark != nil:
					p.fail(c.Pos.Line, "link: class %s needs its remark here, since switch %s can't see the port that line %d matches", c.Name, port.Peer.Node, lines[class])
				case edges[class] != nil:
					p.fail(lines[class], "class %s: match: the next switch can't see this port, so the packets would change class there; %s", c.Name, p.remarkRemedy(class, -1))
				}
			}
		}
	}
}

// remarkRemedy suggests a code point of the class's own, other than the one that failed.
func (p *parser) remarkRemedy(class, failed int) string {
	for code, owner := range p.top.ClassOfDSCP() {
		marked := Pattern{}.With(classify.DSCP, uint64(code))
		contested := slices.ContainsFunc(p.top.Matches, func(m Match) bool {
			// A code point that no class lists is the default's only if no match at all takes it.
			unlisted := !slices.Contains(p.classes[class].DSCP, uint8(code))
			return m.Ports == nil && (m.Class < class && m.reads(classify.DSCP) || m.Class > class && unlisted) &&
				slices.ContainsFunc(m.Patterns, func(q Pattern) bool { return q.Meets(&marked) })
		})
		if owner == class && code != failed && !contested {
			return fmt.Sprintf("re-mark to one of its own code points, like \"remark: %d\"", code)
		}
	}
	return "give it a dscp that no earlier class's match names, and remark to that"
}
