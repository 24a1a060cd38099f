package htb

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/plan"
)

// install makes a port's qdisc what it should be, whatever state it is in. Where
// it can it does so in place, which loses no packet and sends none astray.
func (s *Scheduler) install(p *port) error {
	if err := s.untag(p); err != nil {
		return err
	}
	ours, err := s.hasOurs(p)
	if err != nil {
		return err
	}
	if ours {
		if s.fill(p) == nil {
			return nil
		}
		if err := s.remove(p); err != nil {
			return err
		}
	}
	err = s.tc.send(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL, p.index, htbQdisc(s.spec.ClassOfDSCP[0]))
	if errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("this kernel has no HTB (module sch_htb): %w", err)
	} else if err != nil {
		return fmt.Errorf("adding the qdisc: %w", err)
	}
	return s.fill(p)
}

// fill gives the qdisc its classes, FIFOs and filters, and deletes any others.
func (s *Scheduler) fill(p *port) error {
	strays, err := s.tc.list(unix.RTM_GETTCLASS, p.index)
	if err != nil {
		return fmt.Errorf("listing classes: %w", err)
	}
	// A dump gives a class at the top this parent, not its qdisc.
	classes := []object{s.class(p, rootClass, netlink.HANDLE_ROOT, p.Rate, p.Rate, &plan.QueueSpec{})}
	for class := range p.Queues {
		classes = append(classes, s.leaf(p, class))
	}
	for _, c := range classes {
		if err := s.tc.send(unix.RTM_NEWTCLASS, unix.NLM_F_CREATE, p.index, c); err != nil {
			return fmt.Errorf("setting class %s: %w", netlink.HandleStr(c.handle), err)
		}
		strays = slices.DeleteFunc(strays, func(o object) bool { return o.handle == c.handle && o.parent == c.parent })
	}
	for class, q := range p.Queues {
		// A bfifo that is there already keeps its packets.
		if err := s.tc.send(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, p.index, byteFIFO(class, q.Limit)); err != nil {
			return fmt.Errorf("setting the FIFO of class %d: %w", class, err)
		}
	}
	if err := s.replaceFilters(p); err != nil {
		return fmt.Errorf("setting the filters (module cls_u32): %w", err)
	}
	for _, c := range strays {
		// A class of ours under the wrong parent is bound to a filter by now, so this fails.
		if err := s.tc.send(unix.RTM_DELTCLASS, 0, p.index, c); err != nil {
			return fmt.Errorf("deleting class %s: %w", netlink.HandleStr(c.handle), err)
		}
	}
	return nil
}

// replaceFilters adds a full set at two free priorities, and then deletes the
// old ones from last to first, so that each packet is sorted by one set or the other.
func (s *Scheduler) replaceFilters(p *port) error {
	old, err := s.tc.list(unix.RTM_GETTFILTER, p.index)
	if err != nil {
		return err
	}
	// Each priority has one entry without a handle, which stands for all its filters.
	old = slices.DeleteFunc(old, func(o object) bool { return o.handle != 0 })
	first := uint32(1)
	for slices.ContainsFunc(old, func(o object) bool { return o.info>>16 == first || o.info>>16 == first+1 }) {
		first += 2
	}
	var fresh []object
	rest := s.spec.ClassOfDSCP[0]
	for dscp, class := range s.spec.ClassOfDSCP {
		if class != rest { // The DSCP is bits 8 to 13 of the header's first word.
			fresh = append(fresh, u32Filter(first, unix.ETH_P_IP, 0x3f<<18, uint32(dscp)<<18, class))
		}
	}
	// The qdisc's own default class can't be changed, so a filter takes the rest.
	for _, f := range append(fresh, u32Filter(first+1, unix.ETH_P_ALL, 0, 0, rest)) {
		if err := s.tc.send(unix.RTM_NEWTFILTER, unix.NLM_F_CREATE|unix.NLM_F_EXCL, p.index, f); err != nil {
			return err
		}
	}
	for _, f := range slices.Backward(old) {
		if err := s.tc.send(unix.RTM_DELTFILTER, 0, p.index, f); err != nil {
			return err
		}
	}
	return nil
}

// remove deletes the port's qdisc, if it is still ours.
func (s *Scheduler) remove(p *port) error {
	ours, err := s.hasOurs(p)
	if ours {
		err = s.tc.send(unix.RTM_DELQDISC, 0, p.index, object{handle: rootQdisc, parent: netlink.HANDLE_ROOT})
	}
	if errors.Is(err, ErrForeignQdisc) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}

// hasOurs tells our root qdisc from a default one. Any other is an ErrForeignQdisc.
func (s *Scheduler) hasOurs(p *port) (bool, error) {
	qdiscs, err := s.reader.QdiscList(p.link())
	if err != nil {
		return false, fmt.Errorf("listing qdiscs: %w", err)
	}
	for _, q := range qdiscs {
		switch a := q.Attrs(); {
		case a.Parent != netlink.HANDLE_ROOT || a.Handle == 0: // a default qdisc has no handle
		case q.Type() == "htb" && a.Handle == rootQdisc:
			return true, nil
		default:
			return false, fmt.Errorf("its root qdisc, %s %x:, is %w; remove it with 'tc qdisc del dev %s root'",
				q.Type(), a.Handle>>16, ErrForeignQdisc, p.Interface)
		}
	}
	return false, nil
}

// leaf is a class with its rates. Both are held between one largest packet a
// second and the port's rate: HTB has no rate of zero, and a leaf that has sent
// at a low rate sleeps off that packet whatever it is given next.
func (s *Scheduler) leaf(p *port, class int) object {
	ceiling := min(max(p.rates[class].Ceiling, int64(s.spec.Packet)), p.Rate)
	weight := min(max(p.rates[class].Weight, int64(s.spec.Packet)), ceiling)
	return s.class(p, leafHandle(class), rootClass, weight, ceiling, &p.Queues[class])
}

// timerSlack is how late the kernel's timer may fire without costing a class service.
const timerSlack = 2 * time.Millisecond

func (s *Scheduler) class(p *port, handle, parent uint32, rate, ceil int64, q *plan.QueueSpec) object {
	packet := float64(s.spec.Packet) + float64(p.Overhead)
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
	return htbClass(handle, parent, rate, ceil, p.Overhead, nl.TcHtbCopt{
		Buffer: bucket(rate), Cbuffer: bucket(ceil),
		// A leaf within its rate goes before any that borrows, whatever their prio. So a
		// priority class needs a rate and a bucket that hold all of its envelope.
		Prio: uint32(q.Rank),
		// Borrowers share idle capacity by their quanta.
		Quantum: uint32(packet * (1 + 3*float64(rate)/float64(p.Rate))),
	})
}
