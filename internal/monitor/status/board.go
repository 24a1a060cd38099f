// Package status keeps the present state of a process's agents for those who
// watch them, and carries an operator's flags into their loops.
package status

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/agent/config"
	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/format/suggest"
	"github.com/p4cert/p4cert/internal/monitor/history"
)

// Board follows any number of agents. The zero Board is ready, and safe for
// concurrent use. Readers lock one port at a time, so none holds up a loop for
// longer than it takes to copy that.
type Board struct {
	mu       sync.Mutex
	topology *config.Topology
	switches []*Switch
}

// Topology returns that of the newest agent, or nil before the first.
func (b *Board) Topology() *config.Topology {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.topology
}

func (b *Board) all() []*Switch {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.switches)
}

// Snapshot describes every switch.
func (b *Board) Snapshot() []*operatorpb.Switch {
	var switches []*operatorpb.Switch
	for _, s := range b.all() {
		switches = append(switches, s.Snapshot())
	}
	return switches
}

// Health says whether no loop is stuck, and whether every agent is in control.
func (b *Board) Health() (healthy, ready bool) {
	switches := b.all()
	healthy, ready = true, len(switches) > 0
	for _, s := range switches {
		h, r := s.health()
		healthy, ready = healthy && h, ready && r
	}
	return healthy, ready
}

// Switch returns the named switch. The name may be empty if there is only one.
func (b *Board) Switch(name string) (*Switch, error) {
	switches := b.all()
	var names []string
	for _, s := range switches {
		names = append(names, s.name)
	}
	i, err := choose("switch", name, names)
	if err != nil {
		return nil, err
	}
	return switches[i], nil
}

// choose finds a name among the options, or takes the only one for no name.
func choose(kind, name string, options []string) (int, error) {
	if i := slices.Index(options, name); i >= 0 {
		return i, nil
	}
	if i := slices.IndexFunc(options, func(o string) bool { return strings.EqualFold(o, name) }); i >= 0 {
		return i, nil
	}
	switch all := strings.Join(options, ", "); {
	case len(options) == 0:
		return 0, fmt.Errorf("the agent has no %s yet", kind)
	case name == "" && len(options) == 1:
		return 0, nil
	case name == "":
		return 0, fmt.Errorf("name a %s: %s", kind, all)
	default:
		return 0, fmt.Errorf("there is no %s %.40q; %s", kind, name, suggest.Hint(name, options, "the agent has "+all))
	}
}

// Snapshot describes the switch.
func (s *Switch) Snapshot() *operatorpb.Switch {
	out := &operatorpb.Switch{Name: s.name, Mode: string(s.options.Mode), DryRun: s.options.DryRun, TickSeconds: s.tick.Seconds()}
	out.Healthy, out.Ready = s.health()
	out.ProposalsReplaced, out.Lapsed = s.replaced.Load(), control.Keeper(s.keeper.Load()).String()
	for _, p := range s.ports {
		out.Ports = append(out.Ports, p.snapshot())
	}
	if a := s.agent.Load(); a != nil {
		addContracts(out, (*a).Contracts())
	}
	return out
}

func addContracts(out *operatorpb.Switch, s *contract.Snapshot) {
	if s == nil {
		return
	}
	out.PeerRefusals = map[string]uint64{}
	for kind, n := range s.Refused {
		out.PeerRefusals[string(kind)] = uint64(n)
	}
	add := func(from, to string, e contract.Entry, breaches int) {
		out.Contracts = append(out.Contracts, &operatorpb.Contract{
			From: from, To: to, Port: int32(e.Port), Class: e.Class, Rate: e.RateBps / 8, Burst: e.Burst,
			// A reason may quote a neighbour, and a string field must be UTF-8.
			SecondsLeft: e.LeftMs / 1000, State: string(e.State), Reason: strings.ToValidUTF8(e.Reason, "?"), Breaches: uint64(breaches),
		})
	}
	for _, r := range s.Received {
		add(r.Neighbour, s.Switch, r.Entry, r.Breaches)
	}
	for _, e := range s.Sent {
		add(s.Switch, e.Neighbour, e, 0)
	}
}

func (p *port) snapshot() *operatorpb.Port {
	p.mu.Lock()
	defer p.mu.Unlock()
	out := proto.CloneOf(p.state)
	if ticks, outcomes := p.series.Totals(); ticks > 0 {
		out.RecentValidShare = float64(outcomes[history.Valid]) / float64(ticks)
	}
	return out
}

// History returns the last minute of a port, or nil if it isn't certified.
func (s *Switch) History(number int) *history.Series {
	p := s.byNumber[number]
	if p == nil {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.series.Clone()
}

// stuckAfter is the least time without a tick for which a loop counts as stuck.
const stuckAfter = 5 * time.Second

func (s *Switch) health() (healthy, ready bool) {
	last, a := s.lastTick.Load(), s.agent.Load()
	healthy = last == nil || time.Since(*last) < max(stuckAfter, 2*s.silence)
	return healthy, healthy && a != nil && (*a).Ready()
}
