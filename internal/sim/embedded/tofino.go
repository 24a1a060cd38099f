package embedded

import (
	"fmt"
	"maps"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/target/bfrt"
	"github.com/p4cert/p4cert/queue"
)

// trafficManager models the tables of a Tofino's traffic manager. On such a
// switch they alone drive the queues: queue_weight is only stored, and
// hold-safe is left to the adapter. Priorities, guaranteed rates, shared pools
// and rates in packets are not modelled, and are refused.
type trafficManager struct {
	*tofino.Chip
	sw     *dataplane.Switch
	queues map[queue.ID]map[string]bfrt.Values // by table
}

const (
	defaultBufferCells = 256
	defaultShaperBurst = 16 << 10
)

// reset returns to a chip's defaults, as loading a program does.
func (m *trafficManager) reset() {
	m.queues = map[queue.ID]map[string]bfrt.Values{}
	for id := range m.sw.Queues() {
		portKbps := uint64(m.sw.Config().Port(id.Port).Rate / queue.RateStep)
		m.queues[id] = map[string]bfrt.Values{
			bfrt.BufferTable: {"guaranteed_cells": uint64(defaultBufferCells), "tail_drop_enable": true},
			bfrt.ShaperTable: {"unit": "BPS", "provisioning": "UPPER", "max_rate": portKbps, "max_burst_size": uint64(defaultShaperBurst)},
			bfrt.ScheduleTable: {
				"dwrr_weight": uint64(tofino.MaxWeight), "max_priority": "7",
				"min_rate_enable": false, "max_rate_enable": false, "scheduling_enable": true,
			},
		}
	}
	for _, port := range m.sw.Config().Certified() {
		m.apply(port.Number)
	}
}

// apply carries a port's tables into its queues. Weights are only ratios.
func (m *trafficManager) apply(port int) {
	rate := m.sw.Config().Port(port).Rate
	var sum uint64
	for id := (queue.ID{Port: port}); m.queues[id] != nil; id.Class++ {
		sum += m.queues[id][bfrt.ScheduleTable].Number("dwrr_weight")
	}
	for id := (queue.ID{Port: port}); m.queues[id] != nil; id.Class++ {
		tables := m.queues[id]
		schedule, shaper := tables[bfrt.ScheduleTable], tables[bfrt.ShaperTable]
		weight, ceiling := rate*float64(schedule.Number("dwrr_weight"))/float64(max(1, sum)), int64(rate)
		if schedule["scheduling_enable"] == false {
			ceiling = 0
		} else if schedule["max_rate_enable"] == true {
			ceiling = int64(shaper.Number("max_rate")) * queue.RateStep
		}
		buffer := int64(tables[bfrt.BufferTable].Number("guaranteed_cells")) * int64(m.Cell)
		// Neither can fail: the queue exists, and no value is negative.
		rank, _ := tofino.Rank(schedule["max_priority"])
		_ = m.sw.Configure(plan.QueueSpec{ID: id, Limit: buffer, Rank: rank, Burst: int64(shaper.Number("max_burst_size"))})
		_ = m.sw.SetWeight(id, int64(weight), ceiling)
	}
}

// portQueues is how many queues each port has: an equal part of its group's.
func (m *trafficManager) portQueues() int { return m.GroupQueues / m.GroupPorts }

func (m *trafficManager) queueAt(pipe uint32, key bfrt.Values) (queue.ID, error) {
	group, number := int(key.Number("pg_id")), int(key.Number("pg_queue"))
	local := group*m.GroupPorts + number/m.portQueues()
	id := queue.ID{Port: int(pipe)<<7 + local, Class: number % m.portQueues()}
	if local >= tofino.PipePorts || number >= m.GroupQueues || m.queues[id] == nil {
		return id, fmt.Errorf("pipe %d has no queue %d in use in port group %d", pipe, number, group)
	}
	return id, nil
}

// queueTable returns the name under which a queue's settings keep a table, if they do.
func queueTable(t *bfrt.Table) (string, bool) {
	for _, name := range []string{bfrt.BufferTable, bfrt.ScheduleTable, bfrt.ShaperTable} {
		if t.Is(name) {
			return name, true
		}
	}
	return "", false
}

