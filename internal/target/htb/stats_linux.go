package htb

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

const (
	// A reading is repeated, up to mostDumps in all, if it took longer than
	// sharp, since its time is then in doubt.
	sharp     = 400 * time.Microsecond
	mostDumps = 6
)

// totals counts what a leaf has done since its port was last put right. The
// kernel's counters may be older than that, and two of them have only 32 bits.
type totals struct {
	last                        *netlink.ClassStatistics
	bytes, packets, drops, peak uint64
}

func (t *totals) add(leaf *netlink.ClassStatistics) {
	t.bytes += leaf.Basic.Bytes - t.last.Basic.Bytes
	t.packets += uint64(leaf.Basic.Packets - t.last.Basic.Packets)
	t.drops += uint64(leaf.Queue.Drops - t.last.Queue.Drops)
	t.peak, t.last = max(t.peak, uint64(leaf.Queue.Backlog)), leaf
}

// dump is the kernel's account of a port's leaves, taken within width around at.
type dump struct {
	at     time.Time
	width  time.Duration
	leaves [queue.MaxClasses]*netlink.ClassStatistics
	// ceil is the root class's.
	ceil uint64
}

// Stats reads the queues of every port that has been whole since its last
// repair. Peak is the highest depth that a reading has seen. Linux counts dropped
// packets but not their bytes, so DroppedBytes takes each to be of the largest
// size. Speed is the link's, or the root class's ceil if that is lower.
func (s *Scheduler) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	s.reading.Lock()
	defer s.reading.Unlock()
	for _, p := range s.ports {
		if p.lost.Load() {
			continue
		}
		rebuilds := p.rebuilds
		more, err := s.read(p, dst)
		if err != nil {
			s.lose(p, err)
		}
		// The kernel announces a change under the lock that a dump takes, so by
		// now it has announced every change that came before this reading.
		if s.heed(); !p.lost.Load() && p.rebuilds == rebuilds {
			dst = more
		}
	}
	return dst, nil
}

// read appends a port's queues. The kernel reads a leaf's backlog and then its
// bytes sent, without a lock, so packets that leave in between count twice. A
// dump whose bytes sent equal those of the dump before has no such packet.
func (s *Scheduler) read(p *port, dst []sched.Stat) ([]sched.Stat, error) {
	last, err := s.dump(p)
	if err != nil {
		return dst, err
	}
	var chosen [queue.MaxClasses]*dump
	for n, open := 2, len(p.Queues); open > 0; n++ {
		next, err := s.dump(p)
		if err != nil {
			return dst, err
		}
		for class := range p.Queues {
			still := next.leaves[class].Basic.Bytes == last.leaves[class].Basic.Bytes
			if chosen[class] == nil && (still && next.width <= sharp || n == mostDumps) {
				chosen[class] = next
				open--
			}
		}
		last = next
	}

	speed, known := s.speeds.of(p.Interface)
	if !known {
		speed = math.MaxUint64
	}
	for class, d := range chosen[:len(p.Queues)] {
		leaf, t := d.leaves[class], &p.totals[class]
		t.add(leaf)
		dst = append(dst, sched.Stat{
			Queue: queue.ID{Port: p.Number, Class: class}, At: d.at,
			Depth: uint64(leaf.Queue.Backlog), Peak: t.peak, Waiting: uint64(leaf.Queue.Qlen),
			SentBytes: t.bytes, SentPackets: t.packets,
			DroppedBytes: t.drops * uint64(s.spec.Packet), DroppedPackets: t.drops,
			Speed: min(speed, last.ceil), SpeedKnown: true, Rebuilds: p.rebuilds,
		})
	}
	return dst, nil
}

func (s *Scheduler) dump(p *port) (*dump, error) {
	start := time.Now()
	classes, err := s.reader.ClassList(p.link(), rootQdisc)
	if err != nil {
		return nil, err
	}
	d := &dump{width: time.Since(start)}
	d.at = start.Add(d.width / 2)
	for _, c := range classes {
		if class := c.Attrs().Handle - leafHandle(0); class < queue.MaxClasses {
			d.leaves[class] = c.Attrs().Statistics
		} else if root, ok := c.(*netlink.HtbClass); ok && root.Handle == rootClass {
			d.ceil = root.Ceil
		}
	}
	if d.ceil > uint64(p.Rate) {
		return nil, errors.New("its root class was raised above the port's rate")
	}
	for class := range p.Queues {
		if d.leaves[class] == nil {
			return nil, fmt.Errorf("class %x:%x is gone", Major, LeafMinor(class))
		}
	}
	return d, nil
}
