// Package writes plans how a tick's settings reach a switch. It has no clock or
// I/O, so the P4Runtime session and the simulator send the same batches:
//
//	p.Begin(changes, results)
//	for batch, ok := p.Next(now); ok; batch, ok = p.Next(now) {
//		p.Landed(send(batch))
//	}
//	err := p.Err()
//
// Only what the switch is not known to hold is sent, or an empty batch to show
// that the agent lives. Decreases go first. Increases follow in a second batch,
// except on a port where a decrease failed, so a port is not oversubscribed.
package writes

import (
	"errors"
	"fmt"
	"iter"
	"maps"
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
}

// Belief is what the switch is known to hold for a queue.
type Belief struct {
	// Held is in force in the parts that are Known.
	Held  queue.Setting
	Known Part
	// ContractWrites counts the updates sent to its contract meter.
	ContractWrites uint64

	holdSafe queue.Setting
	// highest is the largest weight that may be in force.
	highest int64
	// round is the last in which the queue had a change.
	round uint64
}

// stage is what a Planner has just handed out.
type stage int

const (
	nothingYet stage = iota
	decreases
	increases
	heartbeat
	finished
)

// Planner remembers what has been written over one connection. It is not safe
// for concurrent use.
type Planner struct {
	// Parts are those for which the pipeline has a place.
	Parts Part
	// Silence is how long the switch waits before it applies hold-safe, or zero for ever.
	Silence time.Duration
	// Check, unless nil, says why a setting can't be sent.
	Check func(*queue.Setting) error

	queues map[queue.ID]*Belief
	round  uint64
	// heard is when the last batch that wholly landed was sent.
	heard time.Time

	// The rest is the write in progress. The switch is taken to have heard at trusted.
	changes      []Change
	results      []Result
	lower, raise []Step
	blocked      [queue.MaxPort + 1]bool
	stage        stage
	retried      bool
	batch        []Step
	trusted      time.Time
	sent         time.Time
	err          error
}

// Add tells p of a queue whose contract meter is as in holdSafe, and which was found with a weight.
func (p *Planner) Add(id queue.ID, holdSafe queue.Setting, found int64) {
	if p.queues == nil {
		p.queues = map[queue.ID]*Belief{}
	}
	p.queues[id] = &Belief{Held: holdSafe, Known: Contract, holdSafe: holdSafe, highest: max(found, holdSafe.Weight)}
}

// Beliefs yields every queue's. The caller must not change them.
func (p *Planner) Beliefs() iter.Seq2[queue.ID, *Belief] { return maps.All(p.queues) }

// Begin starts a write. It keeps both slices, which must be equally long, until
// Next reports false.
func (p *Planner) Begin(changes []Change, results []Result) {
	clear(results)
	p.changes, p.results, p.stage, p.retried, p.err = changes, results, nothingYet, false, nil
}

// Next returns the batch to send now, or false when the write has ended.
func (p *Planner) Next(now time.Time) (Batch, bool) {
	for {
		switch p.stage {
		case nothingYet:
			p.plan(now)
			p.stage, p.batch = decreases, p.lower
		case decreases:
			p.stage, p.batch = increases, p.withhold()
			if len(p.lower)+len(p.batch) == 0 {
				p.stage = heartbeat
			}
		case increases, heartbeat:
			p.stage, p.batch = p.afterRound(now), nil
		case finished:
			return Batch{}, false
		}
		if len(p.batch) > 0 || p.stage == heartbeat {
			p.sent = now
			p.sending()
			return Batch{Steps: p.batch, Increases: p.stage == increases}, true
		}
	}
}

// Planned reports whether the attempt in progress has a step, in either batch.
func (p *Planner) Planned(s Step) bool {
	return slices.Contains(p.lower, s) || slices.Contains(p.raise, s)
}

func (p *Planner) silent(since, now time.Time) bool {
	return p.Silence > 0 && now.Sub(since) >= p.Silence
}

