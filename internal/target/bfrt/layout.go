package bfrt

import (
	"context"
	"fmt"
	"slices"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

// layout is where a switch has the planned queues. It holds until the switch
// loads another program.
type layout struct {
	*client
	buffers, schedules, shapers, counters *Table
	// sent is nil while the program has no such counter.
	sent   *Table
	cell   uint64
	queues []*place // ordered by port and class
	places map[queue.ID]*place
}

// place is one queue in the traffic manager.
type place struct {
	id    queue.ID
	port  *plan.Port
	pipe  uint32
	key   Values
	spec  plan.QueueSpec
	cells uint64
	// heldCells is the buffer as it read back once written, which may be rounded.
	heldCells uint64
	// last is its latest reading.
	last sched.Stat
}

func (p *place) in(t *Table, data Values) item {
	return item{table: t, pipe: p.pipe, Entry: Entry{Key: p.key, Data: data}}
}

// survey finds the planned queues and checks that they fit. It writes nothing.
func survey(ctx context.Context, c *client, plans []*plan.Port) (*layout, error) {
	l := &layout{client: c, sent: c.own.Table(SentCounter), places: map[queue.ID]*place{}}
	var chip, ports, portSchedules *Table
	sw := plans[0].Switch
	for name, table := range map[string]**Table{
		ChipTable: &chip, PortTable: &ports, PortScheduleTable: &portSchedules,
		BufferTable: &l.buffers, ScheduleTable: &l.schedules, ShaperTable: &l.shapers, QueueCounterTable: &l.counters,
	} {
		if *table = c.fixed.Table(name); *table == nil {
			return nil, fmt.Errorf("the switch's schema has no table %s; its driver may be too old", name)
		}
	}
	if !chip.Is(tofino.ChipOf(sw.Target).Prefix + "." + ChipTable) {
		return nil, fmt.Errorf("%v: the target is %s, but the switch is another chip: it has table %s", sw.Pos, sw.Target, chip.Name)
	}

	items := []item{{table: chip, pipe: AllPipes}}
	for _, p := range plans {
		port := Entry{Key: Values{"dev_port": uint64(p.Config.Number)}}
		items = append(items, item{ports, AllPipes, port}, item{portSchedules, AllPipes, port})
	}
	data, err := c.read(ctx, items)
	if err != nil {
		return nil, err
	}
	if l.cell = data[0].Number("cell_size_bytes"); l.cell == 0 {
		return nil, fmt.Errorf("%s gives no cell size", chip.Name)
	}
	for i, p := range plans {
		if err := l.addPort(p, data[1+2*i], data[2+2*i]); err != nil {
			return nil, fmt.Errorf("%v: port %d %w", p.Config.Pos, p.Config.Number, err)
		}
	}
	var cells uint64
	for _, q := range l.queues {
		cells += q.cells
		l.places[q.id] = q
	}
	if total := data[0].Number("total_cells"); cells > total {
		return nil, fmt.Errorf("the queues' buffers come to %s, but the chip has %s",
			units.FormatSize(float64(cells*l.cell)), units.FormatSize(float64(total*l.cell)))
	}
	return l, nil
}

func (l *layout) addPort(p *plan.Port, port, schedule Values) error {
	// A port that is not up yet has no speed, and passes.
	var gigabits float64
	speed, _ := schedule["scheduling_speed"].(string)
	if _, err := fmt.Sscanf(speed, "BF_SPEED_%gG", &gigabits); err == nil && p.Rate > gigabits*1e9/8 {
		return fmt.Errorf("runs at %s, below its link's rate of %s", units.FormatRate(gigabits*1e9/8), units.FormatRate(p.Rate))
	}
	// The pipeline gives each packet its class as its queue id.
	physical, _ := port["egress_qid_queues"].([]uint32)
	for class, q := range plan.Specs(p) {
		if class >= len(physical) || slices.Contains(physical[:class], physical[class]) {
			return fmt.Errorf("has no queue of its own for class %s; give it %d queues in tm.port.group", p.Queues[class].Name, len(p.Queues))
		}
		pipe, _ := tofino.Pipe(q.ID.Port)
		l.queues = append(l.queues, &place{
			id: q.ID, spec: q, port: p, pipe: uint32(pipe), cells: (uint64(q.Limit) + l.cell - 1) / l.cell,
			key: Values{"pg_id": port.Number("pg_id"), "pg_queue": uint64(physical[class])},
		})
	}
	return nil
}

// bufferItem reserves the queue's buffer outside any shared pool, so that other
// queues can't take it.
func (l *layout) bufferItem(q *place) item {
	it := q.in(l.buffers, Values{"guaranteed_cells": q.cells, "tail_drop_enable": true})
	it.Action = "buffer_only"
	return it
}

// rates are a queue's weight and ceiling, in bytes per second.
type rates struct{ weight, ceiling int64 }

// rateItems writes the shaper before the switch that turns it on. No queue has a
// guaranteed rate, so ranks and weights alone share the port.
func (l *layout) rateItems(q *place, r rates) []item {
	ceiling := min(r.ceiling, int64(q.port.Rate))
	return []item{
		q.in(l.shapers, Values{
			"unit": "BPS", "provisioning": "LOWER",
			"max_rate":       uint64(ceiling / queue.RateStep), // kbit/s
			"max_burst_size": uint64(max(q.spec.Burst, tofino.Burst(q.port.Rate, q.port.Packet))),
		}),
		q.in(l.schedules, schedule(q, r)),
	}
}

func schedule(q *place, r rates) Values {
	return Values{
		"dwrr_weight":  uint64(tofino.Weight(r.weight, q.port.Rate)),
		"max_priority": tofino.Priority(q.spec.Rank), "min_rate_enable": false, "max_rate_enable": true,
		"scheduling_enable": r.ceiling > 0,
	}
}
