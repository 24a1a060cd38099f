package plan

import (
	"math"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan/network"
)

// Closure says what became of one class on a cycle of ports.
type Closure string

// The closures. The last three follow a failed small-gain test.
const (
	Closed    Closure = "closed"
	Enlarged  Closure = "enlarged"
	Invalid   Closure = "invalid"
	Localised Closure = "local"
)

// Cycle is one class on ports that all depend on one another.
type Cycle struct {
	Ports []*network.Port
	Class int
	// Gain bounds the spectral radius of the class's envelopes on themselves, and
	// Norm is the 1-norm. Both are zero where no envelope depends on itself.
	Gain, Norm float64
	Outcome    Closure
	// Residual and Iterations are those of the closure of bursts.
	Residual   float64
	Iterations int
}

// closing is the state of the search for one cycle's envelopes. Each queue has an
// unknown for each part that it sends, and one more for all that it receives.
type closing struct {
	*Network
	plans []*Port
	// first gives a port's first unknown, and owners each unknown's queue.
	first  map[*network.Port]int
	owners []owner
	cycles []Cycle

	constants, ceilings []float64
	gains               []certop.Gain
}

type owner struct {
	port        *Port
	class, part int
}

func (o owner) queue() *Queue { return &o.port.Queues[o.class] }

// closingRounds limits how often queues may fall back on their ceilings, each
// time raising what others receive, before all the rest do.
const closingRounds = 8

// close plans ports that depend on one another.
func (n *Network) close(ports []*network.Port) []Cycle {
	c := &closing{Network: n, first: make(map[*network.Port]int, len(ports))}
	for class := range n.Topology.Classes {
		c.cycles = append(c.cycles, Cycle{Ports: ports, Class: class, Outcome: Closed})
	}
	for _, link := range ports {
		p := n.Plans[link.Index]
		c.plans, c.first[link] = append(c.plans, p), len(c.owners)
		for class := range p.Queues {
			q := &p.Queues[class]
			q.Export = Export{Basis: FromArrivals, Outflow: Outflow{Parts: make([]Bucket, len(link.Groups))}}
			if q.Discipline == BestEffort && !p.Virtual {
				q.Export = Export{Basis: FromCeiling, Outflow: p.ceiling(q.Cap)}
			}
			for part := range len(link.Groups) + 1 {
				c.owners = append(c.owners, owner{p, class, part})
			}
		}
	}
	for round := 1; !c.closeRates(round >= closingRounds) || !c.closeBursts(); round++ {
		for i := range c.cycles {
			if cycle := &c.cycles[i]; cycle.Outcome == Closed {
				cycle.Gain, cycle.Norm = 0, 0
			}
		}
	}
	return c.cycles
}

// part returns the unknown of a part that a queue sends, and inflow that of what it receives.
func (c *closing) part(link *network.Port, class, part int) int {
	return c.first[link] + class*(len(link.Groups)+1) + part
}

func (c *closing) inflow(link *network.Port, class int) int {
	return c.part(link, class, len(link.Groups))
}

// each calls do for every queue, having gathered the promises that reach it and
// are already fixed. Those that are not go to open.
func (c *closing) each(do func(p *Port, q *Queue, open []input)) {
	var open []input
	for _, p := range c.plans {
		for class := range p.Queues {
			q := &p.Queues[class]
			c.intake.Reset(p)
			open = open[:0]
			for _, feed := range p.Link.Feeds {
				from := c.Plans[feed.From.Index]
				for sent, share := range Shares(feed.From.Ingress, q.ID) {
					source := &from.Queues[sent]
					if feed.From.Component == p.Link.Component && source.Export.Basis == FromArrivals {
						open = append(open, input{from, source, c.part(feed.From, sent, 0), feed.Turns, share})
					} else {
						c.intake.Add(&source.Export.Outflow, feed.Turns, share, from.Packet)
					}
				}
			}
			do(p, q, open)
		}
	}
}

