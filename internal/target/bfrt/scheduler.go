// Package bfrt drives a Tofino's traffic manager over BF Runtime, as the
// adapter's scheduler. Every id comes from the schema that the switch sends.
package bfrt

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

// trialReadings is how often New tries for a reading that is quick enough.
const trialReadings = 20

var errNoCounter = errors.New("the switch's program has no counter named " + SentCounter + ", so the queues' service can't be seen")

// Scheduler is a sched.Scheduler for one Tofino. Loading a program resets the
// traffic manager; the Scheduler notices at its next reading, and sets it again.
type Scheduler struct {
	ctx    context.Context
	conn   grpc.ClientConnInterface
	device uint32
	log    *zap.Logger

	mu     sync.Mutex
	plans  []*plan.Port
	wanted map[queue.ID]rates
	layout *layout // nil once the switch may no longer match it
	turn   int     // counts readings, each of which checks one queue's settings
	// installs counts the times that the queues were set up.
	installs uint64
}

// New gives the planned queues their buffers and their hold-safe weights. It
// writes nothing unless the switch can hold them all, and can be read quickly
// enough. The Scheduler works until ctx ends. log may be nil.
func New(ctx context.Context, conn grpc.ClientConnInterface, device uint32, plans []*plan.Port, log *zap.Logger) (*Scheduler, error) {
	if log == nil {
		log = zap.NewNop()
	}
	s := &Scheduler{ctx: ctx, conn: conn, device: device, log: log}
	l, err := s.try(plans)
	if err == nil {
		err = s.adopt(plans, l)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Prepare checks other plans as New does, and writes nothing. Commit then puts
// them in force at hold-safe, in place. A queue that they lack stays as it is.
func (s *Scheduler) Prepare(plans []*plan.Port) (commit func(), err error) {
	l, err := s.try(plans)
	if err != nil {
		return nil, err
	}
	return func() {
		if err := s.adopt(plans, l); err != nil { // the next call tries again
			s.log.Error("the new topology is not in the traffic manager yet", zap.Error(err))
		}
	}, nil
}

func (s *Scheduler) try(plans []*plan.Port) (*layout, error) {
	if len(plans) == 0 || !plans[0].Switch.Target.IsTofino() {
		return nil, errors.New("the switch is not a Tofino with a link that has a rate")
	}
	l, err := s.survey(plans)
	if err != nil {
		return nil, err
	}
	return l, s.checkPace(l, plans[0])
}

func (s *Scheduler) adopt(plans []*plan.Port, l *layout) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.plans, s.layout, s.wanted = plans, nil, map[queue.ID]rates{}
	for _, q := range plan.Specs(plans...) {
		s.wanted[q.ID] = rates{q.HoldSafe.Weight, q.HoldSafe.Ceiling}
	}
	return s.install(l)
}

func (s *Scheduler) survey(plans []*plan.Port) (*layout, error) {
	c, err := newClient(s.ctx, s.conn, s.device)
	if err != nil {
		return nil, err
	}
	return survey(s.ctx, c, plans)
}

func (s *Scheduler) checkPace(l *layout, port *plan.Port) error {
	items, quickest := l.counterItems(), time.Duration(1<<62)
	for range trialReadings {
		start := time.Now()
		if _, err := l.read(s.ctx, items); err != nil {
			return err
		}
		if quickest = min(quickest, time.Since(start)); quickest <= port.ReadSpan {
			return nil
		}
	}
	sw := port.Switch
	return fmt.Errorf("%v: reading %d queues takes %s, more than half the sample interval of %s; lengthen the tick or sample_interval",
		sw.Pos, len(l.queues), units.FormatDuration(quickest), units.FormatDuration(sw.SampleInterval))
}

// install writes every queue's buffer and rates, and adopts the layout.
func (s *Scheduler) install(l *layout) error {
	var writes, reads []item
	for _, q := range l.queues {
		writes = append(append(writes, l.bufferItem(q)), l.rateItems(q, s.wanted[q.id])...)
		reads = append(reads, q.in(l.buffers, nil))
	}
	if err := l.write(s.ctx, writes); err != nil {
		return err
	}
	held, err := l.read(s.ctx, reads)
	if err != nil {
		return err
	}
	for i, q := range l.queues {
		q.heldCells = held[i].Number("guaranteed_cells")
	}
	s.layout = l
	s.installs++
	return nil
}

// attempt runs f, and once more after setting the switch up afresh if it fails.
func (s *Scheduler) attempt(f func(*layout) error) error {
	if s.layout != nil {
		err := f(s.layout)
		if err == nil || s.ctx.Err() != nil {
			return err
		}
		if !errors.Is(err, errNoCounter) { // only the schema can tell whether a program has come
			s.log.Warn("setting the traffic manager up again", zap.Error(err))
		}
		s.layout = nil
	}
	l, err := s.survey(s.plans)
	if err == nil {
		err = s.install(l)
	}
	if err == nil {
		err = f(l)
	}
	if err != nil {
		s.layout = nil
	}
	return err
}

// SetWeight sets a queue's round-robin weight and its shaper. The weight is
// exact on the plan's grid, and rounds down elsewhere.
func (s *Scheduler) SetWeight(id queue.ID, weight, ceiling int64) error {
	return s.SetWeights([]sched.Change{{Queue: id, Weight: weight, Ceiling: ceiling}})
}

// SetWeights is SetWeight for many queues, in one request.
func (s *Scheduler) SetWeights(changes []sched.Change) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range changes {
		if _, ok := s.wanted[c.Queue]; !ok {
			return fmt.Errorf("there is no queue at %v", c.Queue)
		}
		if c.Weight < 0 || c.Ceiling < 0 {
			return fmt.Errorf("%v: weight %d or ceiling %d is negative", c.Queue, c.Weight, c.Ceiling)
		}
	}
	for _, c := range changes {
		s.wanted[c.Queue] = rates{c.Weight, c.Ceiling}
	}
	return s.attempt(func(l *layout) error {
		var items []item
		for _, c := range changes {
			items = append(items, l.rateItems(l.places[c.Queue], rates{c.Weight, c.Ceiling})...)
		}
		return l.write(s.ctx, items)
	})
}

