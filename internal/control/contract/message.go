// Package contract is one agent's side of the promises between neighbours: what
// it tells them, what it may rely on, and who broke a promise.
//
// It has no clock, goroutine or I/O, so that the agent and the simulator run the
// same code. docs/networks.md has the reasoning.
package contract

import (
	"net/netip"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
)

// Message is all that one agent has to tell a neighbour after a tick. It
// replaces every earlier one, and does not change once it is made.
type Message struct {
	From, To string
	// Boot tells one run of an agent from another, and Sequence counts within it.
	Boot, Sequence uint64
	// Uptime means nothing to the receiver, which only echoes it.
	Uptime time.Duration
	Echo   Echo
	// Horizon is how long the contracts last, from when the message was made.
	Horizon time.Duration
	// Layout is nil once the receiver has echoed this Boot.
	Layout    *Layout
	Contracts []Contract
}

// Echo lets the receiver date a message by its own clock: it was made at least
// Held after the receiver's own Uptime. Boot is zero if nothing has been heard.
type Echo struct {
	Boot         uint64
	Uptime, Held time.Duration
}

// Layout is what a sender's classes and parts stand for.
type Layout struct {
	Classes []Class
	Links   []Link
	// Rules is a digest of how the sender sorts, if that takes more than the
	// code point. No class then lists one.
	Rules string
}

// Class is one of the sender's classes. DSCP has a bit for each of its code points.
type Class struct {
	Name string
	DSCP uint64
	// Control marks the class that carries control frames.
	Control bool
}

// Link joins the sender's Port to the receiver's PeerPort. Groups lists the
// destinations of each part of its contracts.
type Link struct {
	Port, PeerPort int
	Groups         [][]netip.Addr
}

// Contract bounds what one of the sender's classes sends from one of its ports.
type Contract struct {
	Port, Class int
	plan.Outflow
	// Withdrawn has a bit for each part that is only the sender's plan, and no promise.
	Withdrawn uint32
	Reason    Reason
	// Broken is for how long earlier promises of those parts may have been untrue.
	Broken time.Duration
}

// Reason says why a contract is withdrawn. The numbers are those of the peer protocol.
type Reason int32

// The reasons.
const (
	_ Reason = iota
	// Breach: more reached the queue than was assumed.
	Breach
	// Tracking: its scheduler or its backlog was not as assumed.
	Tracking
	// Infeasible: the tick's action does not keep its backlog cap.
	Infeasible
	// MissingInput: it lacks telemetry, or a contract from further upstream.
	MissingInput
	// Uncertified: the agent is not in the certify mode.
	Uncertified
	// InvalidCycle: it lies on a cycle that failed the small-gain test.
	InvalidCycle
)

var reasonNames = [...]string{"", "breach", "tracking", "infeasible", "missing_input", "uncertified", "invalid_cycle"}

func (r Reason) String() string {
	if r < 0 || int(r) >= len(reasonNames) {
		return "unknown"
	}
	return reasonNames[r]
}

// Refusal says why a message was not used.
type Refusal struct {
	Kind   RefusalKind
	Detail string
}

func (r *Refusal) Error() string { return string(r.Kind) + ": " + r.Detail }

// RefusalKind is what refusals are counted by.
type RefusalKind string

// The kinds of refusal.
const (
	Stale        RefusalKind = "stale"
	Replayed     RefusalKind = "replayed"
	Negative     RefusalKind = "negative"
	NotFinite    RefusalKind = "not_finite"
	UnknownLink  RefusalKind = "unknown_link"
	UnknownClass RefusalKind = "unknown_class"
	NotNeighbour RefusalKind = "not_neighbour"
	// Incompatible: the neighbour's classes or horizon can't be converted.
	Incompatible RefusalKind = "incompatible"
	Malformed    RefusalKind = "malformed"
	// Unauthorised: the caller may not speak for the switch that it names.
	Unauthorised RefusalKind = "unauthorised"
)
