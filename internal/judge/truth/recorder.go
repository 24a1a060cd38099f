// Package truth judges a queue from the switch's side, using nothing that the
// agent believes. It has no clock or I/O, and is not safe for concurrent use.
package truth

import (
	"math"
	"time"
)

// Limits are what a queue is promised. A QMax, Floor or Cap of zero is not judged.
type Limits struct {
	// QMax is the backlog cap in bytes.
	QMax float64
	// Floor is owed to a backlogged queue and Cap is the most that it may
	// send, both in bytes per second.
	Floor, Cap float64
	// Allowance is how many bytes service may fall behind Floor, and CapBurst
	// how many it may run ahead of Cap.
	Allowance, CapBurst float64
}

// Kind names the promise that a Violation broke.
type Kind string

// The kinds of violation.
const (
	// Backlog means that the depth went from within QMax to above it.
	Backlog Kind = "backlog"
	// Floor means that service fell more than Allowance behind the floor over
	// some part of one busy period.
	Floor Kind = "floor"
	// Cap means that service ran more than CapBurst ahead of the cap.
	Cap Kind = "cap"
)

// Violation is one broken promise.
type Violation struct {
	Kind Kind
	// The fault built up from Since and passed its limit at At. For Backlog,
	// Since is the last observation within the cap.
	Since, At time.Duration
	// Bytes is the depth, shortfall or excess at At.
	Bytes float64
}

// Counts are numbers of violations by kind.
type Counts struct{ Backlog, Floor, Cap uint64 }

// Total is the number of violations of any kind.
func (c Counts) Total() uint64 { return c.Backlog + c.Floor + c.Cap }

// MaxViolations is how many violations a Recorder keeps between drains.
// Later ones are only counted.
const MaxViolations = 4096

// roundoff keeps floating-point error from being judged, in bytes.
const roundoff = 1e-3

// Recorder compares observations of one queue with its Limits.
//
// It reports only what the observations prove, so a poller that samples
// sparsely may miss a violation but never invents one. For an exact record,
// observe after every arrival, and both before and after every departure.
type Recorder struct {
	limits Limits

	started     bool
	at          time.Duration
	depth, sent uint64

	behind, ahead           float64 // bytes behind the floor, and ahead of the cap
	behindSince, aheadSince time.Duration

	peak       uint64
	counts     Counts
	unlisted   uint64
	violations []Violation
}

// NewRecorder returns a Recorder that has observed nothing.
func NewRecorder(l Limits) *Recorder { return &Recorder{limits: l} }

// Limits returns the limits in force.
func (r *Recorder) Limits() Limits { return r.limits }

// SetLimits judges by l from the last observation on.
func (r *Recorder) SetLimits(l Limits) { r.limits = l }

// Observe records the queue's depth and its running total of bytes sent. If
// the time or the total goes back, as after a restart, rates are judged afresh.
func (r *Recorder) Observe(at time.Duration, depth, sent uint64) {
	if r.started && at >= r.at && sent >= r.sent {
		seconds := float64(at-r.at) * 1e-9
		r.judgeFloor(at, seconds, sent-r.sent)
		r.judgeCap(at, seconds, sent-r.sent)
	} else {
		r.started, r.at = true, at
		r.behind, r.behindSince = 0, at
		r.ahead, r.aheadSince = 0, at
	}
	if qMax := r.limits.QMax; qMax > 0 && float64(depth) > qMax && float64(r.depth) <= qMax {
		r.counts.Backlog++
		r.list(Violation{Kind: Backlog, Since: r.at, At: at, Bytes: float64(depth)})
	}
	r.peak = max(r.peak, depth)
	r.at, r.depth, r.sent = at, depth, sent
}

func (r *Recorder) judgeFloor(at time.Duration, seconds float64, served uint64) {
	floor := r.limits.Floor
	r.behind += floor*seconds - float64(served)
	// The queue certainly stayed busy only if part of its old backlog remains.
	if floor <= 0 || served >= r.depth || r.behind <= 0 {
		r.behind, r.behindSince = 0, at
		return
	}
	// A long gap may use the allowance up several times. Each is dated, so
	// that it can be laid at the door of the right tick.
	allowance := max(r.limits.Allowance, 1) + roundoff
	for r.behind > allowance {
		if len(r.violations) == MaxViolations {
			n := uint64(r.behind / allowance)
			r.counts.Floor += n
			r.unlisted += n
			r.behind, r.behindSince = math.Mod(r.behind, allowance), at
			return
		}
		r.behind -= allowance
		crossed := max(r.at, at-time.Duration(r.behind/floor*1e9))
		r.counts.Floor++
		r.list(Violation{Kind: Floor, Since: r.behindSince, At: crossed, Bytes: allowance})
		r.behindSince = crossed
	}
}

func (r *Recorder) judgeCap(at time.Duration, seconds float64, served uint64) {
	r.ahead += float64(served) - r.limits.Cap*seconds
	if r.limits.Cap > 0 && r.ahead > r.limits.CapBurst+roundoff {
		r.counts.Cap++
		r.list(Violation{Kind: Cap, Since: r.aheadSince, At: at, Bytes: r.ahead})
		r.ahead = 0
	}
	if r.limits.Cap <= 0 || r.ahead <= 0 {
		r.ahead, r.aheadSince = 0, at
	}
}

func (r *Recorder) list(v Violation) {
	if len(r.violations) == MaxViolations {
		r.unlisted++
		return
	}
	r.violations = append(r.violations, v)
}

// Peak is the highest depth observed.
func (r *Recorder) Peak() uint64 { return r.peak }

// Counts are all violations so far, whether drained, kept or unlisted.
func (r *Recorder) Counts() Counts { return r.counts }

// Unlisted is how many violations found the list full. A caller that matches
// violations to ticks has not seen them all unless this is zero.
func (r *Recorder) Unlisted() uint64 { return r.unlisted }

// Drain appends the kept violations to dst, oldest first, and forgets them.
func (r *Recorder) Drain(dst []Violation) []Violation {
	dst = append(dst, r.violations...)
	r.violations = r.violations[:0]
	return dst
}
