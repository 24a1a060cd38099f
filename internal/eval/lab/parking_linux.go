package lab

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// parkingLot keeps BMv2 forwarding while one of its interfaces is down. BMv2 reads all
// its ports in one thread, and libpcap holds that thread on such a port until a frame comes.
// So the port's socket is moved to a spare interface for the while, and given a frame there.
type parkingLot struct {
	// sockets are copies of BMv2's, by the index of their own interface.
	sockets map[int]portSocket
	spare   netlink.Link
	// sender is a socket on the far end of spare.
	sender int
}

type portSocket struct {
	fd      int
	address *unix.SockaddrLinklayer
}

// newParkingLot opens sockets that last as long as the process.
func newParkingLot(switches []int) (*parkingLot, error) {
	lot := &parkingLot{sockets: map[int]portSocket{}}
	for _, pid := range switches {
		if err := lot.borrow(pid); err != nil {
			return nil, fmt.Errorf("reaching BMv2's sockets, which needs Linux 5.6: %w", err)
		}
	}
	near := netlink.NewVeth(netlink.LinkAttrs{Name: "p4cert-spare0", TxQLen: -1})
	near.PeerName = "p4cert-spare1"
	if err := netlink.LinkAdd(near); err != nil {
		return nil, fmt.Errorf("adding a spare link: %w", err)
	}
	far, err := netlink.LinkByName(near.PeerName)
	if err != nil {
		return nil, err
	}
	lot.spare = near
	if lot.sender, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
		return nil, err
	}
	return lot, errors.Join(netlink.LinkSetUp(near), netlink.LinkSetUp(far), unix.Bind(lot.sender, &unix.SockaddrLinklayer{Ifindex: far.Attrs().Index}))
}

func (l *parkingLot) close() { _ = netlink.LinkDel(l.spare) }

func (l *parkingLot) borrow(pid int) error {
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return err
	}
	defer unix.Close(process)
	files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	if err != nil {
		return err
	}
	for _, file := range files {
		number, _ := strconv.Atoi(file.Name())
		fd, err := unix.PidfdGetfd(process, number, 0)
		if errors.Is(err, unix.EBADF) { // it has just been closed
			continue
		} else if err != nil {
			return err
		}
		address, _ := unix.Getsockname(fd)
		if port, ok := address.(*unix.SockaddrLinklayer); ok {
			l.sockets[port.Ifindex] = portSocket{fd, &unix.SockaddrLinklayer{Protocol: port.Protocol, Ifindex: port.Ifindex}}
		} else {
			unix.Close(fd)
		}
	}
	return nil
}

func (l *parkingLot) changed(index int, up bool) error {
	s, ok := l.sockets[index]
	if !ok {
		return nil
	}
	if up {
		return errors.Join(unix.Bind(s.fd, s.address), unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_DETACH_FILTER, 0))
	}
	// BMv2 discards a frame that was cut short, so no program ever sees one from the spare interface.
	firstByte := &unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: 1}}
	if err := errors.Join(
		unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, firstByte),
		unix.Bind(s.fd, &unix.SockaddrLinklayer{Protocol: s.address.Protocol, Ifindex: l.spare.Attrs().Index}),
	); err != nil {
		return err
	}
	// Reading the error clears it. If it stayed, it would draw BMv2 to the port once more.
	if _, err := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_ERROR); err != nil {
		return err
	}
	_, err := unix.Write(l.sender, make([]byte, smallestFrame))
	return err
}
