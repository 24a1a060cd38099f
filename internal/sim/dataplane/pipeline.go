package dataplane

import (
	"time"

	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/queue"
)

// Count is a running total of traffic.
type Count struct{ Bytes, Packets uint64 }

func (c *Count) add(p packet) {
	c.Bytes += uint64(p.size)
	c.Packets += uint64(p.frames)
}

// Counters are the totals of one port and class since the switch last started.
type Counters struct {
	// Received arrived on the port. The rest concern packets that leave by it.
	Received Count
	// Offered passed the ingress meter, and is either Shed or Admitted.
	// Marked is the part of Admitted that was given a congestion mark.
	Offered, Shed, Admitted, Marked Count
	// Admitted is Sent, TailDropped or still queued.
	Sent, TailDropped Count
	// OverCap joined the queue and left its depth above Limits.QMax.
	OverCap Count
	// Alarms counts the times that the queue's debt passed its allowance.
	Alarms uint64
}

// cell is the pipeline's state for one port and class.
type cell struct {
	Counters
	meters [meterKinds]meter
	// dscp is what IP packets leave with, if the cell remarks.
	dscp    marks
	remarks bool
}

// noHost is port.host where the port leads to a switch or to nothing.
const noHost = -1

type port struct {
	sw        *Switch
	number    int
	pipe      int
	peer      *port
	host      int
	transit   bool
	untrusted bool
	cells     [queue.MaxClasses]cell

	// The rest is the scheduler's, and unused where queues is nil.
	queues   []classQueue
	speed    float64
	largest  float64       // the largest packet, on the wire
	timer    timer         // the end of a transmission, or of a shaper's wait
	sending  packet        // has no flow while the link is idle
	sender   *classQueue   // where it came from
	unsent   float64       // what is left of it, while the link is stopped
	early    float64       // nanoseconds by which rounding cut transmissions short
	accrued  time.Duration // when deficits and tokens were last brought up to date
	lastRank int           // that of the queues which share by weight
	urgent   bool          // sending is from an earlier one
	turn     int           // the class that was last served at weight zero
}

// receive takes a packet that arrives on the port through the pipeline.
func (pt *port) receive(p packet) {
	s, f := pt.sw, p.flow
	if int(p.hops) == len(f.steps) {
		f.steps = append(f.steps, step{})
	}
	st := &f.steps[p.hops]
	if m := p.marks &^ congested; st.from != pt || st.version != s.version || st.arriving != m {
		*st = pt.sort(f, m)
	}
	out, class := st.out, int(st.class)
	pt.cells[class].Received.add(p)
	if p.hops++; out == nil || p.hops > maxHops || st.control && pt.cells[class].meters[ControlMeter].execute(s.net.now, pt.pipe, p.size) == red {
		p.drop()
		return
	}
	p.marks = p.marks&congested | st.leaving
	pt.forward(p, out, class)
	if s.watch != nil {
		s.watch(queue.ID{Port: out.number, Class: class}, pt.number)
	}
}

// forward takes a routed packet through the meters to its queue.
func (pt *port) forward(p packet, out *port, class int) {
	now, ingress, egress := pt.sw.net.now, &pt.cells[class], &out.cells[class]

	// A packet that one meter refuses takes no tokens from those after it.
	verdict := ingress.meters[IngressMeter].execute(now, pt.pipe, p.size)
	if verdict == red {
		out.shed(class, p, truth.Policed)
		return
	}
	egress.Offered.add(p)
	if !pt.transit {
		verdict = max(verdict, egress.meters[ContractMeter].execute(now, pt.pipe, p.size))
	}
	fate := truth.Policed
	if verdict != red {
		fate, verdict = truth.Dropped, max(verdict, egress.meters[ShedMeter].execute(now, pt.pipe, p.size))
	}
	if class < len(out.queues) {
		defer func() { out.queues[class].record.Arrived(now, float64(p.size), pt.transit, fate) }()
	}
	if verdict == red {
		egress.Shed.add(p)
		out.shed(class, p, fate)
		return
	}
	egress.Admitted.add(p)
	if verdict == yellow && p.flow.ecn {
		egress.Marked.add(p)
		p.marks |= congested
	}

	switch {
	case out.queues == nil:
		egress.Sent.add(p)
		out.cross(p)
	case class < len(out.queues):
		if out.enqueue(&out.queues[class], p) {
			fate = truth.Queued
		}
	default: // the tables name a class that has no queue
		egress.TailDropped.add(p)
		p.drop()
	}
}

// shed drops a packet that was bound for the port and that a meter refused.
func (pt *port) shed(class int, p packet, fate truth.Fate) {
	if class < len(pt.queues) {
		q := &pt.queues[class]
		if q.shed.add(p); fate == truth.Policed {
			q.policed.add(p)
		}
	}
	p.drop()
}

// cross hands a packet to whatever lies at the link's far end.
func (pt *port) cross(p packet) {
	switch {
	case pt.peer != nil:
		pt.peer.receive(p)
	case p.flow.injected != nil:
		p.flow.injected.leave(pt, p.marks)
	case pt.host == p.flow.to:
		p.deliver(pt.sw.net.now)
	default:
		p.drop()
	}
}
