package config

import (
	"net/netip"
	"slices"

	"github.com/p4cert/p4cert/internal/classify"
)

// firstPort is the first flow's port, where a match reads ports and its class doesn't mind which.
const firstPort = 20_000

// unsent are the keys that no flow should have: fragments, extension headers, port 0 and the reserved VLAN.
var unsent = func() []Pattern {
	ported := Pattern{}.With(classify.HasPorts, 1)
	all := []Pattern{ported.With(classify.SrcPort, 0), ported.With(classify.DstPort, 0), Pattern{}.With(classify.VLAN, maxVLAN+1)}
	for _, proto := range slices.Concat(classify.PortProtos, classify.Extensions) {
		all = append(all, Pattern{}.With(classify.HasPorts, 0).With(classify.Proto, uint64(proto)))
	}
	return all
}()

// chooseHeaders gives each flow the plainest header that gets its class. Where
// only an untrusted port is in the way, the flow is sent as it would be without
// that, and takes the class that it then gets.
func (p *parser) chooseHeaders(s *sorter) {
	search := &classify.Search{Steps: searchSteps + 20*classify.MaxRules*len(p.top.Traffic), Avoid: unsent}
	codes := p.top.ClassOfDSCP()
	for i := range p.top.Traffic {
		f := &p.top.Traffic[i]
		port := uint64(firstPort + i)
		search.Prefer = classify.Key{}.With(classify.Proto, classify.UDP).With(classify.HasPorts, 1).With(classify.SrcPort, port).With(classify.DstPort, port).
			With(classify.VLAN, 1).With(classify.DSCP, uint64(max(0, slices.Index(codes[:], f.Class))))
		rules, arriving := s.rules(f.From.At), p.arriving(f.From.At)
		k, found := plainest(search, rules, f, arriving)
		if !found && arriving != (Pattern{}) {
			if k, found = plainest(search, rules, f, Pattern{}); found {
				f.Class = classify.Sort(rules, k.Distrusted(), f.Class)
			}
		}
		switch name := p.classes[f.Class].Name; {
		case found:
			f.Header = headerOf(k, rules)
		case search.Spent():
			p.fail(f.Pos.Line, "flow: the matches are too intricate to find a packet of class %s", name)
			return
		case f.TCP:
			p.fail(f.Pos.Line, "flow: no TCP packet from %s to %s joins class %s; change the flow, or the class's dscp or match", f.From.Name, f.To.Name, name)
		default:
			p.fail(f.Pos.Line, "flow: no packet from %s to %s joins class %s; change the flow, or the class's dscp or match", f.From.Name, f.To.Name, name)
		}
	}
}

// plainest tries the DSCP alone, then ports, IPv6, other protocols and a tag.
func plainest(search *classify.Search, rules []Rule, f *Flow, within Pattern) (classify.Key, bool) {
	protos := []Pattern{within.With(classify.Proto, classify.UDP), within}
	if f.TCP {
		protos = []Pattern{within.With(classify.Proto, classify.TCP)}
	}
	ports := Pattern{}.With(classify.SrcPort, search.Prefer.Get(classify.SrcPort)).With(classify.DstPort, search.Prefer.Get(classify.DstPort))
	for tagged := range uint64(2) {
		for _, proto := range protos {
			for _, ends := range [][2]netip.Addr{{f.From.IP, f.To.IP}, {f.From.IP6, f.To.IP6}} {
				p := proto.With(classify.Tagged, tagged).And(classify.Address(classify.Src, ends[0])).And(classify.Address(classify.Dst, ends[1]))
				for _, p := range []Pattern{p.And(ports), p} {
					if k, found := search.Find(rules, p, f.Class); found {
						return k, true
					}
				}
			}
		}
	}
	return classify.Key{}, false
}

func headerOf(k classify.Key, rules []Rule) Header {
	h := Header{IPv6: k.Get(classify.Network) == classify.IPv6, DSCP: uint8(k.Get(classify.DSCP)), Proto: uint8(k.Get(classify.Proto))}
	var read Pattern
	for i := range rules {
		read = read.And(Pattern{Mask: rules[i].Mask})
	}
	if k.Get(classify.HasPorts) == 1 && read.Reads(classify.SrcPort) {
		h.SrcPort = uint16(k.Get(classify.SrcPort))
	}
	if k.Get(classify.HasPorts) == 1 && read.Reads(classify.DstPort) {
		h.DstPort = uint16(k.Get(classify.DstPort))
	}
	if k.Get(classify.Tagged) == 1 {
		h.Tagged, h.PCP, h.VLAN = true, uint8(k.Get(classify.PCP)), uint16(k.Get(classify.VLAN))
	}
	return h
}

// Key returns what a switch sees of a packet with this header.
func (h Header) Key(from, to *Host) classify.Key {
	k := classify.Key{}.Between(from.IP, to.IP)
	if h.IPv6 {
		k = k.Between(from.IP6, to.IP6)
	}
	k = k.With(classify.DSCP, uint64(h.DSCP)).With(classify.Proto, uint64(h.Proto))
	if slices.Contains(classify.PortProtos, h.Proto) {
		k = k.With(classify.HasPorts, 1).With(classify.SrcPort, uint64(h.SrcPort)).With(classify.DstPort, uint64(h.DstPort))
	}
	if h.Tagged {
		k = k.With(classify.Tagged, 1).With(classify.PCP, uint64(h.PCP)).With(classify.VLAN, uint64(h.VLAN))
	}
	return k
}
