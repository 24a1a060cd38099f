package contract

import (
	"fmt"
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
)

// Limits on a message's numbers, which keep sums of them from overflowing.
const (
	largestAmount  = 1e18
	longestHorizon = 24 * time.Hour
	longestTime    = 100 * 365 * 24 * time.Hour
)

func refuse(kind RefusalKind, format string, args ...any) *Refusal {
	return &Refusal{Kind: kind, Detail: fmt.Sprintf(format, args...)}
}

// Receive takes in a message that arrived at now. The error is a *Refusal, which
// has been counted; the contracts held before then stand until they expire.
func (e *Exchange) Receive(m *Message, now time.Time) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	n := e.byName[m.From]
	var refusal *Refusal
	switch {
	case m.To != e.self.Config.Name:
		n, refusal = nil, refuse(NotNeighbour, "the message is for %.40q, but this is %s", m.To, e.self.Config.Name)
	case n == nil:
		refusal = refuse(NotNeighbour, "%s shares no certified link with %.40q", m.To, m.From)
	default:
		refusal = e.receive(n, m, now)
	}
	if refusal == nil {
		n.problem = nil
		return nil
	}
	e.count(refusal)
	if n != nil {
		n.problem = refusal
	}
	return refusal
}

// Refuse counts a message that was refused before it reached Receive.
func (e *Exchange) Refuse(r *Refusal) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.count(r)
}

func (e *Exchange) count(r *Refusal) {
	e.refused[r.Kind]++
	if count := e.refused[r.Kind]; count&(count-1) == 0 { // ever more rarely
		e.options.Log.Warn("refused a neighbour's message", zap.String("kind", string(r.Kind)), zap.String("why", r.Detail), zap.Int("so_far", count))
	}
}

func (e *Exchange) receive(n *neighbour, m *Message, now time.Time) *Refusal {
	if refusal := checkNumbers(m); refusal != nil {
		return refusal
	}
	// However long the message took, it was made no earlier than this.
	dated := m.Echo.Boot == e.options.Boot
	made := e.options.Born.Add(m.Echo.Uptime + surely(m.Echo.Held))
	switch {
	case m.Boot == n.boot && m.Sequence <= n.heardSequence:
		return refuse(Replayed, "%s sent number %d after %d", m.From, m.Sequence, n.heardSequence)
	case m.Boot == n.retired && (!dated || !made.After(n.retiredAt)):
		return refuse(Replayed, "%s has restarted since it sent this", m.From)
	case m.Boot != n.boot && m.Layout == nil && dated:
		n.knowsUs = true
		return refuse(Malformed, "%s has sent no layout", m.From)
	case m.Boot != n.boot && m.Layout == nil:
		return nil // it is still speaking to the agent before this one
	case m.Boot != n.boot:
		n.retired, n.retiredAt, n.boot, n.heardSequence, n.heardAt = n.boot, now, m.Boot, 0, time.Time{}
		n.unusable = e.learn(n, m.Layout)
	}
	var refusal *Refusal
	if n.unusable == nil {
		if refusal = n.checkContracts(m); refusal != nil {
			return refusal
		}
	}
	// Even a message whose contracts are of no use dates those sent in reply.
	n.heardSequence, n.uptime, n.heardAt, n.knowsUs = m.Sequence, m.Uptime, now, dated

	expires := made.Add(surely(m.Horizon))
	switch {
	case len(n.inlets) == 0 && len(m.Contracts) == 0:
		return nil
	case n.unusable != nil:
		return n.unusable
	case m.Horizon < 2*e.tick:
		return refuse(Incompatible, "%s's contracts last %v, too short to cover %s's tick of %v; give it a horizon of %v or more", m.From, m.Horizon, m.To, e.tick, 3*e.tick)
	case !dated:
		return nil
	case made.After(now):
		return refuse(Malformed, "%s's message dates from %v in the future, so its clock has jumped", m.From, made.Sub(now))
	case !expires.After(now):
		return refuse(Stale, "%s's contracts last %v, and may be %v old", m.From, m.Horizon, now.Sub(made).Round(time.Millisecond))
	}
	for _, in := range n.inlets {
		e.accept(in, m, made, expires)
	}
	return nil
}

