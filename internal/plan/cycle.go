package plan

import (
	"math"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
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
				q.Export = Export{Basis: FromCeiling, Outflow: q.ceiling()}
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

// resize plans every port for these inflows.
func (c *closing) resize(inflow func(p *Port, class int) Bucket) {
	for _, p := range c.plans {
		for class := range p.Queues {
			p.Queues[class].Inflow = inflow(p, class)
		}
		p.size()
	}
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
	c.resize(func(p *Port, class int) Bucket { return Bucket{Rate: closure.X[c.inflow(p.Link, class)]} })
	for i, o := range c.owners {
		q := o.queue()
		if o.part < len(o.port.Link.Groups) {
			if q.Export.Basis == FromArrivals {
				q.Export.Parts[o.part].Rate, q.Export.Looped = closure.X[i], 0
			}
			continue
		}
		rate := q.Declared().Rate
		// A class that relies on shedding would overflow under hold-safe, and then
		// keep the whole cycle there.
		sheds := !o.port.Virtual && q.Shed > 0 && rate > q.Floor*o.port.Rate
		if q.Export.Basis == FromArrivals && (q.capped(rate) || sheds || last && !o.port.Virtual) {
			q.Export, ok = Export{Basis: FromCeiling, Outflow: q.ceiling()}, false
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
	var lines []line
	c.each(func(p *Port, q *Queue, open []input) {
		if q.ID.Class == 0 {
			lines = p.linearise()
		}
		inflow := c.inflow(p.Link, q.ID.Class)
		c.constants[inflow] = c.intake.Total.Burst
		for _, in := range open {
			bounded := in.queue.rate > 0 || in.port.Virtual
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
			c.addPartBursts(p, q, open, &lines[q.ID.Class])
		}
	})
	closure, _, ok := c.solve()
	if !ok {
		return false
	}
	c.resize(func(p *Port, class int) Bucket {
		return Bucket{Rate: p.Queues[class].Inflow.Rate, Burst: closure.X[c.inflow(p.Link, class)]}
	})
	for _, p := range c.plans {
		for class := range p.Queues {
			q := &p.Queues[class]
			c.cycles[class].Residual, c.cycles[class].Iterations = closure.Residual, closure.Iterations
			if q.Export.Basis != FromArrivals {
				continue
			}
			_, q.Export.Burst = q.passing(q.trusted(q.Own(), q.Inflow), q.QMax)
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

// line bounds what passes a queue by a linear function of its port's inflows' bursts:
// the time that it holds a packet or, where that has no bound, the burst that it sends.
type line struct {
	bounded bool
	at0     float64
	slopes  [queue.MaxClasses]float64
}

// linearise returns each queue's line. The figure is convex in the bursts, so its
// last slopes bound it. Only a priority class's burst bears on other queues.
func (p *Port) linearise() []line {
	const far = 1e12
	lines := make([]line, len(p.Queues))
	probe := func(burst float64, chosen func(*Queue) bool) (figures [queue.MaxClasses]float64) {
		for i := range p.Queues {
			if p.Queues[i].Inflow.Burst = 0; chosen(&p.Queues[i]) {
				p.Queues[i].Inflow.Burst = burst
			}
		}
		p.size()
		for i := range p.Queues {
			q := &p.Queues[i]
			held, sent := q.passing(q.trusted(q.Own(), q.Inflow), q.QMax)
			switch lines[i].bounded = !math.IsInf(held, 1); {
			case !lines[i].bounded:
				figures[i] = sent + 1
			case q.MaxDelay > 0 && q.Discipline != Priority && p.Config.Classes[i].Floor == 0 && !p.Virtual:
				figures[i] = q.MaxDelay.Seconds() // its floor grows to keep that
			default:
				figures[i] = held
			}
		}
		return figures
	}
	slopes := func(chosen func(*Queue) bool, set func(i int, slope float64)) {
		near, further := probe(far, chosen), probe(2*far, chosen)
		for i := range lines {
			set(i, max(0, further[i]-near[i])/far)
		}
	}
	slopes(func(q *Queue) bool { return !q.Priority }, func(i int, slope float64) { lines[i].slopes[i] = slope })
	for class := range p.Queues {
		if p.Queues[class].Priority {
			slopes(func(q *Queue) bool { return q.ID.Class == class }, func(i int, slope float64) { lines[i].slopes[class] = slope })
		}
	}
	at0 := probe(0, func(*Queue) bool { return false })
	for i := range lines {
		lines[i].at0 = at0[i]
	}
	return lines
}

// addPartBursts adds a linear bound on what Forward makes of q's bursts.
func (c *closing) addPartBursts(p *Port, q *Queue, open []input, l *line) {
	class := q.ID.Class
	first := c.part(p.Link, class, 0)
	passes := func(part int) bool { return l.bounded || q.Export.Parts[part].Rate == 0 }
	c.intake.Parts[0].Burst += q.Own().Burst
	for i, part := range q.Export.Parts {
		slopes, factor := l.slopes, part.Rate
		if passes(i) {
			c.constants[first+i] = c.intake.Parts[i].Burst + part.Rate*l.at0
		} else {
			// A fixed cap bounds the burst, but must itself make room for the inflow's.
			if c.constants[first+i] = l.at0; slopes == [queue.MaxClasses]float64{} {
				c.ceilings[first+i] = l.at0
			}
			slopes[class], factor = max(1, slopes[class]), 1
		}
		for from, slope := range slopes[:len(p.Queues)] {
			if slope > 0 || from == class {
				c.gain(c.inflow(p.Link, from), first+i, factor*slope)
			}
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
	q.Export = Export{Basis: FromCeiling, Outflow: q.ceiling()}
	switch choice, cycle := c.Topology.Contracts.Cycles, &c.cycles[o.class]; {
	case choice == config.CyclesLocal:
		cycle.Outcome, c.cut[o.port.Config] = Localised, true
	case choice == config.CyclesInvalid || o.port.Virtual: // a virtual queue has no shaper
		cycle.Outcome, q.Export.Basis = Invalid, NoBasis
	case cycle.Outcome == Closed:
		cycle.Outcome = Enlarged
	}
}
