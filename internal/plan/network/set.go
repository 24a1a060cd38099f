package network

import (
	"iter"
	"math/bits"
)

// Set is a set of destinations, by their position in the topology's hosts.
// All Sets of one Graph have the same length.
type Set []uint64

func newSet(hosts int) Set { return make(Set, (hosts+63)/64) }

func (s Set) add(host int) { s[host/64] |= 1 << (host % 64) }

// Members yields the hosts of s in order.
func (s Set) Members() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

func (s Set) within(other Set) bool {
	for i, word := range s {
		if word&^other[i] != 0 {
			return false
		}
	}
	return true
}

// take moves the hosts that s shares with other into dst.
func (s Set) take(other, dst Set) {
	for i := range s {
		dst[i] = s[i] & other[i]
		s[i] &^= other[i]
	}
}
