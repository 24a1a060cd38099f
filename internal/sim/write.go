package sim

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
)

var errInjected = errors.New("the write failed")

// writer stands in for the agent's P4Runtime session.
type writer struct {
	tables p4rt.Setup
	// planner belongs to the present connection.
	planner *writes.Planner
	busy    bool
	changes []writes.Change
	results []writes.Result
	// moments says how far into its batch each update lands.
	moments map[writes.Step]time.Duration
}

// install does to a switch what a session does on connecting.
func install(device *dataplane.Switch, tables *p4rt.Setup) {
	// All of it comes from a valid topology, so nothing is refused.
	for _, q := range tables.Queues {
		_ = device.UpdateMeter(dataplane.ContractMeter, q.ID, q.HoldSafe.Contract)
	}
	for _, port := range tables.Ports {
		_ = device.SetTransit(port.Number, port.Transit)
		for class, meter := range port.Ingress {
			_ = device.UpdateMeter(dataplane.IngressMeter, queue.ID{Port: port.Number, Class: class}, meter)
		}
	}
	device.LoadTopologyTables()
}

// connect gives the agent a new connection to its switch.
func (a *Agent) connect() {
	w := &a.writer
	install(a.Switch, &w.tables)
	port := a.plans()[0]
	w.planner = &writes.Planner{Parts: writes.AllParts, Gates: port.FixedLimits}
	if !port.Leases() {
		a.Switch.SetSilence(0)
	} else if w.planner.Silence = port.Switch.Silence; !a.sim.options.Unleased {
		w.planner.Heard(a.sim.Now(), a.sim.Time(), a.sim.Time())
	}
	for _, q := range w.tables.Queues {
		w.planner.Add(q.ID, q.HoldSafe, a.Switch.Setting(q.ID).Weight)
	}
}

// write is one tick's write in progress. Decreases land in the first half of its
// length and increases in the second, each at its own moment.
type write struct {
	*Agent
	control *control.Switch
	planner *writes.Planner
	terms   *writes.Terms
	// began is on the agent's clock, and start on the simulation's.
	began, start, length time.Duration
}

func (a *Agent) write() {
	w := &write{Agent: a, control: a.Control, planner: a.writer.planner, terms: a.Control.Terms(), began: a.now(), length: a.sim.delay(a.sim.options.WriteDelay)}
	a.writer.busy, a.writer.changes = true, a.Control.Changes(a.writer.changes[:0])
	w.whenAwake(w.begin)
}

func (w *write) begin() {
	a, changes := w.Agent, w.writer.changes
	if w.start = a.sim.Now(); a.writer.results == nil {
		a.writer.results, a.writer.moments = make([]writes.Result, len(changes)), map[writes.Step]time.Duration{}
	}
	w.planner.Begin(changes, a.writer.results, w.terms)
	batch, _ := w.planner.Next(a.sim.Time()) // there is at least a heartbeat
	a.writer.moments[heartbeat] = a.sim.upTo(w.length / 2)
	for i := range changes {
		for _, part := range [...]writes.Part{writes.Weight, writes.Contract, writes.Shed} {
			// An unchanged weight draws too, so that a steady proposer meets the same delays as any other.
			if step := (writes.Step{Change: i, Part: part}); part == writes.Weight || w.planner.Planned(step) {
				a.writer.moments[step] = a.sim.upTo(w.length / 2)
			}
		}
	}
	w.send(batch)
}

var heartbeat writes.Step

// send lands a batch, and goes on when its reply has come.
func (w *write) send(batch writes.Batch) {
	wait, sent := w.WriteLag, w.sim.Time()
	if batch.Increases {
		wait += max(0, w.start+w.length/2-w.sim.Now())
	}
	steps := batch.Steps
	if len(steps) == 0 {
		steps = []writes.Step{heartbeat}
	}
	flight := &flight{lease: batch.Lease, left: len(steps)}
	if w.FailingWrites {
		flight.err = errInjected
	}
	for _, step := range steps {
		if flight.err == nil || w.sim.random.IntN(2) == 0 {
			w.sim.After(wait+min(w.writer.moments[step], w.length/2), func() { w.land(flight, step) })
		}
	}
	w.sim.After(wait+w.length/2+w.ReplyLag, func() {
		var errs []error
		if !w.connected() {
			flight.err = errInjected
		}
		if flight.err != nil {
			errs = slices.Repeat([]error{flight.err}, len(steps))
		}
		if batch.Lease != nil && flight.read > 0 {
			w.planner.Heard(flight.read, sent, w.sim.Time())
		}
		w.planner.Landed(errs)
		w.whenAwake(w.next)
	})
}

// flight is a batch on its way. Its first update to land opens its lease, and its last renews it.
type flight struct {
	lease *writes.Lease
	left  int
	err   error
	// read is the switch's clock, for the reply.
	read time.Duration
}

func (w *write) connected() bool { return w.planner == w.writer.planner }

func (w *write) land(f *flight, step writes.Step) {
	if !w.connected() || errors.Is(f.err, writes.ErrStale) {
		return
	}
	f.left, f.read = f.left-1, w.sim.Now()
	err := w.Switch.Write(f.lease, func() bool {
		// The queue exists and the plan's values are in range, so none of these fails.
		switch c := &w.writer.changes[step.Change]; step.Part {
		case writes.Weight:
			_ = w.Switch.SetWeight(c.Queue, c.Setting.Weight, c.Setting.Ceiling)
		case writes.Contract:
			_ = w.Switch.SetMeter(dataplane.ContractMeter, c.Queue, c.Setting.Contract)
		case writes.Shed:
			_ = w.Switch.SetMeter(dataplane.ShedMeter, c.Queue, c.Setting.Shed)
		}
		return f.left == 0 && f.err == nil
	})
	if f.err = cmp.Or(err, f.err); f.lease != nil {
		f.lease.HoldSafe = nil
	}
}

func (w *write) next() {
	if batch, ok := w.planner.Next(w.sim.Time()); ok {
		w.send(batch)
		return
	}
	w.sim.After(max(0, w.start+w.length-w.sim.Now()), func() {
		w.whenAwake(func() {
			w.writer.busy = false
			w.control.Wrote(w.began, w.now(), w.writer.results, w.planner.Receipt())
		})
	})
}

// whenAwake calls do once the agent is not frozen, unless it has been replaced.
func (w *write) whenAwake(do func()) {
	switch {
	case w.control != w.Control:
	case w.Frozen:
		w.sim.After(w.sim.options.Topology.Tick/8, func() { w.whenAwake(do) })
	default:
		do()
	}
}
