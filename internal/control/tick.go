package control

import (
	"fmt"
	"strings"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/queue"
)

// Mode says what is executed.
type Mode string

// The modes.
const (
	// Certify executes the operator's action.
	Certify Mode = "certify"
	// Monitor executes what Direct does, with an alarm where that breaks the certificate.
	Monitor Mode = "monitor"
	// Clip executes the proposal clamped to floors and caps, whatever the backlog.
	Clip Mode = "clip"
	// Direct executes the proposal, scaled to capacity.
	Direct Mode = "direct"
	// Fixed is what an engineer would set by hand: the meters, priorities, queue
	// limits and hold-safe weights, which no proposal moves.
	Fixed Mode = "fixed"
)

// ParseMode reads a mode's name.
func ParseMode(name string) (Mode, error) {
	switch mode := Mode(strings.ToLower(name)); mode {
	case Certify, Monitor, Clip, Direct, Fixed:
		return mode, nil
	}
	return "", fmt.Errorf("unknown mode %q: use certify, monitor, clip, direct or fixed", name)
}

// Causes is the set of reasons for which a tick is void.
type Causes uint8

// The causes.
const (
	// Breach: arrivals exceeded the envelope.
	Breach Causes = 1 << iota
	// Tracking: the scheduler gave a backlogged class too little, or let one pass its ceiling.
	Tracking
	// State: the measured backlog exceeded its bound, or the bound its cap.
	State
	// Late: the write failed, or was confirmed after its deadline.
	Late
	// Unobserved: telemetry for the tick never came.
	Unobserved
)

var causeNames = [...]string{"breach", "tracking", "state", "late", "unobserved"}

// Names lists the causes in c.
func (c Causes) Names() []string {
	var names []string
	for i, name := range causeNames {
		if c&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

func (c Causes) String() string { return strings.Join(c.Names(), ", ") }

// Tick is one port's decision for one tick and, once settled, its verdict.
// Times count from the port's origin.
type Tick struct {
	Port       int
	Index      int64
	Start, End time.Duration
	// Missed says that the agent made no decision. Only Causes is then set.
	Missed bool

	// Problem holds the inputs and Result the action that was chosen. Outside
	// the certify mode, Result.Status means nothing.
	Problem certop.Problem
	Result  certop.Result
	// Settings are the action in the switch's terms, by class.
	Settings []queue.Setting
	// Caps are the classes' backlog caps. Limited marks those that the queue's
	// limit keeps, so that shedding needs no meter.
	Caps    []float64
	Limited []bool
	// Certified says that the operator's action met the certificate and was
	// sent to the switch.
	Certified bool
	// Policing says that the certificate is the smaller one, of a port with
	// meters only. Problem then has no backlog in it.
	Policing bool
	// Overfull says that a bound had passed its cap, or what a delay bound rests on,
	// before the action could land. No action can certify such a tick, so it is INFEASIBLE.
	Overfull bool
	// Local says that a bound known at this switch stood in for a neighbour's contract.
	Local bool
	// Corrected says that the action differs from the proposal.
	Corrected bool
	// Alarm is how the action breaks the certificate, in the monitor mode.
	Alarm error

	// Confirmed is when the write returned, and Landed says that all of the port's part is in force.
	Confirmed time.Duration
	Landed    bool
	// Served is what each class sent during the tick, as far as samples tell.
	Served []float64
	// Causes is why the tick is void, and ClassCauses each class's part in that.
	Causes      Causes
	ClassCauses []Causes
}

// Valid reports whether the guarantees held throughout a settled tick.
func (t *Tick) Valid() bool { return t.Certified && t.Causes == 0 }

// Summary counts settled ticks. A tick counts once for each port.
type Summary struct {
	Ticks     int `json:"ticks"`
	Certified int `json:"certified"`
	Valid     int `json:"valid"`
	// Local counts the certified ticks that did without a neighbour's contract.
	Local int `json:"local,omitempty"`
	// Policing counts the certified ticks that promise only caps and shedding limits.
	Policing int `json:"policing,omitempty"`
	// Missed ticks passed without a decision.
	Missed    int `json:"missed"`
	Corrected int `json:"corrected"`
	Alarms    int `json:"alarms"`
	// Replaced counts the proposals that were late or unusable, once for each switch.
	Replaced int `json:"proposals_replaced"`
	// Statuses counts the operator's answers, and Void the certified ticks by cause.
	Statuses map[string]int `json:"statuses"`
	Void     map[string]int `json:"void"`
}

// NewSummary returns an empty Summary.
func NewSummary() Summary { return Summary{Statuses: map[string]int{}, Void: map[string]int{}} }

// Add counts a settled tick of a port in the given mode.
func (s *Summary) Add(t *Tick, mode Mode) {
	s.Ticks++
	if t.Missed {
		s.Missed++
		return
	}
	if mode == Certify {
		s.Statuses[t.Result.Status.String()]++
	}
	if t.Corrected {
		s.Corrected++
	}
	if t.Alarm != nil {
		s.Alarms++
	}
	if !t.Certified {
		return
	}
	s.Certified++
	if t.Local {
		s.Local++
	}
	if t.Policing {
		s.Policing++
	}
	if t.Valid() {
		s.Valid++
	}
	for _, name := range t.Causes.Names() {
		s.Void[name]++
	}
}

// Merge adds other's counts to s.
func (s *Summary) Merge(other Summary) {
	s.Ticks += other.Ticks
	s.Certified += other.Certified
	s.Valid += other.Valid
	s.Local += other.Local
	s.Policing += other.Policing
	s.Missed += other.Missed
	s.Corrected += other.Corrected
	s.Alarms += other.Alarms
	s.Replaced += other.Replaced
	for name, n := range other.Statuses {
		s.Statuses[name] += n
	}
	for name, n := range other.Void {
		s.Void[name] += n
	}
}
