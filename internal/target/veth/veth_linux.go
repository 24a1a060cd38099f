package veth

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Wire is a namespace and its link. It is safe for concurrent use.
type Wire struct {
	namespace netns.NsHandle
	socket    int
}

// New makes a link whose end is called name and carries frames of up to packet
// bytes. The error is os.ErrPermission without root.
func New(name string, packet int) (*Wire, error) {
	namespace, err := NewNamespace()
	if err != nil {
		return nil, err
	}
	w := &Wire{namespace: namespace, socket: -1}
	if err := w.Do(func() error { return w.connect(name, packet) }); err != nil {
		w.Close()
		return nil, err
	}
	return w, nil
}

// NewNamespace makes an empty network namespace, which the caller closes.
func NewNamespace() (namespace netns.NsHandle, err error) {
	err = onOwnThread(func() (err error) {
		namespace, err = netns.New()
		return err
	})
	if err != nil {
		return netns.None(), fmt.Errorf("making a network namespace, which needs root: %w", err)
	}
	return namespace, nil
}

func (w *Wire) connect(name string, packet int) error {
	near := netlink.NewVeth(netlink.LinkAttrs{Name: name, MTU: packet - ethernetHeader, TxQLen: -1})
	near.PeerName = "far-end"
	if err := netlink.LinkAdd(near); err != nil {
		return fmt.Errorf("adding a veth pair: %w", err)
	}
	far, err := netlink.LinkByName(near.PeerName)
	if err != nil {
		return err
	}
	// Without an IPv6 address the kernel sends nothing of its own.
	const noAddress = 1
	_ = netlink.LinkSetIP6AddrGenMode(near, noAddress)
	if err := errors.Join(netlink.LinkSetUp(far), netlink.LinkSetUp(near)); err != nil {
		return err
	}
	if w.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
		return fmt.Errorf("opening a packet socket: %w", err)
	}
	return errors.Join(
		unix.Bind(w.socket, &unix.SockaddrLinklayer{Ifindex: near.Index}),
		unix.SetsockoptInt(w.socket, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 1<<29),
	)
}

// Do calls f inside the namespace. Sockets that f opens stay in it.
func (w *Wire) Do(f func() error) error { return Inside(int(w.namespace), f) }

// Inside calls f in the network namespace of a file descriptor.
func Inside(namespace int, f func() error) error {
	return onOwnThread(func() error {
		if err := netns.Set(netns.NsHandle(namespace)); err != nil {
			return fmt.Errorf("entering a network namespace: %w", err)
		}
		return f()
	})
}

// onOwnThread lets f change its thread's namespace. The thread is used again
// only if it can be put back.
func onOwnThread(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := netns.Get()
		if err == nil {
			err = f()
			if netns.Set(home) == nil {
				runtime.UnlockOSThread()
			}
			home.Close()
		}
		done <- err
	}()
	return <-done
}

// Send queues an IPv4 frame with a type-of-service byte, addressed to nobody.
// It is no error for the qdisc to drop it.
func (w *Wire) Send(tos uint8, size int) error {
	frame := make([]byte, size)
	frame[0], frame[6] = 0x02, 0x02
	binary.BigEndian.PutUint16(frame[12:], unix.ETH_P_IP)
	frame[ethernetHeader], frame[ethernetHeader+1] = 0x45, tos
	if _, err := unix.Write(w.socket, frame); err != nil && !errors.Is(err, unix.ENOBUFS) {
		return fmt.Errorf("sending a frame: %w", err)
	}
	return nil
}

// Close lets the namespace go, once the sockets opened in it are closed too.
func (w *Wire) Close() {
	if w.socket >= 0 {
		unix.Close(w.socket)
	}
	if w.namespace.IsOpen() {
		w.namespace.Close()
	}
}

const ethernetHeader = 14
