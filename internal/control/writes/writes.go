// Package writes plans how a tick's settings reach a switch. It has no clock or
// I/O, so the P4Runtime session and the simulator send the same batches:
//
//	p.Begin(changes, results, terms)
//	for batch, ok := p.Next(now); ok; batch, ok = p.Next(now) {
//		p.Landed(send(batch))
//	}
//	err := p.Err()
//
// Only what the switch is not known to hold is sent, or an empty batch to show
// that the agent lives. Decreases go first. Increases follow in a second batch,
// except on a port where a decrease failed, so a port is not oversubscribed.
// Where a shed meter keeps a cap, it goes before a lower weight and after a higher one.
package writes

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/p4cert/p4cert/queue"
)

var (
	// ErrWithheld means that an increase was not sent, because a decrease on its port had failed.
	ErrWithheld = errors.New("increase withheld after a decrease failed")
	// ErrSilent means that the silence ran out during two attempts in a row.
	ErrSilent = errors.New("the switch may have fallen back to hold-safe during the write")
)

const forEver = 100 * 365 * 24 * time.Hour

// Change is the setting wanted for one queue.
type Change struct {
	Queue   queue.ID
	Setting queue.Setting
}

// Result is how a Change ended.
type Result struct {
	// Err is nil if the whole setting is in force. Otherwise any part of it may be.
	Err error
	// ContractWritten and ShedWritten say that a meter was sent, which refills its bucket.
	ContractWritten, ShedWritten bool
}

// Part is a piece of a setting that has an update of its own, or a set of them.
type Part uint8

// The parts.
const (
	Weight Part = 1 << iota
	Contract
	Shed
	AllParts = Weight | Contract | Shed
)

// Meter returns the meter of s that p names.
func (p Part) Meter(s *queue.Setting) *queue.Meter {
	if p == Contract {
		return &s.Contract
	}
	return &s.Shed
}

// Step is one update: a part of the change at that position.
type Step struct {
	Change int
	Part   Part
}

// Batch is one request. Without steps it is a heartbeat.
type Batch struct {
	Steps     []Step
	Increases bool
	// Lease is nil unless the write has terms, and the switch's side keeps them.
	Lease *Lease
}

// stage is what a Planner has just handed out.
type stage int

const (
	nothingYet stage = iota
	closing
	decreases
	increases
	opening
	heartbeat
	finished
)

// Planner remembers what has been written over one connection. It is not safe
// for concurrent use.
type Planner struct {
	// Parts are those for which the pipeline has a place.
	Parts Part
	// Silence is how long the switch waits before it applies hold-safe, or zero for ever.
	// A lease takes its place.
	Silence time.Duration
	// Gates says that shed meters keep the caps.
	Gates bool
	// Check, unless nil, says why a setting can't be sent.
	Check func(*queue.Setting) error

	queues map[queue.ID]*Belief
	round  uint64
	// lapses is the earliest that the switch may apply hold-safe.
	lapses time.Time
	clock  farClock
	// run is the present run of leases, or zero if the next write must open one.
	run     time.Duration
	edition uint64

	// The rest is the write in progress. It builds on what was there, which lasts until trusted.
	changes []Change
	results []Result
	terms   *Terms
	until   time.Duration
	// mustOpen says that the next batch opens a run, and opened that hold-safe may have been applied.
	mustOpen, opened        bool
	steps                   [heartbeat][]Step
	blocked                 [queue.MaxPort + 1]bool
	stage                   stage
	stopped, begun, retried bool
	batch                   Batch
	trusted, sent           time.Time
	err                     error
}

// Begin starts a write, whose terms may be nil. It keeps all three until Next reports false.
// The slices must be equally long.
func (p *Planner) Begin(changes []Change, results []Result, terms *Terms) {
	clear(results)
	p.changes, p.results, p.terms = changes, results, terms
	p.stage, p.retried, p.opened, p.err = nothingYet, false, false, nil
	if p.leased() {
		p.until, _ = p.clock.bounds(terms.Until)
	}
}

// Next returns the batch to send now, or false when the write has ended.
func (p *Planner) Next(now time.Time) (Batch, bool) {
	for p.stage != finished {
		if p.stage == nothingYet {
			p.plan(now)
		}
		p.batch = Batch{}
		switch p.stage++; {
		case p.err != nil || p.stage > heartbeat || p.stage == heartbeat && p.begun:
			p.stage = p.afterRound(now)
			continue
		case p.stage < heartbeat:
			if p.batch.Steps = p.withhold(p.steps[p.stage]); len(p.batch.Steps) == 0 {
				continue
			}
		}
		p.batch.Increases, p.batch.Lease = p.stage == increases || p.stage == opening, p.lease()
		p.sent, p.begun = now, true
		p.sending()
		return p.batch, true
	}
	return Batch{}, false
}

// Planned reports whether the attempt in progress has a step, in any batch.
func (p *Planner) Planned(s Step) bool {
	return slices.ContainsFunc(p.steps[:], func(steps []Step) bool { return slices.Contains(steps, s) })
}

// afterRound tries once more if hold-safe came back while a batch was on its way. That batch
// was then refused, or without a lease landed on top of hold-safe, and all must be written again.
func (p *Planner) afterRound(now time.Time) stage {
	if !p.leased() && p.err == nil && p.Silence > 0 && !now.Before(p.trusted) {
		p.lapses, p.err = time.Time{}, ErrSilent
	}
	if p.Err() != nil {
		p.run = 0
	}
	inTime := errors.Is(p.err, ErrStale) && !p.opened && now.Before(p.terms.Until)
	if !p.retried && (inTime || errors.Is(p.err, ErrSilent)) {
		p.retried, p.err = true, nil
		return nothingYet
	}
	for i := 0; p.err != nil && i < len(p.results); i++ {
		p.results[i].Err = p.err
	}
	return finished
}

