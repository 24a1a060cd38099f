package plan

import (
	"fmt"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
)

// Kind says what a promise survives. Later kinds are weaker.
type Kind uint8

// The kinds.
const (
	// Standing rests on what stays installed, and survives the death of agent and adapter.
	Standing Kind = iota
	// Leased rests on the switch's side applying hold-safe, and survives any fault of the agent.
	Leased
	// Watched rests on an assumption that telemetry confirms, and holds on valid ticks.
	Watched
)

var kindNames = [...]string{"standing", "leased", "watched"}

func (k Kind) String() string { return kindNames[k] }

// MarshalText gives k's name.
func (k Kind) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText reads a kind's name.
func (k *Kind) UnmarshalText(name []byte) error {
	i := slices.Index(kindNames[:], string(name))
	if i < 0 {
		return fmt.Errorf("%.40q is no kind of promise", name)
	}
	*k = Kind(i)
	return nil
}

// Footing is the kind of a class's promises of backlog, delay and loss, and what they rest on.
type Footing struct {
	Kind    Kind   `json:"promise"`
	RestsOn string `json:"rests_on"`
}

// InWords gives the kind and what it rests on.
func (f Footing) InWords() string { return f.Kind.String() + ", on " + f.RestsOn }

// Unleased is what becomes of a leased promise where no late write is refused.
var Unleased = Footing{Watched, "writes that land on time"}

// Footing says what q's promises rest on.
func (q *Queue) Footing() Footing {
	p, e := q.port, q.Declared()
	switch {
	case p.Policers != nil:
		return Footing{Standing, "its meter"}
	case p.Mismatched:
		return Footing{Watched, "queues that were set up for another plan"}
	case q.Unbounded() && q.Floor == 0:
		return Footing{Standing, "its queue limit"}
	case p.Unmetered != "":
		return Footing{Watched, "its envelope covering " + p.Unmetered}
	case p.FrameAssumption() != "":
		return Footing{Watched, p.FrameAssumption()}
	case q.Unbounded():
		return Footing{Standing, "its floor and queue limit"}
	case q.Inflow != Bucket{}:
		return Footing{Watched, "its neighbours' contracts"}
	case q.Envelope.Kind == config.Quantile || q.Envelope.Kind != config.TokenBucket && !q.Tight:
		return Footing{Watched, "a measured envelope"}
	case e.Watched > 0:
		return Footing{Watched, "an envelope that no meter enforces"}
	case p.Pipes > 1:
		return Footing{Watched, "several pipes keeping to one envelope"}
	case q.Discipline == Priority:
		return Footing{Standing, "its meter and priority"}
	case q.Tight:
		return Footing{Standing, "its meter and floor"}
	case !q.mayTrail(e):
		return Footing{Standing, "its meter and least weight"}
	}
	return Footing{Leased, "its meter and hold-safe"}
}

// RateKind is the kind of p's floors and rate caps.
func (p *Port) RateKind() Kind {
	// Unmetered bytes in a priority class can take the others' floors.
	if p.Policers == nil && p.FrameAssumption() != "" || p.Unmetered != "" && p.ranks > 0 {
		return Watched
	}
	return Standing
}

// Weakest is the kind of a promise that rests on a class's queue at each of these ports.
func Weakest(ports []*Port, class int) Kind {
	weakest := Standing
	for _, p := range ports {
		weakest = max(weakest, p.Queues[class].Footing().Kind)
	}
	return weakest
}
