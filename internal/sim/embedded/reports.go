package embedded

import (
	"time"

	"github.com/p4cert/p4cert/internal/format/intreport"
	"github.com/p4cert/p4cert/internal/sim/embedded/p4store"
	"github.com/p4cert/p4cert/queue"
)

// These are as in p4src.
const (
	cpuPort       = queue.MaxPort + 1
	reportSession = 500
)

// reporter is the pipeline's INT state.
type reporter struct {
	ports    [queue.MaxPort + 1]*reportedPort // nil where int_config has no entry
	toWire   map[int]bool                     // the ports in int_collector
	sequence uint32
}

type reportedPort struct {
	node       uint32
	interval   time.Duration
	reportPort int
	reportedAt [queue.MaxClasses]time.Duration
}

// SetCollector gives a switch somewhere to send the reports that don't go to
// its CPU port. The addresses in int_collector lie inside the simulated network,
// and nothing is ever sent to them. collect runs with the switches locked, must not
// block, and may keep the report.
func (l *Switches) SetCollector(name string, collect func(report []byte)) error {
	d, err := l.device(name)
	if err != nil {
		return err
	}
	defer l.lock()()
	d.collect = collect
	return nil
}

func (p *pipeline) writeINTConfig(r p4store.Row) {
	port := r.Key("port")
	if port > queue.MaxPort {
		return
	}
	p.reporter.ports[port] = nil
	if !r.Deleted {
		p.reporter.ports[port] = &reportedPort{
			node: uint32(r.Param("node")), interval: time.Duration(r.Param("interval_us")) * time.Microsecond,
			reportPort: int(r.Param("report_port")),
		}
		p.sw.Watch(p.reportArrival)
	}
}

func (p *pipeline) writeINTCollector(r p4store.Row) {
	p.reporter.toWire[int(r.Key("port"))] = !r.Deleted
}

// reportArrival reports a packet's queue, at most once an interval.
func (p *pipeline) reportArrival(id queue.ID, ingress int) {
	if id.Port > queue.MaxPort {
		return
	}
	port := p.reporter.ports[id.Port]
	if port == nil || p.all.net.Now()-port.reportedAt[id.Class] < port.interval {
		return
	}
	// Like the pipeline, this needs its clone session to get anywhere.
	var to []int
	for _, replica := range p.store.CloneSession(reportSession).GetReplicas() {
		to = append(to, int(replica.GetEgressPort()))
	}
	p.report(id, ingress, to...)
}

// reportAsked answers the controller's request, which is how an idle queue is
// seen. Half an interval is enough, so that jitter doesn't cost every other one.
func (p *pipeline) reportAsked(id queue.ID) {
	port := p.reporter.ports[id.Port]
	if port != nil && p.all.net.Now()-port.reportedAt[id.Class] >= port.interval/2 {
		p.report(id, cpuPort, port.reportPort)
	}
}

func (p *pipeline) report(id queue.ID, ingress int, to ...int) {
	port, r := p.reporter.ports[id.Port], p.read(id)
	port.reportedAt[id.Class], r.label = r.at, p.reporter.sequence
	p.reporter.sequence++
	r, ok := p.deliver(byReport, r)
	if !ok {
		return
	}
	report := intreport.QueueReport{
		Sequence: r.label, Node: port.node, IngressPort: uint16(ingress), EgressPort: uint16(id.Port), Queue: uint8(id.Class),
		Depth: r.Depth, DepthUnknown: !p.showsDepth(id), Time: r.at, Admitted: r.Admitted.Bytes, TailDropped: r.TailDropped.Bytes,
		Alarms: r.Alarms, CountsDebt: r.CountsDebt,
	}
	for _, out := range to {
		if out == cpuPort {
			p.packetIn(kindReport, report.Append(nil))
		} else if p.reporter.toWire[out] && p.collect != nil {
			p.collect(report.Append(nil))
		}
	}
}