// input is a share of a queue's promise whose parts are unknowns, from first on.
type input struct {
	port  *Port
	queue *Queue
	first int
	turns []network.Turn
	share float64
}

func (c *closing) begin() {
	c.constants, c.ceilings, c.gains = make([]float64, len(c.owners)), make([]float64, len(c.owners)), c.gains[:0]
	for i := range c.ceilings {
		c.ceilings[i] = math.Inf(1)
	}
}

func (c *closing) gain(from, to int, value float64) {
	c.gains = append(c.gains, certop.Gain{From: from, To: to, Value: min(value, 1e12)})
}

// closeRates finds every rate, and reports false if a queue changed its basis instead.
func (c *closing) closeRates(last bool) bool {
	c.begin()
	c.each(func(p *Port, q *Queue, open []input) {
		first, inflow := c.part(p.Link, q.ID.Class, 0), c.inflow(p.Link, q.ID.Class)
		forwards := q.Export.Basis == FromArrivals
		c.constants[inflow] = c.intake.Total.Rate
		if forwards {
			for i, part := range c.intake.Parts {
				c.constants[first+i] = part.Rate
			}
			c.constants[first] += q.Own().Rate
		}
		for _, in := range open {
			for _, turn := range in.turns {
				c.gain(in.first+int(turn.From), inflow, in.share)
				if forwards {
					c.gain(in.first+int(turn.From), first+int(turn.To), in.share)
				}
			}
		}
	})
	closure, loops, ok := c.solve()
	if !ok {
		return false
	}
	for i, o := range c.owners {
		q := o.queue()
		if o.part < len(o.port.Link.Groups) {
			if q.Export.Basis == FromArrivals {
				q.Export.Parts[o.part].Rate, q.Export.Looped = closure.X[i], 0
			}
			continue
		}
		q.resize(Bucket{Rate: closure.X[i]})
		rate := q.Declared().Rate
		// A class that relies on shedding would overflow under hold-safe, and then
		// keep the whole cycle there.
		sheds := !o.port.Virtual && q.Shed > 0 && rate > q.Floor*o.port.Rate
		if q.Export.Basis == FromArrivals && (q.capped(rate) || sheds || last && !o.port.Virtual) {
			q.Export, ok = Export{Basis: FromCeiling, Outflow: o.port.ceiling(q.Cap)}, false
		}
	}
	for _, loop := range loops {
		for _, i := range loop.Members {
			c.owners[i].queue().Export.Looped |= 1 << c.owners[i].part
		}
	}
	return ok
}

// closeBursts finds every burst, and reports false if a queue changed its basis instead.
func (c *closing) closeBursts() bool {
	c.begin()
	c.each(func(p *Port, q *Queue, open []input) {
		inflow := c.inflow(p.Link, q.ID.Class)
		c.constants[inflow] = c.intake.Total.Burst
		for _, in := range open {
			_, bounded := in.queue.holding(0)
			counted := false
			for _, turn := range in.turns {
				// Without a floor each part has the whole queue's burst, which counts once.
				sends := in.queue.Export.Parts[turn.From].Rate > 0
				if bounded || !sends || !counted {
					c.gain(in.first+int(turn.From), inflow, in.share)
				}
				counted = counted || sends
			}
			c.constants[inflow] += in.rounding()
		}
		if q.Export.Basis == FromArrivals {
			c.addPartBursts(p, q, open)
		}
	})
	closure, _, ok := c.solve()
	if !ok {
		return false
	}
	for _, p := range c.plans {
		for class := range p.Queues {
			q := p.Queues[class].resize(Bucket{Rate: p.Queues[class].Inflow.Rate, Burst: closure.X[c.inflow(p.Link, class)]})
			c.cycles[class].Residual, c.cycles[class].Iterations = closure.Residual, closure.Iterations
			if q.Export.Basis != FromArrivals {
				continue
			}
			e := q.Declared()
			q.Export.Peak = q.Peak(e)
			q.Export.Burst = q.Export.Peak + p.Packet
			if p.Virtual {
				q.Export.Burst = e.Burst + e.Rate*softwareJitter
			}
			for i := range q.Export.Parts {
				q.Export.Parts[i].Burst = min(q.Export.Burst, closure.X[c.part(p.Link, class, i)])
			}
		}
	}
	return true
}

