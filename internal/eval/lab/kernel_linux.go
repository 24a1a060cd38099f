package lab

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/htb"
)

// kernel reads the qdiscs under HTB's leaves.
type kernel struct {
	handle *netlink.Handle
	// place gives each leaf's position among the readings.
	place    map[leaf]int
	readings []reading
}

type leaf struct {
	link  int
	class uint32
}

func openKernel(ports []*plan.Port) (*kernel, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	k := &kernel{handle: handle, place: map[leaf]int{}}
	for _, port := range ports {
		link, err := handle.LinkByName(port.Config.Interface)
		if err != nil {
			handle.Close()
			return nil, fmt.Errorf("interface %s: %w", port.Config.Interface, err)
		}
		for class := range port.Queues {
			k.place[leaf{link.Attrs().Index, netlink.MakeHandle(htb.Major, htb.LeafMinor(class))}] = len(k.place)
		}
	}
	k.readings = make([]reading, len(k.place))
	return k, nil
}

// read returns every queue, port by port. The result is reused by the next call.
func (k *kernel) read() ([]reading, error) {
	qdiscs, err := k.handle.QdiscList(nil)
	if err != nil {
		return nil, fmt.Errorf("listing qdiscs: %w", err)
	}
	found := 0
	for _, q := range qdiscs {
		a := q.Attrs()
		if i, ok := k.place[leaf{a.LinkIndex, a.Parent}]; ok && a.Statistics != nil {
			basic, queue := a.Statistics.Basic, a.Statistics.Queue
			k.readings[i] = reading{depth: uint64(queue.Backlog), sent: basic.Bytes, queued: queue.Qlen, packets: basic.Packets, losses: queue.Drops}
			found++
		}
	}
	if found != len(k.place) {
		return nil, fmt.Errorf("the kernel has only %d of the adapters' %d queues", found, len(k.place))
	}
	return k.readings, nil
}

// weight returns the rate of a class's leaf.
func (k *kernel) weight(name string, class int) (float64, error) {
	link, err := k.handle.LinkByName(name)
	if err != nil {
		return 0, err
	}
	leaves, err := k.handle.ClassList(link, 0)
	for _, leaf := range leaves {
		if leaf, ok := leaf.(*netlink.HtbClass); ok && leaf.Handle == netlink.MakeHandle(htb.Major, htb.LeafMinor(class)) {
			return float64(leaf.Rate), nil
		}
	}
	return 0, errors.Join(fmt.Errorf("%s has no leaf for class %d", name, class), err)
}

func (k *kernel) close() { k.handle.Close() }
