package dataplane

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/traffic"
)

// maxHops ends a packet that wrong routes send in circles.
const maxHops = 64

type packet struct {
	flow           *Flow
	born, enqueued time.Duration
	size           int32
	frames         uint16 // more than one in a train
	hops           uint8
	marks          marks
}

// Flow is traffic from one host to another. Its packets reach the first
// switch at once, and are ECN-capable if their class is set to mark.
type Flow struct {
	net      *Network
	config   config.Flow
	source   traffic.Generator
	entry    *port
	to       int // the destination's position among the hosts
	dst      netip.Addr
	key      classify.Key // as it is sent
	steps    []step
	injected *injected // nil unless it is one real frame
	ecn      bool
	timer    timer
	started  bool
	start    time.Duration
	frame    int // the largest frame; a longer packet is a train
	size     int // of the packet that timer will send

	sent, delivered, dropped, marked Count
	delay                            truth.Histogram
	record                           *truth.Wait
}

// FlowTruth is what became of a flow's packets.
type FlowTruth struct {
	Flow config.Flow
	// What was Sent is Delivered, Dropped for any cause, or still on its way.
	// Marked is the part of Delivered that carried a congestion mark.
	Sent, Delivered, Dropped, Marked Count
	// Delay runs from host to host, and includes transmission. Packets still
	// on their way count with their age so far.
	Delay *truth.Histogram
}

// LoadTraffic prepares the topology's flows without starting them, so that a
// bad capture is reported early. Later calls do nothing.
func (n *Network) LoadTraffic() error {
	t := n.spec.Topology
	for i := len(n.loaded); i < len(t.Traffic); i++ {
		f, err := n.loadFlow(t.Traffic[i], n.spec.Seed*1_000_003+uint64(i))
		if err != nil {
			return err
		}
		if n.loaded = append(n.loaded, f); n.spec.Judge != nil {
			f.record = n.spec.Judge.Flows[i].Wait
		}
	}
	return nil
}

func (n *Network) loadFlow(c config.Flow, seed uint64) (*Flow, error) {
	t, sent := *n.spec.Topology, c
	frame := cmp.Or(c.Packet, t.MaxPacket)
	length := trainLength(&t, c, frame)
	sent.Packet, t.MaxPacket = frame*length, t.MaxPacket*length
	g, err := traffic.ForFlow(&t, sent, seed)
	if err != nil {
		return nil, err
	}
	f := n.newFlow(c, g)
	if length > 1 {
		f.frame = frame
	}
	rate := c.Rate
	if c.Kind == config.Worst {
		rate = cmp.Or(rate, t.Classes[c.Class].Envelope.Rate)
	}
	n.work += rate / float64(sent.Packet) * float64(len(t.Path(c.From, c.To)))
	return f, nil
}

// Work is how many packets a second the loaded generators offer, counted once
// at each switch on their path. Captures are left out.
func (n *Network) Work() float64 { return n.work }

// StartTraffic starts the topology's flows now, once. It can't fail after
// LoadTraffic has succeeded.
func (n *Network) StartTraffic() error {
	if err := n.LoadTraffic(); err != nil {
		return err
	}
	for _, f := range n.loaded {
		f.begin()
	}
	return nil
}

// StopTraffic stops every flow. Packets on their way travel on.
func (n *Network) StopTraffic() {
	for _, f := range n.flows {
		f.Stop()
	}
}

// AddFlow starts a flow now. c gives its class and hosts, which must be the
// topology's, and g its packets, none longer than the topology's MaxPacket.
// Without a header, it sends UDP with its class's code point.
func (n *Network) AddFlow(c config.Flow, g traffic.Generator) *Flow {
	f := n.newFlow(c, g)
	f.begin()
	return f
}

// Flows returns the flows in the order that they were loaded or added.
func (n *Network) Flows() []*Flow { return n.flows }

func (n *Network) newFlow(c config.Flow, g traffic.Generator) *Flow {
	classes := n.spec.Topology.Classes
	f := &Flow{
		net: n, config: c, source: g, record: new(truth.Wait),
		entry: n.byName[c.From.At.Node].port(c.From.At.Port),
		to:    n.hosts[c.To.Name],
		frame: n.spec.Topology.MaxPacket,
		ecn:   classes[c.Class].ECN,
	}
	h := c.Header
	if h == (config.Header{}) {
		h = config.Header{DSCP: dscpOf(classes, c.Class), Proto: classify.UDP}
	}
	f.key, f.dst = h.Key(c.From, c.To), c.To.IP
	if h.IPv6 {
		f.dst = c.To.IP6
	}
	f.timer.fire = f.send
	n.flows = append(n.flows, f)
	return f
}

// dscpOf returns the class's first code point, or else the lowest unlisted one.
func dscpOf(classes []config.Class, class int) uint8 {
	if own := classes[class].DSCP; len(own) > 0 {
		return own[0]
	}
	for dscp := range uint8(dscpValues) {
		if !slices.ContainsFunc(classes, func(c config.Class) bool { return slices.Contains(c.DSCP, dscp) }) {
			return dscp
		}
	}
	return 0
}

func (f *Flow) begin() {
	if !f.started {
		f.started, f.start = true, f.net.now
		f.plan()
	}
}

func (f *Flow) plan() {
	at, size := f.source.Next()
	if at == traffic.Never {
		f.Stop()
		return
	}
	f.size = size
	f.net.timers.set(&f.timer, max(f.start+at, f.net.now))
}

func (f *Flow) send() {
	p := packet{flow: f, born: f.net.now, size: int32(f.size), frames: 1, marks: marks(f.key.Get(classify.DSCP))}
	if f.size > f.frame {
		// A short train is not cut into frames that Ethernet doesn't have.
		p.frames = uint16(max(1, min((f.size+f.frame-1)/f.frame, f.size/plan.SmallestFrame)))
	}
	f.sent.add(p)
	f.entry.receive(p)
	f.plan()
}

func (p packet) drop() { p.flow.dropped.add(p) }

func (p packet) deliver(now time.Duration) {
	p.flow.delivered.add(p)
	p.flow.delay.Add(now - p.born)
	p.flow.record.Waited(p.born, now)
	if p.marks&congested != 0 {
		p.flow.marked.add(p)
	}
}

// Stop ends the flow for good.
func (f *Flow) Stop() { f.net.timers.stop(&f.timer) }

// Truth returns the flow's record so far. It visits every queued packet.
func (f *Flow) Truth() FlowTruth {
	delay, oldest := f.delay.Clone(), f.net.now
	age := func(p packet) {
		if p.flow == f {
			delay.Add(f.net.now - p.born)
			oldest = min(oldest, p.born)
		}
	}
	for _, s := range f.net.switches {
		for _, p := range s.scheduled {
			age(p.sending)
			for i := range p.queues {
				p.queues[i].packets.each(age)
			}
		}
	}
	f.record.Waited(oldest, f.net.now)
	return FlowTruth{Flow: f.config, Sent: f.sent, Delivered: f.delivered, Dropped: f.dropped, Marked: f.marked, Delay: delay}
}
