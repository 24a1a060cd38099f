package bmv2test

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"
)

// Tap sends raw frames from an interface, and receives frames that arrive on it.
type Tap struct {
	t    testing.TB
	file *os.File
}

// Tap opens an interface of the namespace, for IPv4.
func (n *Namespace) Tap(name string) *Tap {
	n.t.Helper()
	return n.tap(name, unix.ETH_P_IP)
}

// TapAll opens an interface of the namespace, for every EtherType.
func (n *Namespace) TapAll(name string) *Tap {
	n.t.Helper()
	return n.tap(name, unix.ETH_P_ALL)
}

func (n *Namespace) tap(name string, etherType uint16) *Tap {
	n.t.Helper()
	tap := &Tap{t: n.t}
	n.must(func() error {
		link, err := net.InterfaceByName(name)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		tap.file = os.NewFile(uintptr(fd), name)
		n.t.Cleanup(func() { tap.file.Close() })
		protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherType))
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: link.Index}))
	})
	return tap
}

// Send transmits a frame.
func (p *Tap) Send(frame []byte) {
	p.t.Helper()
	if _, err := p.file.Write(frame); err != nil {
		p.t.Fatal(err)
	}
}

// Receive returns the next frame, or nil if none comes in time.
func (p *Tap) Receive(wait time.Duration) []byte {
	p.t.Helper()
	frame, control := make([]byte, 1<<14), make([]byte, 128)
	var n int
	conn, err := p.file.SyscallConn()
	if err = errors.Join(err, p.file.SetReadDeadline(time.Now().Add(wait))); err == nil {
		var failure error
		err = conn.Read(func(fd uintptr) bool {
			n, _, _, _, failure = unix.Recvmsg(int(fd), frame, control, 0)
			return !errors.Is(failure, unix.EAGAIN)
		})
		err = cmp.Or(err, failure)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	} else if err != nil {
		p.t.Fatal(err)
	}
	// Linux takes the outer tag off, and hands it over beside the frame.
	var aux unix.TpacketAuxdata
	if _, err := binary.Decode(control[unix.CmsgLen(0):], binary.NativeEndian, &aux); err != nil {
		p.t.Fatal(err)
	}
	if aux.Status&unix.TP_STATUS_VLAN_VALID != 0 {
		return slices.Concat(frame[:12], binary.BigEndian.AppendUint32(nil, uint32(aux.Vlan_tpid)<<16|uint32(aux.Vlan_tci)), frame[12:n])
	}
	return frame[:n:n]
}

// Datagram returns a UDP frame of a size from h to another host's discard port.
// Each edit may change the headers, or replace the payload.
func (h *Host) Datagram(to *Host, size int, edits ...func(*layers.IPv4, *layers.UDP)) []byte {
	h.t.Helper()
	const headers = ethernetHeader + 20 + 8
	ethernet := &layers.Ethernet{SrcMAC: h.MAC[:], DstMAC: gatewayMAC, EthernetType: layers.EthernetTypeIPv4}
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: h.IP.AsSlice(), DstIP: to.IP.AsSlice()}
	udp := &layers.UDP{SrcPort: 40000, DstPort: 9}
	for i := range size - headers {
		udp.Payload = append(udp.Payload, byte(i))
	}
	for _, edit := range edits {
		edit(ip, udp)
	}
	frame := gopacket.NewSerializeBuffer()
	if err := errors.Join(
		udp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ethernet, ip, udp, gopacket.Payload(udp.Payload)),
	); err != nil {
		h.t.Fatal(err)
	}
	return frame.Bytes()
}

// Marked is an edit for Datagram that sets the code point and the ECN field.
func Marked(dscp, ecn uint8) func(*layers.IPv4, *layers.UDP) {
	return func(ip *layers.IPv4, _ *layers.UDP) { ip.TOS = dscp<<2 | ecn }
}
