package config

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/classify"
)

const (
	// maxFileRules bounds the rules of all switches together, with those that all have counted once.
	maxFileRules = 100_000
	// taggedFrame is defaultFrame with two tags.
	taggedFrame = defaultFrame + 8
	// maxVLAN is the highest that 802.1Q lets a frame carry.
	maxVLAN = 4094
)

// Match is one entry of a class's match.
type Match struct {
	Pos   Position
	Class int
	// Keys are those that the entry gives, in alphabetical order.
	Keys []string
	// Ports are the switches' ports on which it applies, or nil for all.
	Ports []Endpoint
	// Patterns are its other keys, multiplied out.
	Patterns []Pattern
}

// Pattern is a value and a mask for the key of the pipeline's table match_class.
type Pattern = classify.Pattern

func (m *Match) reads(f classify.Field) bool {
	return slices.ContainsFunc(m.Patterns, func(p Pattern) bool { return p.Reads(f) })
}

// readMatches runs once the hosts have their addresses.
func (p *parser) readMatches() {
	// Every switch has a rule for control frames, and those of shared.
	shared, most, all, own := 1, 0, 0, map[string]int{}
	for class, c := range p.classes {
		for _, n := range c.match {
			if p.full() {
				return
			}
			m, ok := p.readMatch(class, n)
			if !ok {
				continue
			}
			if m.Ports == nil {
				shared += len(m.Patterns)
			}
			for _, at := range m.Ports {
				own[at.Node] += len(m.Patterns)
				most = max(most, own[at.Node])
			}
			if shared+most > classify.MaxRules {
				p.fail(n.Line, "class %s: match: %v", c.Name, errTooManyRules)
				return
			}
			if all += len(m.Patterns) * max(1, len(m.Ports)); all > maxFileRules {
				p.fail(n.Line, "class %s: match: all switches together may have at most %d different rules", c.Name, maxFileRules)
				return
			}
			p.top.Matches = append(p.top.Matches, m)
		}
		shared += len(c.DSCP) // they must come before a later class's match
	}
}

var errTooManyRules = fmt.Errorf("with this entry a switch needs more than %d rules; each combination of listed values takes one, "+
	"and a range takes one for each aligned power of two in it", classify.MaxRules)

func (p *parser) readMatch(class int, n *yaml.Node) (m Match, ok bool) {
	m = Match{Pos: p.at(n.Line), Class: class}
	what, before := "class "+p.classes[class].Name+": match", p.failures
	// An entry is every combination of one choice for each key.
	var choices [classify.Fields][]Pattern
	known := keys{"port": values(&m.Ports, maxHosts, p.ingress)}
	ported, tagged := Pattern{}.With(classify.HasPorts, 1), Pattern{}.With(classify.Tagged, 1)
	for field, parse := range map[classify.Field]func(string) ([]Pattern, error){
		classify.Proto:   parseProto,
		classify.DSCP:    dscpPattern,
		classify.Src:     p.addresses(classify.Src),
		classify.Dst:     p.addresses(classify.Dst),
		classify.SrcPort: span(ported, classify.SrcPort, 65535),
		classify.DstPort: span(ported, classify.DstPort, 65535),
		classify.VLAN:    span(tagged, classify.VLAN, maxVLAN),
		classify.PCP:     span(tagged, classify.PCP, 7),
	} {
		known[field.String()] = values(&choices[field], classify.MaxRules, parse)
	}
	given := p.object(n, what, known)
	if p.failures > before || p.full() {
		return m, false
	}
	m.Keys = slices.Sorted(maps.Keys(given))
	var err error
	if len(given) == 0 {
		err = errors.New("an empty entry says nothing; give it a key, like {proto: udp}, or the class \"default: true\"")
	} else {
		m.Patterns, err = combine(&choices)
	}
	if err != nil {
		p.fail(n.Line, "%s: %v", what, err)
	}
	return m, err == nil
}

func combine(choices *[classify.Fields][]Pattern) ([]Pattern, error) {
	if choices[classify.SrcPort] != nil || choices[classify.DstPort] != nil {
		for _, c := range choices[classify.Proto] {
			if proto := c.Value.Get(classify.Proto); !slices.Contains(classify.PortProtos, uint8(proto)) {
				return nil, fmt.Errorf("it can never apply: protocol %d has no ports, as only tcp, udp and sctp do", proto)
			}
		}
	}
	all := []Pattern{{}}
	for _, field := range choices {
		if field == nil {
			continue
		}
		var next []Pattern
		for _, so := range all {
			for _, choice := range field {
				if so.Meets(&choice) {
					next = append(next, so.And(choice))
				}
			}
			if len(next) > classify.MaxRules {
				return nil, errTooManyRules
			}
		}
		if all = next; all == nil {
			return nil, errors.New("it can never apply: it mixes IPv4 (such an address, or icmp) with IPv6 (such an address, or icmpv6); give each an entry of its own")
		}
	}
	return all, nil
}