// rounding is what Bucket.Share adds to a burst.
func (in *input) rounding() float64 {
	if in.share == 1 {
		return 0
	}
	return in.port.Packet
}

// addPartBursts adds a linear bound on what Forward makes of q's bursts.
func (c *closing) addPartBursts(p *Port, q *Queue, open []input) {
	class := q.ID.Class
	first, inflow := c.part(p.Link, class, 0), c.inflow(p.Link, class)

	// The peak is convex in the inflow's burst, so its last slope bounds it.
	const far = 1e12
	peakAt := func(burst float64) float64 {
		return q.resize(Bucket{Rate: q.Inflow.Rate, Burst: burst}).Peak(q.Declared())
	}
	slope := math.Round((peakAt(2*far) - peakAt(far)) / far)
	peak := peakAt(0) + 1
	held, bounded := q.holding(peak)
	var heldSlope float64
	switch {
	case p.Virtual || !bounded:
	case p.Config.Classes[class].Floor == 0: // the floor grows to keep the delay target
		held = q.MaxDelay.Seconds()
	default:
		heldSlope = slope / (q.Floor * p.Rate)
	}

	passes := func(part int) bool { return bounded || q.Export.Parts[part].Rate == 0 }
	c.intake.Parts[0].Burst += q.Own().Burst
	for i, part := range q.Export.Parts {
		if passes(i) {
			c.constants[first+i] = c.intake.Parts[i].Burst + part.Rate*held
			c.gain(inflow, first+i, part.Rate*heldSlope)
			continue
		}
		// A fixed cap bounds the burst, but must itself make room for the inflow's.
		c.constants[first+i] = peak + p.Packet
		c.gain(inflow, first+i, max(1, slope))
		if slope == 0 {
			c.ceilings[first+i] = peak + p.Packet
		}
	}
	for _, in := range open {
		for _, turn := range in.turns {
			if to := int(turn.To); passes(to) {
				c.gain(in.first+int(turn.From), first+to, in.share)
				c.constants[first+to] += in.rounding()
			}
		}
	}
}

// solve closes the system. Where a loop fails the small-gain test, it applies the
// topology's choice to that loop's queues and reports false.
func (c *closing) solve() (closure certop.Closure, loops []certop.Cycle, ok bool) {
	// Gains, constants and ceilings are all in range, so neither call fails.
	system, _ := certop.NewNetwork(len(c.owners), c.gains)
	closure, _ = system.Close(c.constants, c.ceilings)
	loops = system.Cycles()
	for _, loop := range loops {
		for _, i := range loop.Members {
			cycle := &c.cycles[c.owners[i].class]
			cycle.Gain, cycle.Norm = max(cycle.Gain, loop.Spectral), max(cycle.Norm, loop.Norm)
		}
	}
	for _, failed := range closure.Enlarged {
		for _, i := range loops[failed].Members {
			c.fail(c.owners[i])
		}
	}
	return closure, loops, len(closure.Enlarged) == 0
}

func (c *closing) fail(o owner) {
	q := o.queue()
	if q.Export.Basis != FromArrivals {
		return
	}
	q.Export = Export{Basis: FromCeiling, Outflow: o.port.ceiling(q.Cap)}
	switch choice, cycle := c.Topology.Contracts.Cycles, &c.cycles[o.class]; {
	case choice == config.CyclesLocal:
		cycle.Outcome, c.cut[o.port.Config] = Localised, true
	case choice == config.CyclesInvalid || o.port.Virtual: // a virtual queue has no shaper
		cycle.Outcome, q.Export.Basis = Invalid, NoBasis
	case cycle.Outcome == Closed:
		cycle.Outcome = Enlarged
	}
}
