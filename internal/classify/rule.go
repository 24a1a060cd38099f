package classify

import (
	"crypto/sha256"
	"fmt"
	"math/bits"
	"net"
	"net/netip"
)

// MaxRules is the size of the table.
const MaxRules = 1024

// Pattern is the keys that equal Value in the bits of Mask. Value has no other
// bit. The zero Pattern matches every key.
type Pattern struct{ Value, Mask Key }

// With returns p with one value for a field other than an address.
func (p Pattern) With(f Field, v uint64) Pattern {
	return Pattern{p.Value.With(f, v), p.Mask.With(f, f.ones())}
}

// Without returns p with any value for a field.
func (p Pattern) Without(f Field) Pattern {
	return Pattern{p.Value.WithBytes(f, nil), p.Mask.WithBytes(f, nil)}
}

// Reads reports whether p depends on a field.
func (p Pattern) Reads(f Field) bool { return p.Mask.Bytes(f) != [16]byte{} }

// Range returns the fewest prefixes of a field that together are low to high, within p.
func (p Pattern) Range(f Field, low, high uint64) (all []Pattern) {
	for low <= high {
		free := min(bits.TrailingZeros64(low), bits.Len64(high-low+1)-1)
		all = append(all, Pattern{p.Value.With(f, low), p.Mask.With(f, f.ones()<<free)})
		low += 1 << free
	}
	return all
}

// Prefix is the packets whose Src or Dst lies in a prefix.
func Prefix(f Field, prefix netip.Prefix) Pattern {
	a := prefix.Masked().Addr()
	p := Pattern{}.With(Network, networkOf(a))
	return Pattern{p.Value.WithBytes(f, a.AsSlice()), p.Mask.WithBytes(f, net.CIDRMask(prefix.Bits(), a.BitLen()))}
}

// Address is the packets whose Src or Dst is a.
func Address(f Field, a netip.Addr) Pattern { return Prefix(f, netip.PrefixFrom(a, a.BitLen())) }

// Matches reports whether k is one of p's keys.
func (p *Pattern) Matches(k Key) bool {
	for i := range k {
		if k[i]&p.Mask[i] != p.Value[i] {
			return false
		}
	}
	return true
}

// Meets reports whether p and q share a key.
func (p *Pattern) Meets(q *Pattern) bool {
	for i := range p.Mask {
		if (p.Value[i]^q.Value[i])&p.Mask[i]&q.Mask[i] != 0 {
			return false
		}
	}
	return true
}

// And returns the keys that p shares with q, which it must meet.
func (p Pattern) And(q Pattern) Pattern {
	for i := range p.Mask {
		p.Value[i] |= q.Value[i]
		p.Mask[i] |= q.Mask[i]
	}
	return p
}

// beyond counts the bits that p fixes and q leaves free. If there is none, and they meet, p covers q.
func (p *Pattern) beyond(q *Pattern) (n int) {
	for i := range p.Mask {
		n += bits.OnesCount64(p.Mask[i] &^ q.Mask[i])
	}
	return n
}

// Rule gives a class to the keys of its pattern that no earlier rule took.
type Rule struct {
	Pattern
	Class int
}

// Sort returns the class of the first rule that matches k, or else otherwise.
func Sort(rules []Rule, k Key, otherwise int) int {
	for i := range rules {
		if rules[i].Matches(k) {
			return rules[i].Class
		}
	}
	return otherwise
}

// Digest stands for rules when two programs compare theirs. Releases exchange
// it, so it depends on the fields' values and not on where a Key keeps them.
func Digest(rules []Rule) string {
	h := sha256.New()
	for _, r := range rules {
		for f := range Fields {
			if r.Reads(f) {
				fmt.Fprintf(h, "%v=%x/%x ", f, r.Value.Bytes(f), r.Mask.Bytes(f))
			}
		}
		fmt.Fprintln(h, r.Class)
	}
	return fmt.Sprintf("%x", h.Sum(nil)[:12])
}
