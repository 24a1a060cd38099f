package htb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/queue"
)

// Scheduler is a set of HTB qdiscs, which it keeps whole. It implements sched.Scheduler.
type Scheduler struct {
	log  *zap.Logger
	home netns.NsHandle
	// untagger is nil if the kernel refused it, as unloaded says.
	untagger *ebpf.Program
	unloaded error
	stop     context.CancelFunc
	keeping  sync.WaitGroup

	// Writes and readings have a lock and a socket each, so that neither waits for the other.
	writing sync.Mutex
	tc      *tc

	reading sync.Mutex
	reader  *netlink.Handle
	speeds  *linkSpeeds
	notices *notices

	// These change only under both locks. Prepared ports wait for their commit.
	spec            Spec
	ports, prepared []*port
	// untagged is why the ports take no tags, if they don't. Open settles it.
	untagged error
	claims   map[int]io.Closer // by interface index
}

type port struct {
	Port
	index int
	// lost says that the kernel may not have what the port should.
	lost atomic.Bool
	// rates is guarded by Scheduler.writing, and the rest by Scheduler.reading.
	rates    []holdsafe.Rates
	totals   []totals
	rebuilds uint64
	obstacle obstacle
}

func (p *port) link() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: p.index}}
}

func (p *port) explain(err error) error {
	if errors.Is(err, unix.EPERM) {
		err = fmt.Errorf("%w; HTB needs root or CAP_NET_ADMIN", err)
	}
	return fmt.Errorf("%v: port %d, interface %s: %w", p.Pos, p.Number, p.Interface, err)
}

// Open installs the queues in the calling thread's network namespace, where they
// stay whichever thread uses them. It replaces only an interface's default qdisc,
// and adopts one that a Scheduler left behind. It changes nothing unless every
// interface is fit and free. log may be nil.
func Open(spec Spec, log *zap.Logger) (*Scheduler, error) {
	if log == nil {
		log = zap.NewNop()
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Scheduler{log: log, stop: stop, claims: map[int]io.Closer{}}
	err := s.openSockets()
	if err == nil {
		err = s.prepare(spec)
	}
	if err == nil {
		s.untagger, s.unloaded = loadUntagger()
		for _, p := range s.prepared {
			s.untagged = cmp.Or(s.untagged, s.canUntag(p))
		}
		err = s.commit(spec)
	}
	if err != nil {
		_ = s.Close()
		return nil, err
	}
	s.keeping.Go(func() { s.keep(ctx) })
	return s, nil
}

func (s *Scheduler) openSockets() error {
	var errs [5]error
	s.home, errs[0] = netns.Get()
	s.tc, errs[1] = openTC()
	s.reader, errs[2] = netlink.NewHandle(unix.NETLINK_ROUTE)
	s.notices, errs[3] = openNotices()
	s.speeds, errs[4] = openLinkSpeeds()
	if err := errors.Join(errs[:]...); err != nil {
		return fmt.Errorf("opening sockets to the kernel: %w", err)
	}
	return nil
}

func (s *Scheduler) lock() (unlock func()) {
	s.reading.Lock()
	s.writing.Lock()
	return func() {
		s.writing.Unlock()
		s.reading.Unlock()
	}
}

// Prepare checks that spec can take the present one's place, and changes nothing.
// Commit, which must come before another Prepare, then puts it in force at
// hold-safe. Queues that remain keep their packets, and a port that fails is lost.
func (s *Scheduler) Prepare(spec Spec) (commit func(), err error) {
	defer s.lock()()
	if err := s.prepare(spec); err != nil {
		s.prepared = nil
		s.release()
		return nil, err
	}
	return func() {
		defer s.lock()()
		if err := s.commit(spec); err != nil {
			s.log.Error("the new topology is not in force on every port", zap.Error(err))
		}
	}, nil
}

func (s *Scheduler) prepare(spec Spec) (err error) {
	for _, config := range spec.Ports {
		p := &port{Port: config}
		for _, q := range p.Queues {
			p.rates = append(p.rates, holdsafe.Rates{Weight: q.HoldSafe.Weight, Ceiling: q.HoldSafe.Ceiling})
		}
		if p.index, err = s.find(p.Interface, spec.Packet); err == nil {
			err = s.claim(p.index)
		}
		if err == nil {
			_, err = s.hasOurs(p)
		}
		if err != nil {
			return p.explain(err)
		}
		s.prepared = append(s.prepared, p)
	}
	return nil
}

// wanted lists the ports in force and those prepared.
func (s *Scheduler) wanted() []*port { return slices.Concat(s.ports, s.prepared) }

// commit returns the first failure.
func (s *Scheduler) commit(spec Spec) error {
	var errs []error
	for _, old := range s.ports {
		if !slices.ContainsFunc(s.prepared, func(p *port) bool { return p.index == old.index }) {
			errs = append(errs, s.remove(old))
		}
		for _, p := range s.prepared {
			if p.Number == old.Number {
				p.rebuilds = old.rebuilds + 1
			}
		}
	}
	s.spec, s.ports, s.prepared = spec, s.prepared, nil
	unwatched := s.rewatch()
	for _, p := range s.ports {
		if err := cmp.Or(unwatched, s.restore(p)); err != nil {
			p.lost.Store(true)
			errs = append(errs, p.explain(err))
		}
	}
	return cmp.Or(errs...)
}

// Close removes the HTB qdiscs, where they are still in place.
func (s *Scheduler) Close() error {
	s.stop()
	s.keeping.Wait()
	defer s.lock()()
	var errs []error
	for _, p := range s.ports {
		if err := s.remove(p); err != nil {
			errs = append(errs, fmt.Errorf("removing the qdisc of %s: %w", p.Interface, err))
		}
	}
	s.ports, s.prepared = nil, nil
	s.release()
	if s.tc != nil {
		s.tc.close()
	}
	if s.reader != nil {
		s.reader.Close()
	}
	if s.notices != nil {
		s.notices.socket.Close()
	}
	if s.speeds != nil {
		s.speeds.tool.Close()
	}
	s.untagger.Close()
	s.home.Close()
	s.tc, s.reader, s.notices, s.speeds = nil, nil, nil, nil
	return errors.Join(errs...)
}

// SetWeight changes a leaf's rate and ceil. A port that is lost, or that the
// kernel won't change, gets them when it is put back, and is not read until then.
func (s *Scheduler) SetWeight(id queue.ID, weight, ceiling int64) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	i := slices.IndexFunc(s.ports, func(p *port) bool { return p.Number == id.Port })
	if i < 0 || id.Class < 0 || id.Class >= len(s.ports[i].Queues) {
		return fmt.Errorf("%v has no queue", id)
	}
	p := s.ports[i]
	p.rates[id.Class] = holdsafe.Rates{Weight: weight, Ceiling: ceiling}
	// What is left of a lost port's queues still follows, if it can.
	if err := s.tc.send(unix.RTM_NEWTCLASS, 0, p.index, s.leaf(p, id.Class)); err != nil {
		s.lose(p, fmt.Errorf("changing class %x:%x: %w", Major, LeafMinor(id.Class), err))
	}
	return nil
}
