package status

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/p4cert/p4cert/agent/config"
	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/monitor/history"
	"github.com/p4cert/p4cert/internal/plan"
)

const (
	// recent is how far back a port's history goes.
	recent = time.Minute
	// maxVoidRuns is the number of runs of void ticks kept for a port.
	maxVoidRuns = 50
)

// Agent is what a Switch asks of a running agent, from any goroutine.
type Agent interface {
	Ready() bool
	// Contracts is nil for a switch without any.
	Contracts() *contract.Snapshot
}

// Switch follows one agent.
type Switch struct {
	name          string
	options       control.Options
	tick, silence time.Duration
	ports         []*port
	byNumber      map[int]*port
	flags         *flags

	agent    atomic.Pointer[Agent]
	lastTick atomic.Pointer[time.Time]
	replaced atomic.Uint64
	keeper   atomic.Uint32
}

type port struct {
	plan *plan.Port
	// Only the loop uses these: the flags of the decision being made, and room
	// for the backlogs.
	flagged  []*operatorpb.Flag
	measured []float64

	mu     sync.Mutex
	state  *operatorpb.Port
	series *history.Series
}

// Follow returns the Switch for an agent that is about to start. It takes the
// place of an earlier one for the same switch, and keeps that one's flags.
func (b *Board) Follow(t *config.Topology, sw *config.Switch, options control.Options) *Switch {
	s := &Switch{name: sw.Name, options: options, tick: t.Tick, silence: sw.Silence, byNumber: map[int]*port{}, flags: newFlags()}
	for _, planned := range plan.Switch(t, sw) {
		p := newPort(planned)
		s.ports, s.byNumber[planned.Config.Number] = append(s.ports, p), p
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.topology = t
	if i := slices.IndexFunc(b.switches, func(old *Switch) bool { return old.name == s.name }); i >= 0 {
		s.flags, b.switches[i] = b.switches[i].flags, s
	} else {
		b.switches = append(b.switches, s)
	}
	return s
}

func newPort(planned *plan.Port) *port {
	n := len(planned.Queues)
	p := &port{plan: planned, flagged: make([]*operatorpb.Flag, n), measured: make([]float64, n)}
	p.state = &operatorpb.Port{
		Port: int32(planned.Config.Number), Capacity: planned.Rate, Kappa: planned.Kappa, Policing: planned.Policers != nil,
		Outcomes: map[string]uint64{}, VoidCauses: map[string]uint64{},
	}
	for o := range history.Outcomes {
		if o != history.Unsettled {
			p.state.Outcomes[o.String()] = 0
		}
	}
	for _, cause := range (^control.Causes(0)).Names() {
		p.state.VoidCauses[cause] = 0
	}
	var names []string
	for i := range planned.Queues {
		q := &planned.Queues[i]
		names = append(names, q.Name)
		p.state.Classes = append(p.state.Classes, &operatorpb.Class{Name: q.Name, MaxBacklog: q.QMax, Floor: q.Floor * planned.Rate, Cap: q.Cap * planned.Rate})
	}
	p.series = history.Latest(names, recent, planned.Tick)
	return p
}

// Started gives the agent, once it exists.
func (s *Switch) Started(a Agent) { s.agent.Store(&a) }

// Hooks returns the hooks to give the agent.
func (s *Switch) Hooks() control.Hooks {
	return control.Hooks{Prepare: s.prepare, Written: s.written, Settled: s.settled}
}

func (s *Switch) prepare(c *control.Switch) {
	now := c.Origin.Add(c.Now())
	s.lastTick.Store(&now)
	s.applyFlags(c, now)
	if s.keeper.Swap(uint32(c.Keeper)) != uint32(c.Keeper) {
		for _, controlled := range c.Ports {
			s.byNumber[controlled.Plan.Config.Number].setFootings(c, controlled)
		}
	}
}

func (p *port) setFootings(c *control.Switch, controlled *control.Port) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, class := range p.state.Classes {
		if footing, made := c.Footing(controlled, i); made {
			class.Promise, class.RestsOn = footing.Kind.String(), footing.RestsOn
		}
	}
}

