package certop

import (
	"fmt"
	"slices"
)

// Status is the operator's answer for one port and tick.
type Status uint8

// The statuses. The zero Status certifies nothing.
const (
	MissingStateBound Status = iota
	MissingEnvelope
	Infeasible
	Certified
)

// Reason says why a tick is Infeasible.
type Reason uint8

// The reasons.
const (
	// ReasonNone goes with every other status.
	ReasonNone Reason = iota
	// ReasonOverload means that the removals needed exceed a cap or the capacity.
	ReasonOverload
	// ReasonFloors means that the floors and least targets alone do not fit.
	ReasonFloors
	// ReasonRounding means that an action exists, but none was found on the grid.
	ReasonRounding
	// ReasonLimits means that an action would exist but for the extra rows.
	ReasonLimits
	// ReasonBudget means that the solver for extra rows ran out of iterations.
	ReasonBudget
)

var (
	statusNames = []string{"MISSING_STATEBOUND", "MISSING_ENVELOPE", "INFEASIBLE", "CERTIFIED"}
	reasonNames = []string{"none", "overload", "floors", "rounding", "limits", "budget"}
)

// String returns the status in capitals, such as CERTIFIED.
func (s Status) String() string { return nameOf(statusNames, s) }

// MarshalText returns the same text as String.
func (s Status) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (s *Status) UnmarshalText(text []byte) error { return parseName(statusNames, "status", text, s) }

// String returns the reason as one word, such as overload.
func (r Reason) String() string { return nameOf(reasonNames, r) }

// MarshalText returns the same text as String.
func (r Reason) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (r *Reason) UnmarshalText(text []byte) error { return parseName(reasonNames, "reason", text, r) }

func nameOf[T ~uint8](names []string, value T) string {
	if int(value) >= len(names) {
		return fmt.Sprintf("unknown(%d)", uint8(value))
	}
	return names[value]
}

func parseName[T ~uint8](names []string, kind string, text []byte, value *T) error {
	i := slices.Index(names, string(text))
	if i < 0 {
		return fmt.Errorf("%s %q is not one of %v", kind, text, names)
	}
	*value = T(i)
	return nil
}
