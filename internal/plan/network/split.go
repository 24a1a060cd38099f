package network

import (
	"iter"
	"math/bits"
	"slices"
)

// Branches returns the certified ports of s that a link with these groups reaches.
func (s *Switch) Branches(groups []Set) []Branch { return new(splitter).branches(s, groups) }

// splitter divides destinations among a switch's ports, and reuses its memory.
type splitter struct {
	rest, part Set
	found      []Branch
	position   map[*Port]int
}

// split yields each certified port of s that leads to some of hosts, with those.
// The Set is valid until the next is yielded.
func (sp *splitter) split(s *Switch, hosts Set) iter.Seq2[*Port, Set] {
	return func(yield func(*Port, Set) bool) {
		sp.rest, sp.part = append(sp.rest[:0], hosts...), append(sp.part[:0], hosts...)
		for i := range sp.rest {
			for sp.rest[i] != 0 {
				e := &s.exits[s.exitOf[64*i+bits.TrailingZeros64(sp.rest[i])]]
				sp.rest.take(e.hosts, sp.part)
				if e.port != nil && !yield(e.port, sp.part) {
					return
				}
			}
		}
	}
}

// straight is the commonest list of turns. Its users share it.
var straight = []Turn{{}}

// branches is Switch.Branches. The list is valid until the next call; the turns stay so.
func (sp *splitter) branches(s *Switch, groups []Set) []Branch {
	if sp.position == nil {
		sp.position = map[*Port]int{}
	}
	clear(sp.position)
	sp.found = sp.found[:0]
	for from, group := range groups {
		for p, hosts := range sp.split(s, group) {
			turn := Turn{From: uint8(from), To: p.narrowest(hosts)}
			if at, seen := sp.position[p]; seen {
				sp.found[at].Turns = append(slices.Clip(sp.found[at].Turns), turn)
				continue
			}
			if len(groups) > 1 {
				sp.position[p] = len(sp.found)
			}
			turns := straight
			if turn != straight[0] {
				turns = []Turn{turn}
			}
			sp.found = append(sp.found, Branch{Port: p, Turns: turns})
		}
	}
	return sp.found
}

// narrowest returns a group that holds all of hosts, and of which no other that
// does so is a part.
func (p *Port) narrowest(hosts Set) uint8 {
	best := 0
	for i := 1; i < len(p.Groups); i++ {
		if hosts.within(p.Groups[i]) && p.Groups[i].within(p.Groups[best]) {
			best = i
		}
	}
	return uint8(best)
}
