package htb

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/target/veth"
)

const ethernetHeader = 14

// find returns the index of the interface with a name, if it fits frames of packet bytes.
func (s *Scheduler) find(name string, packet int) (int, error) {
	if len(name) >= unix.IFNAMSIZ {
		return 0, fmt.Errorf("no such interface: a Linux name has at most %d characters", unix.IFNAMSIZ-1)
	}
	link, err := s.reader.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return 0, errors.New("no such interface here; the link's \"interface\" key names it")
	} else if err != nil {
		return 0, err
	}
	return link.Attrs().Index, checkMTU(link, packet)
}

func checkMTU(link netlink.Link, packet int) error {
	if mtu := link.Attrs().MTU; mtu+ethernetHeader > packet {
		return fmt.Errorf("its MTU of %d allows frames above max_packet, %d bytes; lower the one or raise the other", mtu, packet)
	}
	return nil
}

// claim keeps other Schedulers off an interface, until release or the end of the process.
func (s *Scheduler) claim(index int) error {
	if s.claims[index] != nil {
		return nil
	}
	// Abstract socket names belong to a network namespace, as interfaces do.
	err := s.atHome(func() error {
		claim, err := net.ListenPacket("unixgram", fmt.Sprintf("@p4cert/htb/%d", index))
		if err == nil {
			s.claims[index] = claim
		}
		return err
	})
	if errors.Is(err, unix.EADDRINUSE) {
		return errors.New("another p4cert adapter is using it")
	}
	return err
}

// release gives up the claims that no port needs.
func (s *Scheduler) release() {
	for index, claim := range s.claims {
		if !slices.ContainsFunc(s.wanted(), func(p *port) bool { return p.index == index }) {
			claim.Close()
			delete(s.claims, index)
		}
	}
}

// atHome calls f in the Scheduler's network namespace. Entering one takes a
// capability that the adapter lacks, but it is always there already.
func (s *Scheduler) atHome(f func() error) error {
	here, err := netns.Get()
	if err != nil {
		return err
	}
	defer here.Close()
	if here.Equal(s.home) {
		return f()
	}
	return veth.Inside(int(s.home), f)
}