// plan sorts what differs into its stages.
func (p *Planner) plan(now time.Time) {
	lapsed := !now.Before(p.lapses)
	p.mustOpen = p.leased() && (lapsed || p.run == 0 || p.edition != p.terms.Edition)
	if p.trusted = p.lapses; p.mustOpen || !p.leased() && (lapsed && p.Silence > 0 || p.run != 0) {
		p.suspectHoldSafe()
		p.run, p.opened, p.trusted = 0, true, now.Add(p.Silence)
	}
	p.round++
	p.begun, p.stopped = false, false
	for i := range p.steps {
		p.steps[i] = p.steps[i][:0]
	}
	clear(p.blocked[:])
	for i := range p.changes {
		c := &p.changes[i]
		q, err := p.admit(c)
		if p.results[i].Err = err; err != nil {
			p.block(c.Queue)
			continue
		}
		if p.mustOpen {
			q.highest = p.terms.HoldSafe[i].Weight
		}
		for part := Weight; part <= Shed; part <<= 1 {
			if at := p.stageOf(q, part, &c.Setting); p.Parts&part != 0 && at != nothingYet {
				p.steps[at] = append(p.steps[at], Step{i, part})
			}
		}
	}
}

// stageOf says when a part of want is to be written, if at all.
func (p *Planner) stageOf(q *Belief, part Part, want *queue.Setting) stage {
	differs, lower := q.compare(part, want)
	switch gate := p.Gates && part == Shed; {
	case !differs:
		return nothingYet
	case gate && want.Weight < q.lowest: // a meter suits its own weight, and any higher one
		return closing
	case gate:
		return opening
	case lower:
		return decreases
	}
	return increases
}

// admit returns the belief about a change's queue, or why the change is refused.
func (p *Planner) admit(c *Change) (*Belief, error) {
	q := p.queues[c.Queue]
	if q == nil {
		return nil, fmt.Errorf("%v is not among the queues that were set up", c.Queue)
	}
	if q.round == p.round {
		return nil, fmt.Errorf("%v is changed twice", c.Queue)
	}
	if q.round = p.round; p.Check != nil {
		if err := p.Check(&c.Setting); err != nil {
			return nil, fmt.Errorf("%v: %w", c.Queue, err)
		}
	}
	return q, nil
}

// block withholds the rest of a port's steps. Hold-safe may hold more of a limit that
// spans ports than the decision counted on, so a write that opens a run stops altogether.
func (p *Planner) block(id queue.ID) {
	if id.Port >= 0 && id.Port < len(p.blocked) {
		p.blocked[id.Port] = true
	}
	p.stopped = p.opened && p.terms != nil && p.terms.Coupled
}

// withhold returns those of steps that may follow what has failed.
func (p *Planner) withhold(steps []Step) []Step {
	if p.stage == closing || p.stage == decreases && !p.Gates {
		return steps
	}
	return slices.DeleteFunc(steps, func(s Step) bool {
		id, result := p.changes[s.Change].Queue, &p.results[s.Change]
		blocked := p.stopped || p.blocked[id.Port]
		if blocked && result.Err == nil {
			result.Err = fmt.Errorf("%v: %w", id, ErrWithheld)
		}
		return blocked
	})
}

// sending records what may be true from the moment that the batch leaves.
func (p *Planner) sending() {
	for _, s := range p.batch.Steps {
		c, result := &p.changes[s.Change], &p.results[s.Change]
		switch q := p.queues[c.Queue]; s.Part {
		case Weight:
			q.lowest, q.highest = min(q.lowest, c.Setting.Weight), max(q.highest, c.Setting.Weight)
		case Contract:
			result.ContractWritten = true
			q.ContractWrites++
		case Shed:
			result.ShedWritten = true
		}
	}
}

// Landed records how the last batch ended: with nil if it all landed, and
// otherwise with an error or nil for each step. A heartbeat has one error.
func (p *Planner) Landed(errs []error) {
	switch l := p.batch.Lease; {
	case errs != nil && (p.stage == heartbeat || errors.Is(errs[0], ErrStale)):
		p.err = errs[0]
	case errs != nil:
	case l == nil:
		p.lapses = p.sent.Add(cmp.Or(p.Silence, forEver))
	case l.Renews:
		p.lapses = p.clock.earliest(l.Until)
	}
	for i, s := range p.batch.Steps {
		c := &p.changes[s.Change]
		q := p.queues[c.Queue]
		switch q.Known |= s.Part; {
		case errs != nil && errs[i] != nil:
			q.Known &^= s.Part
			p.results[s.Change].Err = errs[i]
			p.block(c.Queue)
		case s.Part == Weight:
			q.Held.Weight, q.Held.Ceiling = c.Setting.Weight, c.Setting.Ceiling
			q.lowest, q.highest = c.Setting.Weight, c.Setting.Weight
		default:
			*s.Part.Meter(&q.Held) = *s.Part.Meter(&c.Setting)
		}
	}
}

// Err returns nil if every setting of the write that has ended is in force.
func (p *Planner) Err() error {
	for i := range p.results {
		if err := p.results[i].Err; err != nil && !errors.Is(err, ErrWithheld) {
			return err
		}
	}
	return p.err
}