// afterRound tries once more if the silence ran out while a batch was on its way.
// That batch then landed on top of hold-safe, and the rest must be written again.
func (p *Planner) afterRound(now time.Time) stage {
	if p.err == nil && p.silent(p.trusted, now) {
		if p.heard = (time.Time{}); !p.retried {
			p.retried = true
			return nothingYet
		}
		p.err = ErrSilent
	}
	for i := 0; p.err != nil && i < len(p.results); i++ {
		p.results[i].Err = p.err
	}
	return finished
}

// plan sorts what differs into decreases and increases.
func (p *Planner) plan(now time.Time) {
	if p.trusted = p.heard; p.silent(p.heard, now) {
		p.suspectHoldSafe()
		p.trusted = now
	}
	p.round++
	p.lower, p.raise = p.lower[:0], p.raise[:0]
	clear(p.blocked[:])
	for i := range p.changes {
		c := &p.changes[i]
		q, err := p.admit(c)
		if p.results[i].Err = err; err != nil {
			p.block(c.Queue)
			continue
		}
		for part := Weight; part <= Shed; part <<= 1 {
			if p.Parts&part == 0 {
				continue
			}
			if differs, lower := q.compare(part, &c.Setting); lower {
				p.lower = append(p.lower, Step{i, part})
			} else if differs {
				p.raise = append(p.raise, Step{i, part})
			}
		}
	}
}

// suspectHoldSafe forgets what the switch may have replaced. A contract meter
// is the same either way unless a write changed it, and rewriting it would hand
// senders another burst.
func (p *Planner) suspectHoldSafe() {
	for _, q := range p.queues {
		q.Known &= Contract
		if q.Held.Contract != q.holdSafe.Contract {
			q.Known = 0
		}
		q.highest = max(q.highest, q.holdSafe.Weight)
	}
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

// compare reports whether a part of want must be written, and whether that may be a decrease.
func (q *Belief) compare(part Part, want *queue.Setting) (differs, lower bool) {
	known := q.Known&part != 0
	if part == Weight {
		differs = !known || want.Weight != q.Held.Weight || want.Ceiling != q.Held.Ceiling
		return differs, want.Weight < q.highest || known && want.Weight == q.Held.Weight && want.Ceiling < q.Held.Ceiling
	}
	old, next := part.Meter(&q.Held), part.Meter(want)
	differs = !known || *old != *next
	return differs, differs && next.Set && (!known || !old.Set || next.Limit.Rate <= old.Limit.Rate)
}

func (p *Planner) block(id queue.ID) {
	if id.Port >= 0 && id.Port < len(p.blocked) {
		p.blocked[id.Port] = true
	}
}

// withhold returns the increases on the ports where nothing has failed.
func (p *Planner) withhold() []Step {
	p.raise = slices.DeleteFunc(p.raise, func(s Step) bool {
		id, result := p.changes[s.Change].Queue, &p.results[s.Change]
		if p.blocked[id.Port] && result.Err == nil {
			result.Err = fmt.Errorf("%v: %w", id, ErrWithheld)
		}
		return p.blocked[id.Port]
	})
	return p.raise
}

// sending records what may be true from the moment that the batch leaves.
func (p *Planner) sending() {
	for _, s := range p.batch {
		c, result := &p.changes[s.Change], &p.results[s.Change]
		switch q := p.queues[c.Queue]; s.Part {
		case Weight:
			q.highest = max(q.highest, c.Setting.Weight)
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
	if errs == nil {
		p.heard = p.sent
	} else if p.stage == heartbeat {
		p.err = errors.Join(errs...)
	}
	for i, s := range p.batch {
		c := &p.changes[s.Change]
		q := p.queues[c.Queue]
		switch q.Known |= s.Part; {
		case errs != nil && errs[i] != nil:
			q.Known &^= s.Part
			p.results[s.Change].Err = errs[i]
			p.block(c.Queue)
		case s.Part == Weight:
			q.Held.Weight, q.Held.Ceiling, q.highest = c.Setting.Weight, c.Setting.Ceiling, c.Setting.Weight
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
