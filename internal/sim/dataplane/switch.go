package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/queue"
)

const (
	// Ports is how many port numbers a switch has, linked or not.
	Ports      = queue.MaxPort + 3
	dscpValues = 64
)

// Switch is one switch of a Network. Its writes take effect at the network's
// present time. Set, SetWeight and SetMeter count as heartbeats.
type Switch struct {
	net    *Network
	config *config.Switch
	framing
	ports     [Ports]*port // made on first use
	scheduled []*port      // the ports with queues, in ascending order

	tables
	watch func(id queue.ID, ingress int)

	guard   *holdsafe.Guard
	silence timer
	// writing says that a batch is landing, and neglected that hold-safe is not applied.
	writing, neglected bool
}

func newSwitch(n *Network, c *config.Switch) *Switch {
	s := &Switch{net: n, config: c, framing: framingOf(c)}
	s.empty()
	s.silence.fire = s.holdSafe
	specs := map[queue.ID]plan.QueueSpec{}
	for _, spec := range n.spec.Queues[c.Name] {
		specs[spec.ID] = spec
	}
	for _, pc := range c.Ports {
		if pc.Rate > 0 {
			s.addQueues(pc, specs)
		}
	}
	s.SetSilence(c.Silence)
	s.watchLimits()
	return s
}

func (s *Switch) addQueues(c *config.Port, specs map[queue.ID]plan.QueueSpec) {
	pt := s.port(c.Number)
	pt.speed, pt.largest, pt.timer.fire = c.Rate, s.largestPacket(c), pt.wake
	pt.queues = make([]classQueue, len(s.net.spec.Topology.Classes))
	for class := range pt.queues {
		id := queue.ID{Port: c.Number, Class: class}
		spec, ok := specs[id]
		if !ok {
			steps := int64(c.Rate) / queue.RateStep
			spec.HoldSafe.Weight = steps / int64(len(pt.queues)) * queue.RateStep
			spec.HoldSafe.Ceiling = steps * queue.RateStep
		}
		spec.ID, spec.Limit = id, cmp.Or(spec.Limit, int64(c.Buffer), DefaultBuffer)
		pt.queues[class] = classQueue{
			id: id, spec: spec,
			counters: &pt.cells[class].Counters,
			record:   truth.NewQueue(plan.Promise{}, truth.Ledger{Tick: time.Second}),
		}
		if j := s.net.spec.Judge; j != nil {
			pt.queues[class].record = j.Of(s.config).Queues[id]
		}
	}
	pt.reset()
	s.scheduled = append(s.scheduled, pt)
}

func (s *Switch) port(number int) *port {
	if s.ports[number] == nil {
		s.ports[number] = &port{sw: s, number: number, host: noHost}
		if s.config.Target.IsTofino() {
			s.ports[number].pipe, _ = tofino.Pipe(number)
		}
	}
	return s.ports[number]
}

func checkPort(number int) error {
	if number < 0 || number >= Ports {
		return fmt.Errorf("port %d is outside 0 to %d", number, Ports-1)
	}
	return nil
}

func inRange(id queue.ID) bool {
	return id.Port >= 0 && id.Port < Ports && id.Class >= 0 && id.Class < queue.MaxClasses
}

// cell returns the state of id, or nil if its port has never been used.
func (s *Switch) cell(id queue.ID) *cell {
	if !inRange(id) || s.ports[id.Port] == nil {
		return nil
	}
	return &s.ports[id.Port].cells[id.Class]
}

func (s *Switch) queue(id queue.ID) (*classQueue, error) {
	if !s.HasQueue(id) {
		return nil, fmt.Errorf("switch %s has no queue at %v", s.config.Name, id)
	}
	return &s.ports[id.Port].queues[id.Class], nil
}

// Config returns the switch's part of the topology.
func (s *Switch) Config() *config.Switch { return s.config }

// HasQueue reports whether id is a class of the topology on a port with a rate.
func (s *Switch) HasQueue(id queue.ID) bool {
	return s.cell(id) != nil && id.Class < len(s.ports[id.Port].queues)
}