// values stores all that one value, or each of a list, stands for.
func values[T comparable](dst *[]T, most int, parse func(string) ([]T, error)) setter {
	return func(n *yaml.Node) error {
		seen := map[T]bool{}
		for _, item := range oneOrMore(n) {
			var some []T
			if err := scalar(&some, parse)(item); err != nil {
				return err
			}
			for _, v := range some {
				if !seen[v] {
					seen[v], *dst = true, append(*dst, v)
				}
			}
			if len(*dst) > most {
				return errTooManyRules
			}
		}
		if len(*dst) == 0 {
			return errors.New("the list is empty, so the entry can never apply")
		}
		return nil
	}
}

// ingress reads a linked port of a switch, or the host that is behind one.
func (p *parser) ingress(s string) ([]Endpoint, error) {
	if _, err := strconv.Atoi(s); err == nil {
		return nil, fmt.Errorf("this is where a frame comes in, like \"%s:1\" or a host's name; for TCP or UDP use src_port or dst_port", p.top.Switches[0].Name)
	}
	if !strings.Contains(s, ":") && p.switches[s] == nil {
		h, err := p.host(s)
		if err != nil {
			return nil, err
		}
		return []Endpoint{h.At}, nil
	}
	at, err := p.endpoint(s)
	if err != nil {
		return nil, err
	}
	switch port := p.switches[at.Node].Port(at.Port); {
	case port == nil:
		return nil, fmt.Errorf("port %d of %s has no link", at.Port, at.Node)
	case port.Peer.Port != 0:
		return nil, fmt.Errorf("traffic at %s comes from switch %s, and must keep the class that it had there; name the hosts' ports instead, or match on src", at, port.Peer.Node)
	}
	return []Endpoint{at}, nil
}

// addresses reads an address, a prefix, or a host's name, which stands for both of its addresses.
func (p *parser) addresses(f classify.Field) func(string) ([]Pattern, error) {
	return func(s string) ([]Pattern, error) {
		if namePattern.MatchString(s) {
			h, err := p.host(s)
			if err != nil {
				return nil, err
			}
			return []Pattern{classify.Address(f, h.IP), classify.Address(f, h.IP6)}, nil
		}
		prefix, err := netip.ParsePrefix(s)
		if a, addrErr := netip.ParseAddr(s); addrErr == nil && a.Zone() == "" {
			prefix, err = a.Prefix(a.BitLen())
		}
		switch {
		case err != nil:
			return nil, fmt.Errorf("%.50q is not an address, a prefix like 10.0.0.0/8 or \"2001:db8::/32\", or a host's name", s)
		case prefix.Addr().Is4In6():
			return nil, fmt.Errorf("no packet carries %s; write it as an IPv4 address", s)
		case prefix != prefix.Masked():
			return nil, fmt.Errorf("%s has bits beyond its length; write %s for the network, or %s for the one address", s, prefix.Masked(), prefix.Addr())
		}
		return []Pattern{classify.Prefix(f, prefix)}, nil
	}
}

// span reads a number or a range of them.
func span(within Pattern, f classify.Field, most int) func(string) ([]Pattern, error) {
	return func(s string) ([]Pattern, error) {
		from, to, isRange := strings.Cut(strings.ReplaceAll(s, "–", "-"), "-")
		if !isRange {
			to = from
		}
		low, lowErr := integerIn(0, most)(strings.TrimSpace(from))
		high, highErr := integerIn(0, most)(strings.TrimSpace(to))
		switch {
		case lowErr != nil || highErr != nil:
			return nil, fmt.Errorf("%.40q is not a whole number from 0 to %d, or a range like 3-5", s, most)
		case low > high:
			return nil, fmt.Errorf("the range %.40s runs backwards, so it can never apply; write %d-%d", s, high, low)
		}
		return within.Range(f, uint64(low), uint64(high)), nil
	}
}

func dscpPattern(s string) ([]Pattern, error) {
	code, err := parseDSCP(s)
	return []Pattern{Pattern{}.With(classify.DSCP, uint64(code))}, err
}

var protoNumbers = map[string]int{
	"icmp": classify.ICMP, "igmp": 2, "tcp": classify.TCP, "udp": classify.UDP, "dccp": 33, "rsvp": 46, "gre": 47, "esp": 50, "ah": 51,
	"icmpv6": classify.ICMPv6, "icmp6": classify.ICMPv6, "ipv6-icmp": classify.ICMPv6, "ospf": 89, "pim": 103, "vrrp": 112, "sctp": classify.SCTP,
}

func parseProto(s string) ([]Pattern, error) {
	proto, named := protoNumbers[strings.ToLower(s)]
	var err error
	switch _, notNumber := strconv.Atoi(s); {
	case named:
	case strings.EqualFold(s, "arp"):
		err = errors.New("ARP is a control frame, which no match takes; give those a class with \"control: {class: NAME}\"")
	case notNumber != nil:
		err = unknown("protocol", s, slices.Sorted(maps.Keys(protoNumbers)))
	default:
		proto, err = integerIn(0, 255)(s)
	}
	p := Pattern{}.With(classify.Proto, uint64(proto))
	switch proto {
	case classify.ICMP:
		p = p.With(classify.Network, classify.IPv4)
	case classify.ICMPv6:
		p = p.With(classify.Network, classify.IPv6)
	}
	return []Pattern{p}, err
}
