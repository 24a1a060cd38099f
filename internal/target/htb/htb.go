// Package htb runs a switch's queues in Linux's hierarchical token bucket.
//
// Each port gets one HTB qdisc. Its root class has the port's rate, and under
// it each traffic class has a leaf with a byte FIFO. Rates are bytes per
// second and sizes are bytes of Ethernet frame.
package htb

import (
	"errors"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
)

// Major is the major number of the qdisc's handle, by which it is known as
// p4cert's. The root class has minor number 1.
const Major = 0x4ce7

// LeafMinor is the minor number of a class's leaf.
func LeafMinor(class int) uint16 { return uint16(0x10 + class) }

// ErrForeignQdisc says that an interface has a qdisc that someone else put there.
var ErrForeignQdisc = errors.New("not p4cert's to replace")

// Spec describes the queues of one switch.
type Spec struct {
	// Ports are in ascending order.
	Ports []Port
	// ClassOfDSCP sorts the IPv4 packets that the pipeline has not tagged. All others join the class of DSCP 0.
	ClassOfDSCP [64]int
	// Packet is the largest frame.
	Packet int
}

// Port is one interface and its queues.
type Port struct {
	// Pos is where the topology has its link.
	Pos       config.Position
	Number    int
	Interface string
	Rate      int64
	// CeilingBurst is the most that a queue may send beyond its ceiling.
	CeilingBurst int64
	// Overhead is what each frame is charged beyond its size.
	Overhead uint16
	// Queues has an entry for each class.
	Queues []plan.QueueSpec
	// Spare is as in sched.Tag.
	Spare int
}

// NewSpec describes a switch's planned ports, starting from the hold-safe action.
func NewSpec(t *config.Topology, plans []*plan.Port) Spec {
	spec := Spec{ClassOfDSCP: t.ClassOfDSCP(), Packet: t.MaxPacket}
	for _, p := range plans {
		spec.Ports = append(spec.Ports, Port{
			Pos: p.Config.Pos, Number: p.Config.Number, Interface: p.Config.Interface,
			Rate: int64(p.Rate), CeilingBurst: int64(p.CeilingBurst()), Overhead: uint16(p.Overhead), Queues: plan.Specs(p), Spare: spare(p),
		})
	}
	return spec
}

// spare is a class whose promises hold whatever arrives. It prefers the default, and then the last.
func spare(p *plan.Port) int {
	found := len(p.Queues)
	for class := range p.Queues {
		if q := &p.Queues[class]; q.Unbounded() && (found == len(p.Queues) || !p.Queues[found].Default) {
			found = class
		}
	}
	return found
}

// SendBuffer is the socket send buffer that a software switch needs. Linux
// charges a queued packet to the socket that sent it, and once that is full
// the switch blocks, holding packets of every class where no queue shows them.
func (s Spec) SendBuffer() int64 {
	// A 64-byte frame is charged about this many times its length.
	const overhead = 16
	var most int64
	for _, port := range s.Ports {
		var total int64
		for _, q := range port.Queues {
			total += q.Limit
		}
		most = max(most, total)
	}
	return min(overhead*most, 1<<30-1)
}
