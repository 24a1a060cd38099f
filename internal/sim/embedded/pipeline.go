package embedded

import (
	"math"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded/p4store"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/queue"
)

// pipeline is a loaded P4Info. Objects with the names that p4src gives them
// drive the simulated switch. All others are only stored and read back.
type pipeline struct {
	*device
	config   *p4v1.ForwardingPipelineConfig
	store    *p4store.Store
	cpu      cpuHeaders
	reporter reporter
	ranked   ranked
	written  bool
}

// Install loads a pipeline as if another controller had pushed it.
func (l *Switches) Install(name string, config *p4v1.ForwardingPipelineConfig) error {
	d, err := l.device(name)
	if err != nil {
		return err
	}
	defer l.lock()()
	d.commit(config)
	return nil
}

// commit replaces the pipeline, and with it every entry, meter and counter.
func (d *device) commit(config *p4v1.ForwardingPipelineConfig) {
	d.wipe()
	p := &pipeline{device: d, config: config, store: p4store.New(config.GetP4Info()), cpu: findCPUHeaders(config.GetP4Info())}
	p.reporter.toWire = map[int]bool{}
	if d.manager != nil {
		p.store.RoundMeters(roundMeter)
	}
	p.bindTables()
	p.bindMeters()
	p.bindCounters()
	d.pipeline = p
}

// The switch refuses a port or class that it doesn't have. The entry is then
// stored and has no effect, as on BMv2, so the bindings drop those errors.

func (p *pipeline) bindTables() {
	for name, onWrite := range map[string]func(p4store.Row){
		"ipv4_route":    p.routeWriter(4),
		"ipv6_route":    p.routeWriter(16),
		"mac_route":     p.writeBridge,
		"match_class":   p.writeRule,
		"remark":        p.writeRemark,
		"queue_weight":  p.writeWeight,
		"int_config":    p.writeINTConfig,
		"int_collector": p.writeINTCollector,
		"dscp_class":    func(r p4store.Row) { _ = p.sw.SetClass(int(r.Key("dscp")), int(r.Param("class"))) },
		"port_trust":    func(r p4store.Row) { _ = p.sw.SetUntrusted(int(r.Key("port")), !r.Deleted) },
		"port_config":   func(r p4store.Row) { _ = p.sw.SetTransit(int(r.Key("port")), r.Param("transit") == 1) },
	} {
		if t := p.store.Table(name); t != nil {
			t.OnWrite = onWrite
		}
	}
}

func (p *pipeline) writeWeight(r p4store.Row) {
	if p.manager != nil {
		return
	}
	id := queue.ID{Port: int(r.Key("port")), Class: int(r.Key("class"))}
	rates := &holdsafe.Rates{Weight: int64(r.Param("weight")) * queue.RateStep, Ceiling: int64(r.Param("ceiling")) * queue.RateStep}
	if r.Deleted {
		rates = nil
	}
	_ = p.sw.SetRates(id, rates)
}

func queueAt(index int64) queue.ID {
	return queue.ID{Port: int(index / queue.MaxClasses), Class: int(index % queue.MaxClasses)}
}

const shedMeter = "shed_meter"

func (p *pipeline) bindMeters() {
	for name, kind := range map[string]dataplane.MeterKind{
		"control_meter":  dataplane.ControlMeter,
		"ingress_meter":  dataplane.IngressMeter,
		"contract_meter": dataplane.ContractMeter,
		shedMeter:        dataplane.ShedMeter,
	} {
		if m := p.store.Meter(name); m != nil {
			m.OnWrite = func(index int64, c *p4v1.MeterConfig) { _ = p.sw.SetMeter(kind, queueAt(index), meterOf(c)) }
		}
	}
}

func meterOf(c *p4v1.MeterConfig) queue.Meter {
	if c == nil {
		return queue.Meter{}
	}
	bucket := func(rate, burst int64) queue.Bucket { // -1 stands for the most
		return queue.Bucket{Rate: rate & math.MaxInt64, Burst: burst & math.MaxUint32}
	}
	m := queue.Meter{Set: true, Limit: bucket(c.GetPir(), c.GetPburst()), Mark: bucket(c.GetCir(), c.GetCburst())}
	switch m.Mark {
	case m.Limit:
		m.Mark = queue.Bucket{}
	case queue.Bucket{}: // marks everything, which the zero Bucket does not
		m.Mark.Burst = 1
	}
	return m
}

func (p *pipeline) bindCounters() {
	for name, pick := range map[string]func(dataplane.Counters) dataplane.Count{
		"received":     func(c dataplane.Counters) dataplane.Count { return c.Received },
		"offered":      func(c dataplane.Counters) dataplane.Count { return c.Offered },
		"admitted":     func(c dataplane.Counters) dataplane.Count { return c.Admitted },
		"shed":         func(c dataplane.Counters) dataplane.Count { return c.Shed },
		"marked":       func(c dataplane.Counters) dataplane.Count { return c.Marked },
		"tail_dropped": func(c dataplane.Counters) dataplane.Count { return c.TailDropped },
		"over_cap":     func(c dataplane.Counters) dataplane.Count { return c.OverCap },
	} {
		if c := p.store.Counter(name); c != nil {
			c.Totals = func(index int64) (bytes, packets uint64) {
				count := pick(p.sw.Counters(queueAt(index)))
				return count.Bytes, count.Packets
			}
		}
	}
}

// showOpenedMeters has the shed meters that hold-safe has reset read back so.
func (p *pipeline) showOpenedMeters() {
	shed := p.store.Meter(shedMeter)
	for id := range p.sw.Queues() {
		if shed != nil && !p.sw.Meter(dataplane.ShedMeter, id).Set {
			shed.Unset(int64(id.Port*queue.MaxClasses + id.Class))
		}
	}
}
