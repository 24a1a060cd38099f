package htb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// notices are the kernel's announcements of changes to interfaces and their
// traffic control. While there are none, a look costs one system call.
type notices struct {
	socket *nl.NetlinkSocket
	buffer []byte
}

// Where a notice has its sender's address, and its interface's index.
const senderAt, indexAt = 12, unix.NLMSG_HDRLEN + 4

func openNotices() (*notices, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_TC)
	if err != nil {
		return nil, err
	}
	// A larger buffer only makes it rarer to miss some.
	_ = socket.SetReceiveBufferSize(4<<20, true)
	return &notices{socket, make([]byte, nl.RECEIVE_BUFFER_SIZE)}, nil
}

// watch has the kernel pass only the notices about these interfaces, and none
// that own caused. Every weight that any adapter writes is announced.
func (n *notices) watch(indexes []int, own uint32) error {
	load := func(at uint32) unix.SockFilter { return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_ABS, K: at} }
	keep := func(bytes uint32) unix.SockFilter { return unix.SockFilter{Code: unix.BPF_RET, K: bytes} }
	// A load takes the word to be big-endian. The next step is skipped unless it is equal.
	ifEqual := func(word uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ, Jf: 1, K: binary.BigEndian.Uint32(nl.Uint32Attr(word))}
	}
	program := []unix.SockFilter{load(senderAt), ifEqual(own), keep(0), load(indexAt)}
	for _, index := range indexes {
		program = append(program, ifEqual(uint32(index)), keep(nl.RECEIVE_BUFFER_SIZE))
	}
	program = append(program, keep(0))
	err := unix.SetsockoptSockFprog(n.socket.GetFd(), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	if err != nil {
		return fmt.Errorf("filtering the kernel's notices: %w", err)
	}
	return nil
}

// drain passes f the notices that have come. After an error some may be missing.
func (n *notices) drain(f func(notice)) (missed error) {
	for {
		size, err := unix.Read(n.socket.GetFd(), n.buffer)
		if errors.Is(err, unix.EAGAIN) {
			return missed
		}
		var messages []syscall.NetlinkMessage
		if err == nil {
			messages, err = syscall.ParseNetlinkMessage(n.buffer[:size])
		}
		for _, m := range messages {
			if len(m.Data) >= unix.SizeofIfInfomsg {
				f(notice{m, int(nl.DeserializeIfInfomsg(m.Data).Index)})
			}
		}
		if err != nil {
			// After an overflow the kernel reports no other until the rest is read.
			if missed = fmt.Errorf("some of the kernel's notices were missed: %w", err); !errors.Is(err, unix.ENOBUFS) {
				return missed
			}
		}
	}
}

// notice is about an interface, or about one of its qdiscs, classes or filters.
type notice struct {
	syscall.NetlinkMessage
	index int
}

var changes = map[uint16]string{
	unix.RTM_NEWQDISC: "a qdisc was added or changed", unix.RTM_DELQDISC: "a qdisc was deleted",
	unix.RTM_NEWTCLASS: "a class was added or changed", unix.RTM_DELTCLASS: "a class was deleted",
	unix.RTM_NEWTFILTER: "a filter was added or changed", unix.RTM_DELTFILTER: "a filter was deleted",
}

// harm returns why the queues of the interface with a name can't be trusted after n, if they can't.
func (n notice) harm(name string, packet int) error {
	switch change := changes[n.Header.Type]; {
	case n.Header.Type == unix.RTM_DELLINK:
		return errors.New("its interface was deleted")
	case n.Header.Type == unix.RTM_NEWLINK:
		link, err := netlink.LinkDeserialize(nil, n.Data)
		if err != nil {
			return err
		} else if link.Attrs().Name != name {
			return fmt.Errorf("its interface was renamed %s", link.Attrs().Name)
		}
		return checkMTU(link, packet)
	case n.Header.Type == unix.RTM_NEWTCLASS && nl.DeserializeTcMsg(n.Data).Handle == rootClass:
		// That is how a port is slowed by hand. Each reading has the root's rate.
	case change != "":
		// The clsact hooks stand beside the root qdisc. Only one filter there is ours.
		m := nl.DeserializeTcMsg(n.Data)
		hooked := m.Parent != netlink.HANDLE_ROOT && m.Parent>>16 == netlink.HANDLE_CLSACT>>16
		if !hooked || n.Header.Type == unix.RTM_DELQDISC || m.Parent == netlink.HANDLE_MIN_EGRESS && m.Info>>16 <= untagPriority {
			return errors.New(change)
		}
	}
	return nil
}

func (n notice) down() bool {
	return n.Header.Type == unix.RTM_NEWLINK && nl.DeserializeIfInfomsg(n.Data).Flags&unix.IFF_RUNNING == 0
}
