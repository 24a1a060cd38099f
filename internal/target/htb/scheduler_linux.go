package htb

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// Scheduler is a set of HTB qdiscs. It implements sched.Scheduler.
type Scheduler struct {
	spec  Spec
	ports []*port
	// Writes and readings have a socket each, so that neither waits for the other.
	writer *netlink.Handle

	reading sync.Mutex
	reader  *netlink.Handle
	speeds  *linkSpeeds
}

// Open installs the queues in the calling thread's network namespace, where
// they stay whichever thread uses them. It replaces only an interface's default
// qdisc, or one that a Scheduler left behind. On an error it leaves nothing.
func Open(spec Spec) (_ *Scheduler, err error) {
	s := &Scheduler{spec: spec}
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	for _, handle := range []**netlink.Handle{&s.writer, &s.reader} {
		if *handle, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return nil, fmt.Errorf("opening netlink: %w", err)
		}
	}
	if s.speeds, err = openLinkSpeeds(); err != nil {
		return nil, fmt.Errorf("opening a socket for ethtool: %w", err)
	}
	for _, config := range spec.Ports {
		p := &port{Port: config, totals: make([]totals, len(config.Queues))}
		s.ports = append(s.ports, p)
		if err := s.install(p); err != nil {
			if errors.Is(err, unix.EPERM) {
				err = fmt.Errorf("%w; HTB needs root or CAP_NET_ADMIN", err)
			}
			return nil, fmt.Errorf("port %d, interface %s: %w", p.Number, p.Interface, err)
		}
	}
	return s, nil
}

// Close removes the qdiscs that Open installed, where they are still in place.
func (s *Scheduler) Close() error {
	var errs []error
	for _, p := range s.ports {
		if err := s.remove(p); err != nil {
			errs = append(errs, fmt.Errorf("removing the qdisc of %s: %w", p.Interface, err))
		}
	}
	for _, handle := range []*netlink.Handle{s.writer, s.reader} {
		if handle != nil {
			handle.Close()
		}
	}
	if s.speeds != nil {
		s.speeds.tool.Close()
	}
	return errors.Join(errs...)
}

// SetWeight changes a leaf's rate and ceil. Both are held between one largest
// packet a second and the port's rate: HTB has no rate of zero, and a leaf that
// has sent at a low rate sleeps off that packet whatever it is given next.
func (s *Scheduler) SetWeight(id queue.ID, weight, ceiling int64) error {
	for _, p := range s.ports {
		if p.Number == id.Port && id.Class >= 0 && id.Class < len(p.Queues) {
			if err := s.writer.ClassChange(s.leaf(p, id.Class, weight, ceiling)); err != nil {
				return fmt.Errorf("changing HTB class %x:%x of %s: %w", Major, LeafMinor(id.Class), p.Interface, err)
			}
			return nil
		}
	}
	return fmt.Errorf("%v has no queue", id)
}

func (s *Scheduler) leaf(p *port, class int, weight, ceiling int64) *netlink.HtbClass {
	ceiling = min(max(ceiling, int64(s.spec.Packet)), p.Rate)
	weight = min(max(weight, int64(s.spec.Packet)), ceiling)
	// A leaf within its rate goes before any that borrows, whatever their prio. So a
	// priority class needs a rate and a bucket that hold all of its envelope.
	q := &p.Queues[class]
	leaf := s.class(p, netlink.MakeHandle(Major, LeafMinor(class)), rootClass, weight, ceiling, q)
	leaf.Prio = uint32(q.Rank)
	return leaf
}

// timerSlack is how late the kernel's timer may fire without costing a class service.
const timerSlack = 2 * time.Millisecond

func (s *Scheduler) class(p *port, handle, parent uint32, rate, ceil int64, q *plan.QueueSpec) *netlink.HtbClass {
	packet := float64(s.spec.Packet)
	// bucket is in the kernel's unit: the time that it takes to fill, in 64 ns.
	bucket := func(rate int64) uint32 {
		bytes := 2*packet + float64(rate)*timerSlack.Seconds()
		// HTB sends while any token is left, so a burst is a packet larger than its bucket.
		bytes = max(1, min(bytes, float64(p.CeilingBurst)-2*packet))
		if q.Vacation > 0 { // it keeps what it earns while priority classes send
			bytes = min(bytes+float64(rate)*q.Vacation.Seconds(), float64(q.Burst))
		} else {
			bytes = max(bytes, float64(q.Burst))
		}
		return uint32(min(math.Ceil(bytes/float64(rate)*1e9/64), math.MaxUint32))
	}
	return &netlink.HtbClass{
		ClassAttrs: netlink.ClassAttrs{LinkIndex: p.link.Attrs().Index, Handle: handle, Parent: parent},
		Rate:       uint64(rate), Ceil: uint64(ceil), Buffer: bucket(rate), Cbuffer: bucket(ceil),
		// Borrowers share idle capacity by their quanta.
		Quantum: uint32(packet * (1 + 3*float64(rate)/float64(p.Rate))),
	}
}
