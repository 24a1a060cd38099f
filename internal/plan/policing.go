package plan

import (
	"fmt"
	"math"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan/p4server"
	"github.com/p4cert/p4cert/queue"
)

// RefillShare is the most of a port that the refills of rewritten meters may take.
const RefillShare = 0.05

// Policer is the plan for a class that has one meter and nothing else. Its
// figures are those that the meter really holds. docs/other-pipelines.md
// states what they promise.
type Policer struct {
	// The meter's rate is never below Protected, the part of the envelope that
	// can't be shed. At Envelope, the whole envelope passes.
	Protected, Envelope float64
	Burst               float64
	// Reserve is the rate that refills add, since each write fills the bucket.
	// It is zero for a meter that no proposal moves.
	Reserve float64
}

// CapBurst is how far admitted bytes may run ahead of the cap. One burst was in
// the bucket, one may be a refill, and one a change of flag.
func (m *Policer) CapBurst(packet float64) float64 { return 3*m.Burst + packet }

// Meters says which values the switch's meters hold exactly.
func (p *Port) Meters() p4server.Profile { return p4server.Of(p.Switch.P4RuntimeServer()) }

// fitEnvelope widens an enforced envelope to the next one that a meter can
// hold. Traffic that keeps its contract then passes, and bounds count what may.
func (q *Queue) fitEnvelope() {
	if meters := q.port.Meters(); q.Envelope.Enforce && !meters.Exact() {
		q.Envelope.Rate, q.Envelope.Burst = up(meters.Rate, q.Envelope.Rate), up(meters.Burst, q.Envelope.Burst)
	}
}

func up(g p4server.Grid, x float64) float64 { return float64(g.Up(int64(math.Ceil(x - 1e-6)))) }

// Policers is the plan of a port that has meters only.
type Policers struct {
	// Period is the least time between two proposals that the port follows.
	Period time.Duration
	port   *Port
}

// newPolicers takes the place of sizing the queues. They get no backlog cap or buffer.
func newPolicers(p *Port) *Policers {
	meters, bursts := p.Meters(), 0.0
	moves := func(q *Queue) bool { return q.Policer.Protected < q.Policer.Envelope || !q.Envelope.Enforce }
	for i := range p.Queues {
		q := &p.Queues[i]
		rate := q.Envelope.Rate
		q.Policer = Policer{
			Protected: up(meters.Rate, max((1-q.Shed)*rate, min(q.Floor*p.Rate, rate))),
			Envelope:  up(meters.Rate, rate),
			Burst:     up(meters.Burst, max(q.Envelope.Burst, p.Packet)),
		}
		q.Floor, q.Borrow, q.QMax, q.Buffer, q.rate = 0, false, 0, 0, 0
		if moves(q) {
			bursts += q.Policer.Burst
		}
	}
	ticks := math.Ceil(bursts / (RefillShare * p.Rate * p.Tick.Seconds()))
	period := time.Duration(min(max(1, ticks), 1e6)) * p.Tick
	for i := range p.Queues {
		if q := &p.Queues[i]; moves(q) {
			q.Policer.Reserve = math.Ceil(q.Policer.Burst / period.Seconds())
		}
	}
	return &Policers{Period: period, port: p}
}

// Problem resets problem to a policed tick's, without its proposal.
// Service is the rate that a meter admits, refills included. Nothing may wait,
// so what arrives within the envelope is either admitted or shed.
func (ps *Policers) Problem(problem *certop.Problem) {
	p := ps.port
	p.Problem(problem)
	tick := p.Tick.Seconds()
	problem.ServiceStep, problem.Metered = 0, true
	for i := range p.Queues {
		m, class := &p.Queues[i].Policer, &problem.Classes[i]
		class.Backlog, class.QMax, class.QHi, class.Epsilon, class.MinService = 0, math.Inf(1), math.Inf(1), 0, 0
		class.Envelope, class.ShedCap = (m.Envelope+m.Reserve)*tick, (m.Envelope-m.Protected)*tick
		class.MinRemoval, class.Contract, class.Cap = class.Envelope, class.Envelope, p.Queues[i].Cap
	}
}

// Setting is the meter for an action, in bytes per tick. Its Ceiling is
// the long-run rate that the meter can admit.
func (ps *Policers) Setting(q *Queue, service, shed float64) queue.Setting {
	p := ps.port
	m, tick := &q.Policer, p.Tick.Seconds()
	rate := service/tick - m.Reserve
	if q.Envelope.Enforce || shed >= 1 {
		rate = min(rate, m.Envelope-shed/tick)
	}
	// The solver's floating-point error must not cost a whole step of the grid.
	held := p.Meters().Rate.Down(int64(max(0, rate) + 1e-3 + 1e-12*p.Rate))
	return queue.Setting{
		Ceiling:  int64(math.Ceil((float64(held)+m.Reserve)/queue.RateStep)) * queue.RateStep,
		Contract: queue.Meter{Set: true, Limit: queue.Bucket{Rate: held, Burst: int64(m.Burst)}},
	}
}

// Check tests the meters themselves against the policing certificate,
// given each class's cap as a share of the port.
func (ps *Policers) Check(settings []queue.Setting, limit func(class int) float64) error {
	p := ps.port
	const slop = 0.01 // bytes per second
	var total float64
	for i := range settings {
		q, held := &p.Queues[i], p.Meters().Down(settings[i].Contract.Limit)
		admits := float64(held.Rate) + q.Policer.Reserve
		switch total += admits; {
		case !settings[i].Contract.Set || admits > limit(i)*p.Rate+slop:
			return fmt.Errorf("%s may be admitted at %s, above its cap", q.Name, units.FormatRate(admits))
		case float64(held.Rate) < q.Policer.Protected || float64(held.Burst) != q.Policer.Burst:
			return fmt.Errorf("%s is policed at %s, which sheds more than it may", q.Name, units.FormatRate(float64(held.Rate)))
		case total > p.Rate+slop:
			return fmt.Errorf("the meters admit more than the port's %s", units.FormatRate(p.Rate))
		}
	}
	return nil
}

func (ps *Policers) holdSafe(flagged func(class int) bool) []queue.Setting {
	p := ps.port
	var problem certop.Problem
	var result certop.Result
	ps.Problem(&problem)
	for i := range p.Queues {
		m := &p.Queues[i].Policer
		problem.Classes[i].Floor = min(1, (m.Protected+m.Reserve)/p.Rate)
		if flagged(i) {
			problem.Classes[i].Cap = p.Queues[i].FlaggedCap
		}
	}
	certop.HoldSafe(&problem, &result)
	settings := make([]queue.Setting, len(p.Queues))
	for i := range p.Queues {
		settings[i] = ps.Setting(&p.Queues[i], result.Service[i], 0)
	}
	return settings
}

// PolicingLimits is what every policing certificate leaves out.
const PolicingLimits = "meters only: caps and shedding limits are certified, but no backlog, delay, floor or stability"
