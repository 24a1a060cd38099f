package htb

// BMv2 hands Linux nothing but a frame, and no filter can work out from that a class which
// depends on the ingress port, or which a program chose. So the pipeline names the class in an
// outer 802.1Q tag (p4src/include/v1switch.p4), and a filter before the qdisc takes it off.

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/target/sched"
)

// loadUntagger returns the filter. It sends an untagged frame through its interface anew, since
// a qdisc charges the length that it had at first. HTB takes a priority that names a leaf as its class.
func loadUntagger() (*ebpf.Program, error) {
	const (
		// Where the kernel's __sk_buff has these.
		priority, ifindex = 32, 40
		// A frame has the tag's type, its class and VLAN, and its own type here. They are copied to the stack.
		tagAt, copied, standIn = 12, -8, -16
		carryOn, drop          = -1, 2
		reservedVLAN           = 0xFFF
		experimental           = 0x88B5
	)
	skb, class, own := asm.R6, asm.R7, asm.R8
	bytes := func(call asm.BuiltinFunc, at, stack, length int32) asm.Instructions {
		return asm.Instructions{
			asm.Mov.Reg(asm.R1, skb), asm.Mov.Imm(asm.R2, at), asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, stack),
			asm.Mov.Imm(asm.R4, length), asm.Mov.Imm(asm.R5, 0), call.Call(),
		}
	}
	word := func(to asm.Register, stack int16) asm.Instructions {
		return asm.Instructions{asm.LoadMem(to, asm.RFP, stack, asm.Half), asm.HostTo(asm.BE, to, asm.Half)}
	}
	program := slices.Concat(
		// On its second pass, a frame's next tag is a host's.
		asm.Instructions{
			asm.Mov.Reg(skb, asm.R1), asm.LoadMem(asm.R0, skb, priority, asm.Word), asm.RSh.Imm(asm.R0, 16), asm.JEq.Imm(asm.R0, Major, "pass"),
		},
		bytes(asm.FnSkbLoadBytes, tagAt, copied, 6), asm.Instructions{asm.JNE.Imm(asm.R0, 0, "pass")},
		word(asm.R0, copied), word(class, copied+2), word(own, copied+4),
		asm.Instructions{
			asm.JNE.Imm(asm.R0, unix.ETH_P_8021Q, "pass"),
			asm.Mov.Reg(asm.R0, class), asm.And.Imm(asm.R0, reservedVLAN), asm.JNE.Imm(asm.R0, reservedVLAN, "pass"),
			// The kernel would lift a next tag out of the frame, where HTB doesn't charge for it. So that is hidden meanwhile.
			asm.JEq.Imm(own, unix.ETH_P_8021Q, "hide"), asm.JNE.Imm(own, unix.ETH_P_8021AD, "pop"),
			asm.StoreImm(asm.RFP, standIn, int64(nl.Swap16(experimental)), asm.Half).WithSymbol("hide"),
		},
		bytes(asm.FnSkbStoreBytes, tagAt+4, standIn, 2),
		asm.Instructions{asm.Mov.Reg(asm.R1, skb).WithSymbol("pop"), asm.FnSkbVlanPop.Call(), asm.JNE.Imm(asm.R0, 0, "drop")},
		bytes(asm.FnSkbStoreBytes, tagAt, copied+4, 2),
		asm.Instructions{
			asm.RSh.Imm(class, 13), asm.Add.Imm(class, int32(leafHandle(0))), asm.StoreMem(skb, priority, class, asm.Word),
			asm.LoadMem(asm.R1, skb, ifindex, asm.Word), asm.Mov.Imm(asm.R2, 0), asm.FnRedirect.Call(), asm.Return(),
			asm.Mov.Imm(asm.R0, carryOn).WithSymbol("pass"), asm.Return(),
			asm.Mov.Imm(asm.R0, drop).WithSymbol("drop"), asm.Return(),
		},
	)
	return ebpf.NewProgram(&ebpf.ProgramSpec{Name: "p4cert_untag", Type: ebpf.SchedCLS, Instructions: program, License: "none"})
}

// canUntag says why a port can't have the filter.
func (s *Scheduler) canUntag(p *port) error {
	if errors.Is(s.unloaded, unix.EPERM) {
		return errors.New("the adapter needs root or CAP_BPF")
	} else if s.unloaded != nil {
		return fmt.Errorf("the kernel refuses the adapter's eBPF filter: %w", s.unloaded)
	}
	qdiscs, err := s.reader.QdiscList(p.link())
	if slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "ingress" }) {
		return fmt.Errorf("%s has an ingress qdisc; make that a clsact, which takes the same filters", p.Interface)
	}
	filters, _ := s.reader.FilterList(p.link(), netlink.HANDLE_MIN_EGRESS) // There may be no hook yet.
	for _, f := range filters {
		if a := f.Attrs(); a.Priority == untagPriority && (f.Type() != "bpf" || a.Protocol != unix.ETH_P_ALL) {
			return fmt.Errorf("%s has an egress filter at pref %d, which the adapter's needs; give it a later one", p.Interface, untagPriority)
		}
	}
	return err
}

// untag gives a port the filter. It is never removed: the pipeline goes on tagging when the adapter has gone.
func (s *Scheduler) untag(p *port) error {
	if s.untagged != nil {
		return nil
	} else if err := s.canUntag(p); err != nil {
		return err
	}
	hooks := object{handle: netlink.HANDLE_CLSACT &^ math.MaxUint16, parent: netlink.HANDLE_CLSACT, kind: "clsact", options: options(nil)}
	if err := s.tc.send(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL, p.index, hooks); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("adding the clsact qdisc (module sch_ingress): %w", err)
	}
	err := s.tc.send(unix.RTM_NEWTFILTER, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, p.index, object{
		handle: Major, parent: netlink.HANDLE_MIN_EGRESS, info: untagPriority<<16 | uint32(nl.Swap16(unix.ETH_P_ALL)), kind: "bpf",
		options: options(map[int][]byte{
			nl.TCA_BPF_FD: nl.Uint32Attr(uint32(s.untagger.FD())), nl.TCA_BPF_NAME: nl.ZeroTerminated("p4cert"),
			nl.TCA_BPF_FLAGS: nl.Uint32Attr(nl.TCA_BPF_FLAG_ACT_DIRECT),
		}),
	})
	if err != nil {
		return fmt.Errorf("adding the egress filter (module cls_bpf), at priority %d: %w", untagPriority, err)
	}
	return nil
}

// untagPriority puts the filter before any other, which would see the tag.
const untagPriority = 1

// Tags implements sched.Tagged.
func (s *Scheduler) Tags() ([]sched.Tag, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.untagged != nil {
		return nil, s.untagged
	}
	var tags []sched.Tag
	for _, p := range s.ports {
		tags = append(tags, sched.Tag{Port: p.Number, Classes: len(p.Queues), Spare: p.Spare})
	}
	return tags, nil
}
