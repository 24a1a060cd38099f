package judge

import (
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/p4cert/p4cert/internal/control"
)

// Port names a certified port.
type Port struct {
	Switch string
	Number int
}

// Verdicts counts false certificates: valid ticks on which the switch's side saw a
// promise broken. The zero value is ready, and safe for concurrent use.
type Verdicts struct {
	mu    sync.Mutex
	ports map[Port]*portRecord
	// open proofs await their ticks' verdicts. They are gone through when there are over review.
	open   []proof
	review int
	lies   map[lie]bool
}

type portRecord struct {
	tick time.Duration
	// valid holds the runs of valid ticks, in order, and settled is the end of
	// the last tick with a verdict.
	valid   []span
	settled time.Time
}

type span struct{ from, to time.Time }

type proof struct {
	span
	ports []Port
}

type lie struct {
	Port
	start int64
}

// Settled tells v of an agent's verdict. It suits control.Hooks.
func (v *Verdicts) Settled(s *control.Switch, t *control.Tick) {
	if !t.Missed { // a standby's missed ticks are its primary's to settle
		v.Verdict(Port{s.Config.Name, t.Port}, s.Origin.Add(t.Start), s.Origin.Add(t.End), t.Valid())
	}
}

// Verdict records a settled tick. Each port's ticks must come in order.
func (v *Verdicts) Verdict(port Port, start, end time.Time, valid bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.ports == nil {
		v.ports, v.lies = map[Port]*portRecord{}, map[lie]bool{}
	}
	if v.ports[port] == nil {
		v.ports[port] = new(portRecord)
	}
	r := v.ports[port]
	r.tick, r.settled = end.Sub(start), end
	if n := len(r.valid); valid && n > 0 && r.valid[n-1].to.Equal(start) {
		r.valid[n-1].to = end
	} else if valid {
		r.valid = append(r.valid, span{start, end})
	}
}

// Prove records a span that by itself shows a promise of the ports to be broken.
// The last port's tick at its end is a lie if they were all valid throughout.
func (v *Verdicts) Prove(from, to time.Time, ports ...Port) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.open = append(v.open, proof{span{from, to}, ports}); len(v.open) > v.review {
		v.resolve()
	}
}

func (v *Verdicts) resolve() {
	v.open = slices.DeleteFunc(v.open, func(p proof) bool {
		var last lie
		for _, port := range p.ports {
			r := v.ports[port]
			if r == nil || !p.to.Before(r.settled) {
				return false
			}
			i := sort.Search(len(r.valid), func(i int) bool { return r.valid[i].to.After(p.to) })
			if i == len(r.valid) || p.from.Before(r.valid[i].from) {
				return true
			}
			run := r.valid[i].from
			last = lie{port, run.Add(p.to.Sub(run).Truncate(r.tick)).UnixNano()}
		}
		v.lies[last] = true
		return true
	})
	v.review = 2*len(v.open) + 64
}

// FalseCertificates is the number found so far, on all ports.
func (v *Verdicts) FalseCertificates() int {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.resolve()
	return len(v.lies)
}
