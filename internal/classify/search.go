package classify

import (
	"math/bits"
	"slices"
)

// Search looks for IP packets that rules treat in a given way. Such questions
// are NP-complete, so it has a budget, which all of its calls share.
type Search struct {
	// Steps is how many more patterns it may compare. Once it is Spent, nothing more is found.
	Steps int
	// Prefer supplies the bits that an answer leaves free.
	Prefer Key
	// Avoid has patterns that no answer may match.
	Avoid []Pattern
}

// Spent reports whether a search may have failed only for lack of steps.
func (s *Search) Spent() bool { return s.Steps < 0 }

// notPackets are the keys that no IP packet has.
var notPackets = func() []Pattern {
	all := []Pattern{Pattern{}.With(Network, Control), Pattern{}.With(Network, 3)}
	ports, next := Pattern{}.With(HasPorts, 1), uint64(0)
	for _, proto := range PortProtos {
		all, next = append(all, ports.Range(Proto, next, uint64(proto)-1)...), uint64(proto)+1
	}
	return append(all, ports.Range(Proto, next, Proto.ones())...)
}()

// Find returns a packet within a pattern that rules give to a class.
func (s *Search) Find(rules []Rule, within Pattern, class int) (k Key, found bool) {
	s.each(rules, within, slices.Concat(notPackets, s.Avoid), func(c int) bool { return c == class }, func(p Pattern, taken []Pattern) bool {
		k, found = s.outside(p, taken)
		return found
	})
	return k, found
}

// Stray returns the class that next gives to some packet which first gave to
// class, once its DSCP has been set, if that can be another. Both lists are in
// order of class but for a last rule that matches all, and first has every rule of next.
func (s *Search) Stray(first, next []Rule, class int, dscp uint8) (other int, found bool) {
	marked := Pattern{}.With(DSCP, uint64(dscp))
	var after []Rule
	for i, r := range next {
		// An earlier class that ignores the DSCP has had its chance.
		if r.Meets(&marked) && (r.Class >= class || r.Reads(DSCP) || i == len(next)-1) {
			after = append(after, Rule{r.Without(DSCP), r.Class})
		}
	}
	s.Steps -= len(next)
	s.each(first, Pattern{}, slices.Concat(notPackets, s.Avoid), func(c int) bool { return c == class }, func(p Pattern, taken []Pattern) bool {
		s.each(after, p, taken, func(c int) bool { return c != class }, func(p Pattern, taken []Pattern) bool {
			var k Key
			if k, found = s.outside(p, taken); found {
				other = Sort(after, k, class)
			}
			return found
		})
		return found
	})
	return other, found
}

// each offers every wanted rule's part of within, with the unwanted patterns before it, until one is accepted.
func (s *Search) each(rules []Rule, within Pattern, taken []Pattern, wanted func(class int) bool, accept func(Pattern, []Pattern) bool) {
	s.Steps -= len(rules)
	for i := range rules {
		r := &rules[i]
		if !r.Meets(&within) {
			continue
		}
		if !wanted(r.Class) {
			taken = append(taken, r.Pattern)
		} else if s.Spent() || accept(r.And(within), taken) {
			return
		}
		if r.beyond(&within) == 0 {
			return
		}
	}
}

// outside returns a key of p that none of taken matches. It tries the preferred
// one, and halves p along the widest pattern that is in that key's way.
func (s *Search) outside(p Pattern, taken []Pattern) (Key, bool) {
	if s.Steps -= 1 + len(taken); s.Spent() {
		return Key{}, false
	}
	k := p.Value
	for i := range k {
		k[i] |= s.Prefer[i] &^ p.Mask[i]
	}
	var widest *Pattern
	near := 0
	for i := range taken {
		if q := &taken[i]; q.Meets(&p) {
			if near++; q.Matches(k) && (widest == nil || q.beyond(&p) < widest.beyond(&p)) {
				widest = q
			}
		}
	}
	if widest == nil {
		return k, true
	}
	if near < len(taken)/2 { // copying costs more than comparing
		taken = slices.DeleteFunc(slices.Clone(taken), func(q Pattern) bool { return !q.Meets(&p) })
	}
	for i := range p.Mask {
		if open := widest.Mask[i] &^ p.Mask[i]; open != 0 {
			bit := uint64(1) << (bits.Len64(open) - 1)
			p.Mask[i] |= bit
			p.Value[i] |= bit &^ k[i]
			if k, found := s.outside(p, taken); found {
				return k, true
			}
			p.Value[i] ^= bit
			return s.outside(p, taken)
		}
	}
	return Key{}, false
}
