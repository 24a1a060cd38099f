package veth

import (
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

const (
	wakeEvery = 20 * time.Millisecond
	// spareRounds allow for a switch that is slow to be scheduled.
	spareRounds = 5
	// carrierWithin is how long Linux may take to notice a carrier.
	carrierWithin = 2 * time.Second
)

// runt is an Ethernet header that announces IPv4, with nothing behind it. No program can
// route it, and its destination is one that no bridge may forward.
var runt = []byte{0x01, 0x80, 0xC2, 0, 0, 0x0E, 0x02, 0, 0, 0, 0, 0, 0x08, 0x00}

// Wake makes BMv2 receive again, once every interface of its that was set down is up and has a
// carrier. It takes about a tenth of a second, and works in the calling thread's network namespace.
//
// BMv2 reads all its ports in one thread. When an interface is set down, libpcap keeps that
// thread waiting there for a frame, and one that is sent out of the interface will do. It must come
// after BMv2 has begun to wait, and BMv2 waits at each such interface in turn, so it is sent repeatedly.
func Wake(interfaces ...string) error {
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("opening a packet socket, which needs root or CAP_NET_RAW: %w", err)
	}
	defer unix.Close(socket)
	var links []*net.Interface
	for _, name := range interfaces {
		link, err := running(name)
		if err != nil {
			return fmt.Errorf("interface %s: %w", name, err)
		}
		links = append(links, link)
	}
	for range len(links) + spareRounds {
		for _, link := range links {
			// A full queue has other frames to send.
			if err := unix.Sendto(socket, runt, 0, &unix.SockaddrLinklayer{Ifindex: link.Index}); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return fmt.Errorf("sending a frame out of %s: %w", link.Name, err)
			}
		}
		time.Sleep(wakeEvery)
	}
	return nil
}

// running waits for an interface's carrier, without which Linux discards a frame unseen.
func running(name string) (*net.Interface, error) {
	for start := time.Now(); ; time.Sleep(wakeEvery) {
		link, err := net.InterfaceByName(name)
		switch {
		case err != nil || link.Flags&net.FlagRunning != 0:
			return link, err
		case link.Flags&net.FlagUp == 0:
			return nil, errors.New("it is down")
		case time.Since(start) > carrierWithin:
			return nil, errors.New("it has no carrier")
		}
	}
}
