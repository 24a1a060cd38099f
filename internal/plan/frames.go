package plan

import (
	"fmt"
	"math"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/tofino"
)

// SmallestFrame is Ethernet's, without its checksum.
const SmallestFrame = 60

// Frames is what a frame costs a port beyond its size. Weights, ceilings and the
// port's Rate count that cost; envelopes, floors and backlogs don't.
type Frames struct {
	// Smallest is the least size that is planned for, and Overhead what the
	// scheduler charges on top of each frame.
	Smallest, Overhead float64
	// Cell is the unit of the port's buffers.
	Cell float64

	// At worst, frames are the share efficiency of what the scheduler charges
	// for them, and take swell times their size in a buffer.
	efficiency, swell float64
}

// Overhead is what a port's scheduler charges for each frame beyond its size.
// Virtual queues and meters charge nothing, whatever the link does.
func Overhead(sw *config.Switch, port *config.Port) float64 {
	switch {
	case sw.Target == config.BMv2 || sw.Policing():
		return 0
	case sw.Target.IsTofino():
		return max(port.Overhead, tofino.Overhead)
	}
	return port.Overhead
}

func framesOf(p *Port) Frames {
	f := Frames{Smallest: float64(max(p.Topology.MinPacket, SmallestFrame)), Cell: 1, efficiency: 1, swell: 1}
	chip := tofino.ChipOf(p.Switch.Target)
	if chip != nil {
		f.Cell = float64(chip.Cell)
	}
	if p.Lenient {
		return f
	}
	f.Overhead = Overhead(p.Switch, p.Config)
	f.efficiency = f.Smallest / (f.Smallest + f.Overhead)
	if chip != nil {
		// The worst frame is the smallest, or the first that spills a byte into one more cell:
		// in cells of 80, 60 bytes and their checksum take 80, and 77 take 160.
		room := math.Ceil((f.Smallest+tofino.Checksum)/f.Cell) * f.Cell
		f.swell = room / f.Smallest
		if spills := room - tofino.Checksum + 1; spills <= p.Packet {
			f.swell = max(f.swell, (room+f.Cell)/spills)
		}
	}
	return f
}

// Room is the buffer that holds so many bytes, whatever the size of their frames.
func (f *Frames) Room(bytes float64) float64 {
	if f.swell == 1 {
		return bytes
	}
	return math.Ceil(bytes*f.swell/f.Cell) * f.Cell
}

// Holds is the least that a queue holds when it takes so much of a buffer.
func (f *Frames) Holds(room float64) float64 { return math.Floor(room / f.swell) }

// FramesTooSmall reports whether what q sent between two readings cost the scheduler more
// than its promises assume, by over a packet. Totals can show that only of the mean frame.
func (q *Queue) FramesTooSmall(bytes, frames float64) bool {
	p := q.port
	return p.Kappa*(bytes+frames*Overhead(p.Switch, p.Config)) > bytes+p.Packet && !q.OwedNothing()
}

// LeastBuffer is the smallest buffer that q's promises allow.
func (q *Queue) LeastBuffer() float64 {
	if q.Overflows() {
		return q.QMax
	}
	return q.port.Room(q.QMax)
}

// Memory returns the buffers of p's queues and those of lower ports, and all that its Tofino has.
func (p *Port) Memory() (used, size float64) {
	lower := slices.IndexFunc(p.siblings, func(s *Port) bool { return s.Config.Number == p.Config.Number })
	for _, port := range append(p.siblings[:lower:lower], p) {
		for i := range port.Queues {
			used += port.Queues[i].Buffer
		}
	}
	chip := tofino.ChipOf(p.Switch.Target)
	return used, float64(chip.Cell * chip.Cells)
}

// FrameAssumption names what the port's promises assume of its frames, and so
// what makes them watched. It is empty if they hold for frames of any size.
func (p *Port) FrameAssumption() string {
	switch {
	case p.Lenient:
		return fmt.Sprintf("a kappa of %g and frames that fill their cells", p.Kappa)
	case p.Kappa > p.efficiency:
		return fmt.Sprintf("a kappa of %g", p.Kappa)
	case p.Smallest > SmallestFrame && p.Overhead > 0:
		return fmt.Sprintf("frames of at least %.0f B", p.Smallest)
	}
	return ""
}

// withFallback returns plans for the smallest frames, unless they don't fit and lenient ones do.
// Files of version 1 were first planned leniently, and those that passed then must still pass.
// It tries the ports that don't fit, and then all, since they share a chip and its limits.
func withFallback(plan func(lenient map[*config.Port]bool) []*Port) []*Port {
	strict := plan(nil)
	misfits, all := map[*config.Port]bool{}, map[*config.Port]bool{}
	for _, p := range strict {
		if all[p.Config] = p.mayBeLenient(); p.misfit() {
			misfits[p.Config] = true
		}
	}
	if len(misfits) == 0 {
		return strict
	}
	for _, lenient := range []map[*config.Port]bool{misfits, all} {
		if plans := plan(lenient); !slices.ContainsFunc(plans, (*Port).misfit) {
			return plans
		}
	}
	return strict
}

// mayBeLenient reports whether p is a Tofino's, and uses no key that came with planning for the smallest frame.
func (p *Port) mayBeLenient() bool {
	return p.Switch.Target.IsTofino() && p.Topology.MinPacket == 0 && p.Config.Overhead == 0 && p.ranks == 0
}

// misfit reports whether p may be lenient, and fails a test of check's that depends on its frames.
func (p *Port) misfit() bool {
	if !p.mayBeLenient() {
		return false
	}
	for i := range p.Queues {
		if q := &p.Queues[i]; q.MissesDelay() || q.QMax < q.LeastCap(q.Carrying(0)) || p.Config.Buffer > 0 && q.LeastBuffer() > p.Config.Buffer {
			return true
		}
	}
	used, size := p.Memory()
	_, fits := p.LeastWeights(p.Rows)
	return !fits || used > size
}
