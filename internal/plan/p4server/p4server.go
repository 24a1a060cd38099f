// Package p4server holds what differs between P4Runtime servers: how they
// round meters, what they read back, and how they take a compiled pipeline.
// What it says of Tofino's servers comes from their source, not from hardware.
package p4server

import (
	"math/bits"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/queue"
)

// Profile describes one kind of server.
type Profile struct {
	// ReadsMeters says that it can read an indirect meter back.
	ReadsMeters bool
	// Rate and Burst are the values that its meters hold exactly.
	Rate, Burst Grid
}

// Of returns a server's profile.
func Of(server config.Server) Profile {
	if server != config.ServerBFSwitchd && server != config.ServerStratum {
		return Profile{ReadsMeters: true}
	}
	return Profile{
		ReadsMeters: server == config.ServerStratum,
		Rate:        Grid{step: queue.RateStep, digits: 9},
		Burst:       Grid{step: queue.RateStep, digits: 8},
	}
}

// Exact reports whether meters hold any whole number of bytes.
func (p Profile) Exact() bool { return p.Rate == Grid{} }

// Down returns what a meter holds when it is asked for b.
func (p Profile) Down(b queue.Bucket) queue.Bucket {
	return queue.Bucket{Rate: p.Rate.Down(b.Rate), Burst: p.Burst.Down(b.Burst)}
}

// Grid is the multiples of a step that have a limited number of significant
// binary digits. The zero Grid is every whole number.
type Grid struct {
	step   int64
	digits int
}

// Spacing is the distance between the grid's values around x.
func (g Grid) Spacing(x int64) int64 {
	if g.step == 0 {
		return 1
	}
	return g.step << max(0, bits.Len64(uint64(x/g.step))-g.digits)
}

// Down returns the highest value that is at most x, which must not be negative.
func (g Grid) Down(x int64) int64 { return x - x%g.Spacing(x) }

// Up returns the lowest value that is at least x.
func (g Grid) Up(x int64) int64 {
	if below := g.Down(x); below < x {
		return below + g.Spacing(x)
	}
	return x
}