// Set applies a setting. It writes, and so refills, only meters that changed.
func (s *Switch) Set(id queue.ID, to queue.Setting) error {
	if err := s.SetWeight(id, to.Weight, to.Ceiling); err != nil {
		return err
	}
	return errors.Join(s.UpdateMeter(ContractMeter, id, to.Contract), s.UpdateMeter(ShedMeter, id, to.Shed))
}

// UpdateMeter is SetMeter, unless the meter holds m already.
func (s *Switch) UpdateMeter(kind MeterKind, id queue.ID, m queue.Meter) error {
	if s.Meter(kind, id) == m {
		return nil
	}
	return s.SetMeter(kind, id, m)
}

// SetWeight gives a queue its weight and its ceiling. At weight zero it sends
// only when no other queue can, and at ceiling zero it sends nothing.
func (s *Switch) SetWeight(id queue.ID, weight, ceiling int64) error {
	if weight < 0 || ceiling < 0 {
		return fmt.Errorf("%v: weight %d or ceiling %d is negative", id, weight, ceiling)
	}
	return s.SetRates(id, &holdsafe.Rates{Weight: weight, Ceiling: ceiling})
}

// SetRates is SetWeight, or with nil returns the queue to hold-safe.
func (s *Switch) SetRates(id queue.ID, r *holdsafe.Rates) error {
	q, err := s.queue(id)
	if err != nil {
		return err
	}
	if s.Heartbeat(); s.guard.Weighing() {
		s.followGuard()
		s.Heartbeat()
	}
	pt := s.ports[id.Port]
	pt.accrue()
	pt.setRates(q, s.guard.SetRates(id, r))
	pt.serve()
	return nil
}

// SetMeter writes a meter of any port and class, and refills it.
func (s *Switch) SetMeter(kind MeterKind, id queue.ID, m queue.Meter) error {
	if !inRange(id) {
		return fmt.Errorf("switch %s has no meter at %v", s.config.Name, id)
	}
	s.Heartbeat()
	s.port(id.Port).cells[id.Class].meters[kind].write(s.net.now, m)
	if kind == ShedMeter {
		s.guard.SetShedding(id, m.Set)
	}
	return nil
}

// Meter returns a meter's configuration.
func (s *Switch) Meter(kind MeterKind, id queue.ID) queue.Meter {
	if c := s.cell(id); c != nil {
		return c.meters[kind].config
	}
	return queue.Meter{}
}

// Setting returns what is in force for a queue, or zero if there is no such queue.
func (s *Switch) Setting(id queue.ID) queue.Setting {
	q, err := s.queue(id)
	if err != nil {
		return queue.Setting{}
	}
	return queue.Setting{
		Weight: int64(q.weight), Ceiling: int64(q.ceiling),
		Contract: s.Meter(ContractMeter, id), Shed: s.Meter(ShedMeter, id),
	}
}

// SetSpeed changes a port's real speed, at once. Zero stops it.
func (s *Switch) SetSpeed(number int, speed float64) error {
	if !s.HasQueue(queue.ID{Port: number}) {
		return fmt.Errorf("port %d of switch %s has no rate", number, s.config.Name)
	}
	if !(speed >= 0) || math.IsInf(speed, 0) {
		return fmt.Errorf("speed %v is negative or not finite", speed)
	}
	pt := s.ports[number]
	pt.accrue()
	pt.setSpeed(speed)
	pt.serve()
	return nil
}

// Watch has f called for each routed packet, once it has joined its queue or
// been dropped, until the switch restarts. f may read the switch, but not write.
func (s *Switch) Watch(f func(id queue.ID, ingress int)) { s.watch = f }

// Restart loses the switch's queued packets, tables, meters and counters.
// The true record goes on.
func (s *Switch) Restart() {
	s.net.timers.stop(&s.silence)
	s.empty()
	s.watch = nil
	s.guard.Reset()
	for _, pt := range s.ports {
		if pt != nil {
			pt.transit, pt.untrusted, pt.cells = false, false, [queue.MaxClasses]cell{}
			pt.reset()
		}
	}
}