func checkNumbers(m *Message) *Refusal {
	if m.Boot == 0 {
		return refuse(Malformed, "%s gave no boot id", m.From)
	}
	if min(m.Horizon, m.Echo.Uptime, m.Echo.Held) < 0 {
		return refuse(Negative, "%s gave a negative duration", m.From)
	}
	if m.Horizon > longestHorizon || max(m.Echo.Uptime, m.Echo.Held) > longestTime {
		return refuse(Malformed, "%s gave a duration that is too long", m.From)
	}
	for i := range m.Contracts {
		c := &m.Contracts[i]
		least, most := min(c.Burst, float64(c.Broken)), c.Burst
		for _, part := range c.Parts {
			least, most = min(least, part.Rate, part.Burst), max(most, part.Rate, part.Burst)
		}
		if !(most <= largestAmount) || math.IsInf(least, -1) {
			return refuse(NotFinite, "%s's contract for port %d class %d is not a finite amount", m.From, c.Port, c.Class)
		}
		if least < 0 {
			return refuse(Negative, "%s's contract for port %d class %d has the amount %g", m.From, c.Port, c.Class, least)
		}
	}
	return nil
}

// learn works out how a neighbour's classes and parts fall into this switch's queues.
func (e *Exchange) learn(n *neighbour, layout *Layout) *Refusal {
	name := n.config.Name
	n.classes, n.takes = nil, make([][]int, len(e.classes))
	for _, in := range n.inlets {
		in.forget()
	}
	if len(layout.Classes) > queue.MaxClasses {
		return refuse(UnknownClass, "%s has %d classes, and a port has %d queues", name, len(layout.Classes), queue.MaxClasses)
	}
	if refusal := e.convert(n, layout); refusal != nil {
		return refusal
	}
	n.classes = layout.Classes

	for _, link := range layout.Links {
		var peer string
		port := e.self.Config.Port(link.PeerPort)
		if port != nil {
			peer = port.Peer.Node
		}
		switch in := e.byNumber[link.PeerPort]; {
		case port != nil && peer != name:
			return refuse(NotNeighbour, "%s speaks for port %d, which leads to %s", name, link.PeerPort, peer)
		case in == nil || port.Peer.Port != link.Port:
			return refuse(UnknownLink, "no certified link leads from %s:%d to port %d", name, link.Port, link.PeerPort)
		case len(link.Groups) == 0 || len(link.Groups) > network.MaxGroups || in.parts > 0:
			return refuse(Malformed, "%s must describe its port %d once, with 1 to %d parts", name, link.Port, network.MaxGroups)
		default:
			groups := make([]network.Set, len(link.Groups))
			for i, addresses := range link.Groups {
				groups[i] = e.network.SetOf(addresses)
			}
			in.parts, in.branches = len(groups), e.self.Branches(groups)
		}
	}
	return nil
}

// checkContracts holds a message to its sender's layout.
func (n *neighbour) checkContracts(m *Message) *Refusal {
	seen := map[*inlet]uint{}
	for i := range m.Contracts {
		c := &m.Contracts[i]
		at := slices.IndexFunc(n.inlets, func(in *inlet) bool { return in.link.Config.Number == c.Port && in.parts > 0 })
		switch {
		case at < 0:
			return refuse(UnknownLink, "no certified link leads from %s:%d to %s", m.From, c.Port, m.To)
		case c.Class < 0 || c.Class >= len(n.classes):
			return refuse(UnknownClass, "%s has no class %d", m.From, c.Class)
		case len(c.Parts) != n.inlets[at].parts || seen[n.inlets[at]]&(1<<c.Class) != 0:
			return refuse(Malformed, "%s must give port %d class %d once, with %d parts", m.From, c.Port, c.Class, n.inlets[at].parts)
		}
		seen[n.inlets[at]] |= 1 << c.Class
	}
	return nil
}