// counterItems reads each queue's depth, followed by what it has sent.
func (l *layout) counterItems() (items []item) {
	for _, q := range l.queues {
		items = append(items, q.in(l.counters, nil))
		if l.sent != nil {
			index := uint64(q.id.Port*queue.MaxClasses + q.id.Class)
			items = append(items, item{l.sent, AllPipes, Entry{Key: Values{CounterIndex: index}}})
		}
	}
	return items
}

// Stats reads every queue. Depths are whole cells and drops count as largest
// packets, so neither understates. The counters were read within the plan's
// ReadSpan before At; a reading that took longer is left out.
func (s *Scheduler) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.attempt(func(l *layout) error {
		if l.sent == nil {
			return errNoCounter
		}
		s.turn++
		checked := l.queues[s.turn%len(l.queues)]
		items := append(l.counterItems(), checked.in(l.schedules, nil), checked.in(l.buffers, nil))
		start := time.Now()
		data, err := l.read(s.ctx, items)
		end := time.Now()
		if err != nil {
			return err
		}
		if err := s.checkHeld(checked, data[len(data)-2], data[len(data)-1]); err != nil {
			return err
		}
		if took := end.Sub(start); took > s.plans[0].ReadSpan {
			s.log.Debug("left out a slow reading", zap.Duration("took", took))
			return nil
		}
		dst, err = l.appendStats(dst, data, end, s.installs-1)
		return err
	})
	return dst, err
}

// checkHeld compares only fields that read back exactly. A shaper's don't.
func (s *Scheduler) checkHeld(q *place, held, buffer Values) error {
	want := schedule(q, s.wanted[q.id])
	for _, name := range []string{"dwrr_weight", "max_priority", "max_rate_enable", "min_rate_enable", "scheduling_enable"} {
		if held[name] != want[name] {
			return fmt.Errorf("%v has %s %v, not %v", q.id, name, held[name], want[name])
		}
	}
	if cells := buffer.Number("guaranteed_cells"); cells != q.heldCells {
		return fmt.Errorf("%v has a buffer of %d cells, not %d", q.id, cells, q.heldCells)
	}
	return nil
}

func (l *layout) appendStats(dst []sched.Stat, data []Values, at time.Time, rebuilds uint64) ([]sched.Stat, error) {
	before := len(dst)
	for i, q := range l.queues {
		counters, sent := data[2*i], data[2*i+1]
		// A missing field must never read as an empty queue.
		if counters["usage_cells"] == nil || sent[CounterBytes] == nil || sent[CounterPackets] == nil {
			return dst[:before], fmt.Errorf("the reading of %v lacks its depth, or its bytes and packets sent", q.id)
		}
		packets, drops := sent.Number(CounterPackets), counters.Number("drop_count_packets")
		stat := sched.Stat{
			Queue: q.id, At: at, Rebuilds: rebuilds,
			Depth: counters.Number("usage_cells") * l.cell, Peak: counters.Number("watermark_cells") * l.cell,
			SentBytes: sent.Number(CounterBytes) - packets*tofino.Checksum, SentPackets: packets,
			DroppedBytes: drops * uint64(q.port.Packet), DroppedPackets: drops,
			Alarms: q.last.Alarms, CountsDebt: q.port.FrameAssumption() != "",
		}
		// The chip counts no debt, but frames smaller than planned are sure to run one up.
		if q.port.Queues[q.id.Class].FramesTooSmall(float64(stat.SentBytes-q.last.SentBytes), float64(packets-q.last.SentPackets)) {
			stat.Alarms++
		}
		dst, q.last = append(dst, stat), stat
	}
	return dst, nil
}
