package contract

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// Snapshot describes a switch's contracts at one moment.
type Snapshot struct {
	Switch   string              `json:"switch"`
	Received []Received          `json:"received"`
	Sent     []Entry             `json:"sent"`
	Refused  map[RefusalKind]int `json:"refused"`
}

// State says whether a contract can be relied on.
type State string

// The states. A contract is withdrawn if any part of it is.
const (
	Valid     State = "valid"
	Withdrawn State = "withdrawn"
	Expired   State = "expired"
	Absent    State = "absent"
)

// Entry is the contract for one class on one link. Port is this switch's.
type Entry struct {
	Neighbour string `json:"neighbour"`
	Port      int    `json:"port"`
	Class     string `json:"class"`
	State     State  `json:"state"`
	// Reason says why it is withdrawn, or why the neighbour's last message was refused.
	Reason  string  `json:"reason,omitempty"`
	RateBps float64 `json:"rate_bps"`
	Burst   float64 `json:"burst"`
	LeftMs  float64 `json:"left_ms"`
}

// Received is a neighbour's contract, and how it has been kept.
type Received struct {
	Entry
	// RealisedBytes arrived while contracts were in force, whose rates allowed PromisedBytes.
	RealisedBytes float64 `json:"realised_bytes"`
	PromisedBytes float64 `json:"promised_bytes"`
	// Breaches counts the readings at which more had arrived than was promised.
	Breaches int `json:"breaches"`
}

// Snapshot describes the contracts at now.
func (e *Exchange) Snapshot(now time.Time) Snapshot {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := Snapshot{Switch: e.self.Config.Name, Received: []Received{}, Sent: []Entry{}, Refused: maps.Clone(e.refused)}
	for _, in := range e.inlets {
		for class := range e.classes {
			w := &in.watches[class]
			s.Received = append(s.Received, Received{e.received(in, class, now), math.Round(w.realised), math.Round(w.allowed), w.breaches})
		}
	}
	for _, n := range e.inOrder {
		if n.sent == nil {
			continue
		}
		left := e.options.Born.Add(n.sent.Uptime + n.sent.Horizon).Sub(now)
		for i := range n.sent.Contracts {
			c := &n.sent.Contracts[i]
			entry := Entry{Neighbour: n.config.Name, Port: c.Port, Class: e.classes[c.Class].Name}
			entry.describe(c.Total(), c, left)
			s.Sent = append(s.Sent, entry)
		}
	}
	return s
}

func (e *Exchange) received(in *inlet, class int, now time.Time) Entry {
	entry := Entry{Neighbour: in.from.config.Name, Port: in.link.Ingress.Number, Class: e.classes[class].Name, State: Absent}
	if in.contracts != nil {
		worst := &Contract{}
		for c := range in.sources(queue.ID{Port: plan.AnyPort, Class: class}) {
			if c.Withdrawn != 0 {
				worst = c
			}
		}
		total, _ := e.whole(in, class)
		entry.describe(total, worst, in.expires.Sub(now))
	}
	if problem := in.from.problem; problem != nil && (entry.State == Absent || entry.State == Expired) {
		entry.Reason = problem.Error()
	}
	return entry
}

func (entry *Entry) describe(total plan.Bucket, c *Contract, left time.Duration) {
	entry.RateBps, entry.Burst, entry.LeftMs = math.Round(8*total.Rate), math.Ceil(total.Burst), float64(max(0, left).Milliseconds())
	switch {
	case left <= 0:
		entry.State = Expired
	case c.Withdrawn != 0:
		entry.State, entry.Reason = Withdrawn, c.Reason.String()
	default:
		entry.State = Valid
	}
}

// Settled reports whether every contract that the switches need has arrived and is valid.
func Settled(switches []Snapshot) bool {
	return !slices.ContainsFunc(switches, func(s Snapshot) bool {
		return slices.ContainsFunc(s.Received, func(r Received) bool { return r.State != Valid })
	})
}
