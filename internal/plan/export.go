package plan

import (
	"iter"
	"math"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
)

// Bucket bounds traffic: at most Burst + Rate·t bytes in any time t.
type Bucket struct{ Rate, Burst float64 }

// Add widens b to bound other as well.
func (b *Bucket) Add(other Bucket) { b.Rate, b.Burst = b.Rate+other.Rate, b.Burst+other.Burst }

// Outflow bounds what a queue sends. docs/networks.md has the reasoning.
type Outflow struct {
	// Parts has one entry for each of the port's groups of destinations.
	Parts []Bucket
	// Burst is also a burst for any of the parts together, at the sum of their rates.
	Burst float64
}

// Total bounds all that the queue sends.
func (o *Outflow) Total() (total Bucket) {
	for _, part := range o.Parts {
		total.Add(part)
	}
	total.Burst = min(total.Burst, o.Burst)
	return total
}

// Basis says what a queue's promise rests on.
type Basis string

// The bases.
const (
	// FromArrivals: the queue sends only what it holds and what arrives.
	FromArrivals Basis = "arrivals"
	// FromCeiling: its shaper keeps it to its rate cap, whatever arrives.
	FromCeiling Basis = "ceiling"
	// NoBasis: it is in a cycle that was marked invalid, and promises nothing.
	NoBasis Basis = "none"
)

// Export is what a queue promises while its own inputs are as planned.
type Export struct {
	Basis Basis
	Outflow
	// Looped has a bit for each part whose rate depends on itself.
	Looped uint32
}

// Intake sums the promises that reach a queue.
type Intake struct {
	Total Bucket
	// Parts divides it among the port's own groups.
	Parts []Bucket
}

// Reset empties in, for a queue of p.
func (in *Intake) Reset(p *Port) {
	in.Total, in.Parts = Bucket{}, append(in.Parts[:0], make([]Bucket, len(p.Link.Groups))...)
}

// Add takes in a share of the parts of out that turn towards the queue.
func (in *Intake) Add(out *Outflow, turns []network.Turn, share, packet float64) {
	var sum Bucket
	for _, turn := range turns {
		part := out.Parts[turn.From]
		sum.Add(part)
		in.Parts[turn.To].Add(part.Share(share, packet))
	}
	sum.Burst = min(sum.Burst, out.Burst)
	in.Total.Add(sum.Share(share, packet))
}

// Share returns a declared fraction of b. Packets are not divided, so it may
// run one ahead.
func (b Bucket) Share(share, packet float64) Bucket {
	if share == 1 || b == (Bucket{}) {
		return b
	}
	return Bucket{Rate: share * b.Rate, Burst: share*b.Burst + packet}
}

// AnyPort asks Shares for all that arrives, wherever it goes.
const AnyPort = -1

// Shares yields each of a neighbour's classes whose traffic, arriving at ingress,
// may join a queue, with the most of it that does.
func Shares(ingress *config.Port, to queue.ID) iter.Seq2[int, float64] {
	return func(yield func(int, float64) bool) {
		declared := ingress.Inflow
		if declared == nil {
			yield(to.Class, 1)
			return
		}
		fraction, given := declared.Fractions[to]
		if !given {
			fraction = 1
		}
		if declared.ClassMap == nil && fraction > 0 {
			yield(to.Class, fraction)
		}
		for from, row := range declared.ClassMap {
			if share := row[to.Class] * fraction; share > 0 && !yield(from, share) {
				return
			}
		}
	}
}

// Join adds inflow to a queue's own envelope. No meter holds a neighbour to its
// promise, and its excess could hide in what the others leave unused, so the
// whole rate is watched unless the links themselves can carry no more.
func (p *Port) Join(own Envelope, inflow Bucket) Envelope {
	if inflow == (Bucket{}) {
		return own
	}
	sum := Envelope{Rate: own.Rate + inflow.Rate, Burst: own.Burst + inflow.Burst}
	const roundoff = 1 - 1e-12
	if own.Watched > 0 || inflow.Rate < roundoff*p.links.Rate || inflow.Burst < roundoff*p.links.Burst {
		sum.Watched = sum.Rate
	}
	return sum
}

// softwareJitter is how long a software switch may hold a packet that it does
// not queue, in seconds.
const softwareJitter = 0.005

// trusted bounds what reaches q while its neighbours keep their contracts. The margin
// for one that doesn't is the port's own affair, and is not passed on.
func (q *Queue) trusted(own Envelope, inflow Bucket) Bucket {
	return Bucket{Rate: own.Rate + inflow.Rate, Burst: q.Burst(own) + inflow.Burst + inflow.Rate*q.port.Jitter.Seconds()}
}

func (q *Queue) covers(rate float64) bool { return q.rate > 0 && rate <= q.rate*(1+1e-12) }

// passing gives, for arrivals and a bound on q's backlog, the longest time in seconds that
// it holds a packet, and the largest burst that it sends. Without a floor the time is infinite.
func (q *Queue) passing(in Bucket, backlog float64) (held, burst float64) {
	switch p := q.port; {
	case p.Virtual:
		return softwareJitter, in.Burst + in.Rate*softwareJitter
	case q.rate == 0:
		return math.Inf(1), backlog + p.Packet
	case q.covers(in.Rate):
		return q.delay(in.Burst), in.Burst + in.Rate*q.delay(0)
	}
	return q.delay(backlog), backlog + q.port.Packet
}

// Forward sets out to what q sends, given its own envelope, its intake and a
// bound on its backlog, which may be zero for the planned one.
func (q *Queue) Forward(own Envelope, in *Intake, backlog float64, out *Outflow) {
	out.Parts = append(out.Parts[:0], in.Parts...)
	out.Parts[0].Add(Bucket{own.Rate, own.Burst})
	// What is queued beyond one burst counts as part of the next.
	total := q.trusted(own, in.Total)
	if q.covers(total.Rate) {
		total.Burst += max(0, backlog-q.margin(q.port.Join(own, in.Total))-1e-3)
	}
	var held float64
	held, out.Burst = q.passing(total, max(backlog, q.QMax))
	for i := range out.Parts {
		part := &out.Parts[i]
		if part.Rate > 0 {
			part.Burst += part.Rate * held
		}
		part.Burst = min(out.Burst, part.Burst)
	}
}

// linkBound bounds all that the port's link can carry.
func (p *Port) linkBound() Bucket {
	return Bucket{Rate: p.Rate, Burst: p.CeilingBurst() + p.Packet}
}

// ceiling is the promise of a queue that rests on its shaper alone.
func (q *Queue) ceiling() Outflow {
	p := q.port
	parts := make([]Bucket, len(p.Link.Groups))
	parts[0] = Bucket{Rate: q.Cap * p.Rate, Burst: q.CeilingBurst() + p.Packet}
	return Outflow{Parts: parts, Burst: parts[0].Burst}
}

// capped reports whether q promises its rate cap, as its arrivals say no more.
// Nothing else bounds a best-effort class, which may send even if no rate is declared.
func (q *Queue) capped(rate float64) bool {
	if q.Discipline == BestEffort {
		return !q.port.Virtual && (rate > 0 || q.Envelope.Kind == config.Quantile)
	}
	return !q.port.Virtual && rate > 0 && rate >= q.Cap*q.port.Rate
}
