package exhaustive

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/telemetry"
)

const (
	tick    = 20 * time.Millisecond
	silence = 2 * tick
	// The search starts when the first agent has starved video for this long.
	warmUp = 4 * tick
)

var (
	origin  = time.Unix(1e9, 0)
	errLost = errors.New("lost")
)

// rules are what a search is of.
type rules struct {
	// port is the plan that is judged, and believed the agents'.
	port, believed *plan.Port
	takesStale     bool
	// Time passes in steps. Events go on until the horizon, and then all falls silent.
	step, horizon time.Duration
}

// world is one port and two agents. Video arrives at its envelope's rate and keeps its
// burst in hand, which is the worst that it can do. Bulk is always busy.
type world struct {
	rules *rules
	now   time.Duration
	guard *holdsafe.Guard
	// Video's fluid backlog, and what each class has sent.
	backlog float64
	sent    [2]float64

	// The switch hears only its primary, which the other agent may become.
	agent     *agent
	takenOver bool
}

type phase int

const (
	idle phase = iota
	ready
	inFlight
)

type agent struct {
	control *control.Switch
	planner *writes.Planner
	inbox   []telemetry.Sample
	// next is when it may next decide.
	next, began time.Duration

	phase   phase
	begun   bool
	changes []writes.Change
	results []writes.Result
	batch   writes.Batch
	// landed marks the batch's steps, or its heartbeat.
	landed []bool
	err    error
}

func newWorld(r *rules) *world {
	w := &world{rules: r, guard: holdsafe.New(plan.Specs(r.port), silence)}
	w.connect()
	for w.now < warmUp {
		w.sample()
		w.decide(0)
		for w.proceed(); w.agent.phase != idle; {
			for i := range w.agent.landed {
				w.land(i)
			}
			w.reply()
		}
		for end := w.now + tick; w.now < end; {
			w.wait()
		}
	}
	return w
}

func (w *world) connect() {
	port := w.rules.believed
	w.agent = &agent{
		control: control.NewSwitch(port.Switch, []*plan.Port{port}, control.Options{Mode: control.Certify, Origin: origin}),
		planner: &writes.Planner{Parts: writes.Weight, Silence: silence},
	}
	for _, spec := range plan.Specs(port) {
		w.agent.planner.Add(spec.ID, spec.HoldSafe, 0)
	}
	w.agent.planner.Heard(w.now, origin.Add(w.now), origin.Add(w.now))
}

func (w *world) sample() {
	a, at := w.agent, origin.Add(w.now)
	for i, depth := range []float64{w.backlog, w.rules.port.Queues[1].QMax} {
		a.inbox = append(a.inbox, telemetry.Sample{
			Queue: w.rules.port.Queues[i].ID, Source: "world", Earliest: at, Latest: at, Stamp: w.now + 1,
			Fields: telemetry.Depth | telemetry.Sent | telemetry.Dropped, Depth: uint64(depth + 0.999), Sent: uint64(w.sent[i]),
		})
	}
}

// decide is given the share of the port that is proposed for video.
func (w *world) decide(share float64) {
	a, port := w.agent, w.rules.port
	a.control.Update(w.now, a.inbox)
	_, _ = a.control.Decide(&propose.Proposal{Ports: []propose.PortProposal{{Port: port.Config.Number, Rates: []float64{share * port.Rate, (1 - share) * port.Rate}}}})
	a.inbox, a.next, a.began, a.phase = nil, w.now.Truncate(tick)+tick, w.now, ready
	a.changes, a.results, a.begun = a.control.Changes(nil), make([]writes.Result, 2), false
}

