package htb

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/plan"
)

const (
	rootQdisc = Major << 16
	rootClass = rootQdisc | 1

	ethernetHeader = 14
)

type port struct {
	Port
	link netlink.Link
	// claim keeps other Schedulers off the interface, and ends with the process.
	claim     io.Closer
	installed bool
	// totals is guarded by Scheduler.reading.
	totals []totals
}

func (s *Scheduler) install(p *port) error {
	if err := s.claim(p); err != nil {
		return err
	}
	qdisc := netlink.NewHtb(p.rootAttrs())
	qdisc.Defcls = uint32(LeafMinor(s.spec.ClassOfDSCP[0]))
	if err := s.writer.QdiscAdd(qdisc); err != nil {
		if errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("this kernel has no HTB (module sch_htb): %w", err)
		}
		return fmt.Errorf("adding the qdisc: %w", err)
	}
	p.installed = true

	if err := s.writer.ClassAdd(s.class(p, rootClass, rootQdisc, p.Rate, p.Rate, &plan.QueueSpec{})); err != nil {
		return fmt.Errorf("adding the root class: %w", err)
	}
	for class, q := range p.Queues {
		leaf := s.leaf(p, class, q.HoldSafe.Weight, q.HoldSafe.Ceiling)
		if err := s.writer.ClassAdd(leaf); err != nil {
			return fmt.Errorf("adding class %d: %w", class, err)
		}
		if err := addByteFIFO(leaf, q.Limit); err != nil {
			return fmt.Errorf("adding the FIFO of class %d: %w", class, err)
		}
	}
	for dscp, class := range s.spec.ClassOfDSCP {
		if class == s.spec.ClassOfDSCP[0] {
			continue
		}
		if err := s.writer.FilterAdd(p.filter(dscp, class)); err != nil {
			return fmt.Errorf("adding the filter for DSCP %d (module cls_u32): %w", dscp, err)
		}
	}
	return nil
}

// claim finds the interface, checks that it is free, and clears away the qdisc
// of a Scheduler that was killed.
func (s *Scheduler) claim(p *port) (err error) {
	if len(p.Interface) >= unix.IFNAMSIZ {
		return fmt.Errorf("no such interface: a Linux name has at most %d characters", unix.IFNAMSIZ-1)
	}
	if p.link, err = s.writer.LinkByName(p.Interface); errors.As(err, new(netlink.LinkNotFoundError)) {
		return errors.New("no such interface here; the link's \"interface\" key names it")
	} else if err != nil {
		return err
	}
	if mtu := p.link.Attrs().MTU; mtu+ethernetHeader > s.spec.Packet {
		return fmt.Errorf("its MTU of %d allows frames above max_packet, %d bytes; lower the one or raise the other", mtu, s.spec.Packet)
	}
	// Abstract socket names belong to a network namespace, as interfaces do.
	claim, err := net.ListenPacket("unixgram", fmt.Sprintf("@p4cert/htb/%d", p.link.Attrs().Index))
	if errors.Is(err, unix.EADDRINUSE) {
		return errors.New("another p4cert adapter is using it")
	} else if err != nil {
		return err
	}
	p.claim = claim

	switch root, err := s.root(p); {
	case err != nil:
		return err
	case isOurs(root):
		return s.writer.QdiscDel(netlink.NewHtb(p.rootAttrs()))
	case root != nil && root.Attrs().Handle != 0: // a default qdisc has no handle
		return fmt.Errorf("its root qdisc, %s %x:, is %w; remove it with 'tc qdisc del dev %s root'",
			root.Type(), root.Attrs().Handle>>16, ErrForeignQdisc, p.Interface)
	}
	return nil
}

func (s *Scheduler) remove(p *port) error {
	if p.claim != nil {
		defer p.claim.Close()
	}
	if !p.installed {
		return nil
	}
	p.installed = false
	root, err := s.root(p)
	if err != nil || !isOurs(root) {
		return err
	}
	if err := s.writer.QdiscDel(netlink.NewHtb(p.rootAttrs())); !errors.Is(err, unix.ENODEV) {
		return err
	}
	return nil
}

// root returns the interface's root qdisc, or nil if it has none.
func (s *Scheduler) root(p *port) (netlink.Qdisc, error) {
	qdiscs, err := s.writer.QdiscList(p.link)
	if err != nil {
		return nil, fmt.Errorf("listing qdiscs: %w", err)
	}
	for _, q := range qdiscs {
		if q.Attrs().Parent == netlink.HANDLE_ROOT {
			return q, nil
		}
	}
	return nil, nil
}

func isOurs(q netlink.Qdisc) bool {
	return q != nil && q.Type() == "htb" && q.Attrs().Handle == rootQdisc
}

func (p *port) rootAttrs() netlink.QdiscAttrs {
	return netlink.QdiscAttrs{LinkIndex: p.link.Attrs().Index, Handle: rootQdisc, Parent: netlink.HANDLE_ROOT}
}

func (p *port) filter(dscp, class int) *netlink.U32 {
	// The DSCP is bits 8 to 13 of the header's first word. The ECN bits are left out.
	key := netlink.TcU32Key{Mask: 0x3f << 18, Val: uint32(dscp) << 18}
	return &netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: p.link.Attrs().Index, Parent: rootQdisc, Priority: 1, Protocol: unix.ETH_P_IP},
		ClassId:     netlink.MakeHandle(Major, LeafMinor(class)),
		Sel:         &netlink.TcU32Sel{Flags: netlink.TC_U32_TERMINAL, Keys: []netlink.TcU32Key{key}},
	}
}

// addByteFIFO puts a bfifo under leaf. The netlink package has no type for one.
func addByteFIFO(leaf *netlink.HtbClass, limit int64) error {
	req := nl.NewNetlinkRequest(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_REPLACE|unix.NLM_F_ACK)
	req.AddData(&nl.TcMsg{Family: nl.FAMILY_ALL, Ifindex: int32(leaf.LinkIndex), Parent: leaf.Handle})
	req.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated("bfifo")))
	req.AddData(nl.NewRtAttr(nl.TCA_OPTIONS, nl.Uint32Attr(uint32(min(limit, math.MaxInt32)))))
	_, err := req.Execute(unix.NETLINK_ROUTE, 0)
	return err
}