func (s *Switch) written(c *control.Switch, ticks []*control.Tick) {
	s.replaced.Store(uint64(c.Summary.Replaced))
	for _, t := range ticks {
		s.byNumber[t.Port].decided(c.Port(t.Port), t)
		s.byNumber[t.Port].setFootings(c, c.Port(t.Port))
	}
	if c.DryRun || !slices.ContainsFunc(ticks, func(t *control.Tick) bool { return !t.Landed }) {
		s.flags.announce()
	}
}

func (p *port) decided(c *control.Port, t *control.Tick) {
	p.mu.Lock()
	defer p.mu.Unlock()
	perSecond := 1 / (t.End - t.Start).Seconds()
	p.state.Tick, p.state.Capacity = t.Index, c.Plan.Rate
	p.state.Kappa, p.state.KappaFloored = c.Kappa()
	if c.Mode == control.Certify {
		p.state.Status = t.Result.Status.String()
	}
	for i, out := range p.state.Classes {
		class, view := &t.Problem.Classes[i], c.View(i)
		out.Backlog, out.MaxBacklog, out.Arrivals, out.Flag = view.Backlog, c.Plan.Queues[i].QMax, view.Arrivals, p.flagged[i]
		if !t.Policing {
			setOptional(&out.BacklogBound, class.Backlog)
		}
		setOptional(&out.Envelope, class.Envelope*perSecond)
		out.Proposed, out.Executed, out.Shed = class.Service*perSecond, t.Result.Service[i]*perSecond, t.Result.Shed[i]*perSecond
		out.Floor, out.Cap = class.Floor*c.Plan.Rate, class.Cap*c.Plan.Rate
	}
}

// setOptional sets a field, or clears it for NaN.
func setOptional(field **float64, value float64) {
	switch {
	case math.IsNaN(value):
		*field = nil
	case *field == nil:
		*field = new(value)
	default:
		**field = value
	}
}

func (s *Switch) settled(c *control.Switch, t *control.Tick) {
	p, outcome, at := s.byNumber[t.Port], history.OutcomeOf(t, c.Mode), c.Origin.Add(t.Start)
	for i, controlled := 0, c.Port(t.Port); i < len(p.measured); i++ {
		p.measured[i] = controlled.View(i).Backlog
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.series.Add(at, t, outcome, p.measured)
	p.state.Ticks++
	p.state.Outcome = outcome.String()
	p.state.Outcomes[p.state.Outcome]++
	if t.Corrected {
		p.state.Corrected++
	}
	if t.Local && t.Certified {
		p.state.Local++
	}
	if t.Alarm != nil {
		p.state.Alarms++
	}
	for i, class := range p.state.Classes {
		class.ServedBytes += uint64(t.Served[i] + 0.5)
	}
	if outcome == history.Void {
		p.void(at, t)
	}
}

func (p *port) void(at time.Time, t *control.Tick) {
	run := &operatorpb.VoidRun{Time: timestamppb.New(at), FirstTick: t.Index, LastTick: t.Index, Causes: t.Causes.Names()}
	for _, cause := range run.Causes {
		p.state.VoidCauses[cause]++
	}
	for i, causes := range t.ClassCauses {
		if causes != 0 {
			run.Classes = append(run.Classes, p.state.Classes[i].Name)
		}
	}
	runs := p.state.RecentVoids
	if n := len(runs); n > 0 {
		if last := runs[n-1]; last.LastTick == t.Index-1 && slices.Equal(last.Causes, run.Causes) && slices.Equal(last.Classes, run.Classes) {
			last.LastTick = t.Index
			return
		}
	}
	p.state.RecentVoids = append(slices.Delete(runs, 0, max(0, len(runs)+1-maxVoidRuns)), run)
}