// proceed sends the next batch, or ends the write.
func (w *world) proceed() {
	a := w.agent
	if !a.begun {
		terms := a.control.Terms()
		terms.Until = terms.Until.Add(silence - w.rules.believed.Switch.Silence)
		a.planner.Begin(a.changes, a.results, terms)
	}
	var more bool
	if a.batch, more = a.planner.Next(origin.Add(w.now)); more {
		a.phase, a.begun, a.landed, a.err = inFlight, true, make([]bool, max(1, len(a.batch.Steps))), nil
		// The planner ends a lease a little early, for the clocks' sake. Here it lasts until just after its true end.
		a.batch.Lease.Until = a.batch.Lease.Until.Round(w.rules.step) + 1
		return
	}
	a.control.Wrote(a.began, w.now, a.results, a.planner.Receipt())
	a.phase, a.landed, a.err, a.began = idle, nil, nil, 0
}

func (w *world) land(i int) {
	a := w.agent
	lease := a.batch.Lease
	if w.guard.Stale(w.now, lease) && !w.rules.takesStale {
		a.err = writes.ErrStale
		return
	}
	w.guard.Begin(w.now, lease)
	if a.landed[i] = true; len(a.batch.Steps) > 0 {
		c := a.changes[a.batch.Steps[i].Change]
		w.guard.SetRates(c.Queue, &holdsafe.Rates{Weight: c.Setting.Weight, Ceiling: c.Setting.Ceiling})
	}
	w.guard.End(lease, !slices.Contains(a.landed, false))
	lease.HoldSafe = nil // it opens its run once
}

func (w *world) reply() {
	a := w.agent
	var errs []error
	if a.err != nil {
		errs = slices.Repeat([]error{a.err}, len(a.landed))
	}
	a.planner.Landed(errs)
	w.proceed()
}

func (w *world) wait() {
	w.guard.Expire(w.now + 1)
	seconds, queues := w.rules.step.Seconds(), w.guard.Queues()
	arrived := w.backlog + w.rules.port.Queues[0].Envelope.Rate*seconds
	served := min(arrived, float64(queues[0].Weight)*seconds)
	w.backlog, w.sent[0], w.sent[1] = arrived-served, w.sent[0]+served, w.sent[1]+float64(queues[1].Weight)*seconds
	w.now += w.rules.step
}

type event struct {
	name string
	do   func(*world)
}

// events lists all that can happen next.
func (w *world) events() (all []event) {
	a := w.agent
	add := func(possible bool, name string, do func(*world)) {
		if possible {
			all = append(all, event{name, do})
		}
	}
	add(w.now < warmUp+w.rules.horizon+silence, "wait", (*world).wait)
	if w.now >= warmUp+w.rules.horizon {
		return all
	}
	due, armed := w.guard.Due()
	add(armed && due <= w.now+1, "expire", func(w *world) { w.guard.Expire(w.now + 1) })
	add(len(a.inbox) == 0, "sample", (*world).sample)
	add(a.phase == idle && w.now >= a.next, "starve", func(w *world) { w.decide(0) })
	add(a.phase == idle && w.now >= a.next, "feed", func(w *world) { w.decide(1) })
	add(a.phase == ready, "proceed", (*world).proceed)
	add(!w.takenOver, "take over", func(w *world) { w.connect(); w.takenOver = true })
	if a.phase == inFlight {
		for i, landed := range a.landed {
			add(!landed && a.err == nil, fmt.Sprint("land ", i), func(w *world) { w.land(i) })
		}
		add(a.err != nil || !slices.Contains(a.landed, false), "reply", (*world).reply)
		add(a.err == nil, "lose", func(w *world) { w.agent.err = errLost; w.reply() })
	}
	return all
}

// broken names a promise that is, or is empty.
func (w *world) broken() string {
	port, queues := w.rules.port, w.guard.Queues()
	switch video := &port.Queues[0]; {
	case w.backlog+video.Envelope.Burst+video.Allowance > video.QMax+1e-6:
		return "video's cap"
	case float64(queues[1].Weight) < port.Queues[1].Floor*port.Rate:
		return "bulk's floor"
	case float64(queues[0].Weight+queues[1].Weight) > port.Rate:
		return "the port's rate"
	}
	return ""
}
