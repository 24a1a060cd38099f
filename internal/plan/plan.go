// Package plan turns a topology into promises, and into the numbers with which
// a live port keeps them.
//
// Rates are bytes per second and sizes are bytes. docs/live-ports.md derives
// the margins.
package plan

import (
	"cmp"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
)

// Port is the plan for one certified egress port.
type Port struct {
	Switch *config.Switch
	Config *config.Port
	Tick   time.Duration
	// Rate is the capacity and Packet the largest frame.
	Rate, Packet float64
	Frames
	Platform
	// Lenient says that it doesn't fit with the smallest frames, and is planned for large ones.
	Lenient bool
	// Mismatched says that the switch's side set its queues up for another plan.
	Mismatched bool
	// Unmetered says how the switch's program can fill a queue behind its meters' back, if it can.
	Unmetered string
	Queues    []Queue
	// Rows hold the limits on its weights.
	Rows []Row
	// Network and Link are nil in a topology without contracts.
	Network *Network
	Link    *network.Port
	// Policers is nil unless the port has meters only, and so the smaller certificate.
	Policers *Policers
	Topology *config.Topology

	// Vacation is the longest, in seconds, that priority classes can hold up the others' weights.
	Vacation float64

	// ranks is the number of priority classes, and left the rate that they leave.
	ranks int
	left  float64
	// links bounds all that the links which feed the port can carry.
	links Bucket
	// siblings are the switch's certified ports, in ascending order.
	siblings []*Port
}

// Switch plans every certified port of sw.
func Switch(t *config.Topology, sw *config.Switch) []*Port {
	if t.Contracts != nil {
		return newNetwork(t).of(sw)
	}
	return withFallback(func(lenient map[*config.Port]bool) (ports []*Port) {
		for _, port := range sw.Certified() {
			ports = append(ports, (&Port{Lenient: lenient[port]}).fill(t, sw, port, nil))
		}
		join(ports)
		return ports
	})
}

// join completes the plans of one switch's ports.
func join(ports []*Port) {
	for _, p := range ports {
		p.siblings = ports
	}
	divideLimits(ports)
}

// fill plans a port for the inflows of like, which may be nil.
func (p *Port) fill(t *config.Topology, sw *config.Switch, port *config.Port, like []Queue) *Port {
	p.Switch, p.Config, p.Tick, p.Rate, p.Packet, p.Topology = sw, port, t.Tick, port.Rate, float64(t.MaxPacket), t
	p.Unmetered = cmp.Or(p.Unmetered, sw.Unmetered)
	p.Frames = framesOf(p)
	p.Platform = platformOf(p)
	p.Queues = make([]Queue, len(port.Classes))
	copy(p.Queues, like)
	for i := range p.Queues {
		q := &p.Queues[i]
		q.port, q.ID = p, queue.ID{Port: port.Number, Class: i}
	}
	p.size()
	p.planLimits()
	if sw.Policing() {
		p.Policers = newPolicers(p)
	}
	return p
}

// Changed plans a copy of the port that change has edited. Its inflows, and what
// other ports reserve of a shared limit, stay as they are.
func (p *Port) Changed(change func(*config.Port)) *Port {
	port := *p.Config
	port.Classes = slices.Clone(port.Classes)
	change(&port)
	changed := (&Port{Network: p.Network, Link: p.Link, Lenient: p.Lenient, Mismatched: p.Mismatched, Unmetered: p.Unmetered, links: p.links, siblings: p.siblings}).fill(p.Topology, p.Switch, &port, p.Queues)
	for r := range changed.Rows {
		changed.Rows[r].Elsewhere = p.Rows[r].Elsewhere
	}
	return changed
}

// Installed is how the switch's side has set a queue up: its port, class, limit and shaper's bucket.
type Installed [4]int64

// Installs lists what specs set up.
func Installs(specs []QueueSpec) (all []Installed) {
	for _, s := range specs {
		all = append(all, Installed{int64(s.ID.Port), int64(s.ID.Class), s.Limit, s.Burst})
	}
	return all
}

// On returns p if the queues that are installed suit it. Otherwise it returns a plan
// that counts on none of their limits, and whose promises are watched.
func (p *Port) On(installed []Installed) *Port {
	suited := 0
	for _, in := range installed {
		if class := int(in[1]); int(in[0]) == p.Config.Number && class >= 0 && class < len(p.Queues) {
			q, limit := &p.Queues[class], float64(in[2])
			if in[3] == int64(q.bucket) && (in[2] == int64(q.Buffer) || !q.Overflows() && limit >= q.LeastBuffer()) {
				suited++
			}
		}
	}
	if suited == len(p.Queues) || !p.Leases() {
		return p
	}
	mismatched := *p
	mismatched.Mismatched = true
	return mismatched.Changed(func(*config.Port) {})
}

// Under returns the plan for p in a program that has these unmetered ways into its queues.
func (p *Port) Under(unmetered string) *Port {
	if unmetered == p.Unmetered {
		return p
	}
	under := *p
	under.Unmetered = unmetered
	return under.Changed(func(*config.Port) {})
}