func (m *trafficManager) write(t *bfrt.Table, pipe uint32, e bfrt.Entry) error {
	name, ok := queueTable(t)
	if !ok {
		return fmt.Errorf("writes to %s are not modelled", t.Name)
	}
	id, err := m.queueAt(pipe, e.Key)
	if err != nil {
		return err
	}
	held := maps.Clone(m.queues[id][name])
	maps.Copy(held, e.Data)
	_, ranked := tofino.Rank(held["max_priority"])
	switch {
	case held.Number("dwrr_weight") > tofino.MaxWeight:
		return fmt.Errorf("dwrr_weight is above %d", tofino.MaxWeight)
	case name == bfrt.ScheduleTable && (held["min_rate_enable"] == true || !ranked),
		name == bfrt.BufferTable && (e.Action != "buffer_only" || held["tail_drop_enable"] == false),
		name == bfrt.ShaperTable && (held["unit"] != "BPS" || held["provisioning"] != "LOWER"):
		return fmt.Errorf("these settings of %s are not modelled", t.Name)
	case name == bfrt.ShaperTable:
		held["max_rate"] = uint64(m.ShaperRate(int64(held.Number("max_rate"))*queue.RateStep) / queue.RateStep)
		held["max_burst_size"] = uint64(m.ShaperBurst(int64(held.Number("max_burst_size"))))
	}
	m.queues[id][name] = held
	m.apply(id.Port)
	return nil
}

func (m *trafficManager) read(t *bfrt.Table, pipe uint32, key bfrt.Values) (bfrt.Values, error) {
	switch {
	case t.Is(bfrt.ChipTable):
		return bfrt.Values{"cell_size_bytes": uint64(m.Cell), "total_cells": uint64(m.Cells)}, nil
	case t.Is(bfrt.PortTable) || t.Is(bfrt.PortScheduleTable):
		return m.readPort(t, int(key.Number("dev_port")))
	case t.Is(bfrt.SentCounter):
		sent := m.sw.Counters(queueAt(int64(key.Number(bfrt.CounterIndex)))).Sent
		return bfrt.Values{bfrt.CounterBytes: sent.Bytes + sent.Packets*tofino.Checksum, bfrt.CounterPackets: sent.Packets}, nil
	}
	name, stored := queueTable(t)
	if !stored && !t.Is(bfrt.QueueCounterTable) {
		return nil, fmt.Errorf("reads of %s are not modelled", t.Name)
	}
	id, err := m.queueAt(pipe, key)
	if err != nil || stored {
		return m.queues[id][name], err
	}
	now, peak := m.sw.Occupancy(id)
	return bfrt.Values{
		"usage_cells": now / uint64(m.Cell), "watermark_cells": peak / uint64(m.Cell),
		"drop_count_packets": m.sw.Counters(id).TailDropped.Packets,
	}, nil
}

func (m *trafficManager) readPort(t *bfrt.Table, number int) (bfrt.Values, error) {
	_, local := tofino.Pipe(number)
	if local >= tofino.PipePorts || number > queue.MaxPort {
		return nil, fmt.Errorf("there is no device port %d", number)
	}
	if t.Is(bfrt.PortScheduleTable) {
		return bfrt.Values{"scheduling_speed": m.speed(number)}, nil
	}
	// Queue ids beyond the port's queues wrap around.
	physical := make([]uint32, m.GroupQueues)
	for qid := range physical {
		physical[qid] = uint32(local%m.GroupPorts*m.portQueues() + qid%m.portQueues())
	}
	return bfrt.Values{"pg_id": uint64(local / m.GroupPorts), "egress_qid_queues": physical}, nil
}

// speed names the chip's slowest speed that carries a port's rate, or else its fastest.
func (m *trafficManager) speed(number int) string {
	port := m.sw.Config().Port(number)
	if port == nil {
		return "BF_SPEED_NONE"
	}
	var gigabits int
	for _, gigabits = range m.Speeds {
		if float64(gigabits)*1e9/8 >= port.Rate {
			break
		}
	}
	return fmt.Sprintf("BF_SPEED_%dG", gigabits)
}

// roundMeter gives a meter the values that a Tofino would hold.
func roundMeter(c *p4v1.MeterConfig) *p4v1.MeterConfig {
	round := func(f func(int64) int64, x int64) int64 { // -1 stays
		return min(x, f(max(0, x)))
	}
	return &p4v1.MeterConfig{
		Cir: round(tofino.MeterRate, c.GetCir()), Cburst: round(tofino.MeterBurst, c.GetCburst()),
		Pir: round(tofino.MeterRate, c.GetPir()), Pburst: round(tofino.MeterBurst, c.GetPburst()),
	}
}
