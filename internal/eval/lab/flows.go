package lab

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/internal/target/veth"
)

const (
	// These are the Ethernet, IP and UDP headers.
	udpOverhead, udp6Overhead = 42, 62
	stampSize                 = 8
	ect0                      = 2
	// mostLate is the most lost time that a sender makes up for with a burst.
	mostLate = 20 * time.Millisecond
	// mostPackets is the most that all UDP flows send in a second.
	mostPackets = 10_000
)

// stretch is how many times slower the UDP flows must run for BMv2 to keep up.
func stretch(t *config.Topology) float64 {
	var packets float64
	for _, f := range t.Traffic {
		if f.Kind == config.Worst {
			f.Rate = cmp.Or(f.Rate, t.Classes[f.Class].Envelope.Rate)
		}
		if !f.TCP {
			packets += f.Rate / float64(f.Packet)
		}
	}
	return max(1, packets/mostPackets)
}

// udpFlow sends a generator's packets from one host to another. Each carries
// its time of sending, and all hosts share a clock, so delays are one-way.
type udpFlow struct {
	generator        traffic.Generator
	sender, receiver *net.UDPConn
	to               netip.AddrPort
	packet, overhead int
	// stretch multiplies the generator's times.
	stretch float64

	sent, delivered uint64
	delays          truth.Histogram
	record          *truth.Wait
}

// checkHeaders refuses a flow whose header a host's sockets can't send.
func checkHeaders(t *config.Topology) error {
	type ends struct {
		from, to *config.Host
		ipv6     bool
		src, dst uint16
	}
	lines := map[ends]int{}
	for _, f := range t.Traffic {
		h, class := f.Header, t.Classes[f.Class].Name
		switch e := (ends{f.From, f.To, h.IPv6, h.SrcPort, h.DstPort}); {
		case h.Tagged:
			return fmt.Errorf("%s: this flow joins class %s only with an 802.1Q tag, which the lab's hosts don't send; give the class a dscp or another match, or use the embedded switch", f.Pos, class)
		case f.TCP:
		case h.Proto != classify.UDP:
			return fmt.Errorf("%s: this flow joins class %s only as IP protocol %d, and the lab sends UDP, or TCP with \"tcp: true\"", f.Pos, class, h.Proto)
		case lines[e] != 0:
			return fmt.Errorf("%s: this flow needs the same hosts and ports as that on line %d, so the lab can't tell them apart", f.Pos, lines[e])
		case h.SrcPort != 0 && h.DstPort != 0:
			lines[e] = f.Pos.Line
		}
	}
	return nil
}

// openFlow opens a flow's sockets in its hosts' network namespaces, which are given as files.
func openFlow(t *config.Topology, flow config.Flow, seed uint64, namespaces map[string]string) (f *udpFlow, err error) {
	f = &udpFlow{packet: t.MaxPacket, overhead: udpOverhead, stretch: stretch(t)}
	if f.generator, err = traffic.ForFlow(t, flow, seed); err != nil {
		return nil, err
	}
	h, from, to := flow.Header, flow.From.IP, flow.To.IP
	if h.IPv6 {
		f.overhead, from, to = udp6Overhead, flow.From.IP6, flow.To.IP6
	}
	f.sender, err = openAt(flow.From, namespaces, func() (any, error) {
		return (&net.ListenConfig{Control: sharing(h.SrcPort)}).ListenPacket(context.Background(), "udp", netip.AddrPortFrom(from, h.SrcPort).String())
	})
	if err != nil {
		return nil, err
	}
	// A receiver that is connected gets only its own flow.
	f.receiver, err = openAt(flow.To, namespaces, func() (any, error) {
		dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, h.DstPort)), Control: sharing(h.DstPort)}
		return dialer.Dial("udp", f.sender.LocalAddr().String())
	})
	if err != nil {
		f.sender.Close()
		return nil, err
	}
	f.to = f.receiver.LocalAddr().(*net.UDPAddr).AddrPort()
	_ = f.receiver.SetReadBuffer(4 << 20) // the kernel's limit will do
	mark, set := int(h.DSCP)<<2, ipv4.NewConn(f.sender).SetTOS
	if t.Classes[flow.Class].ECN {
		mark |= ect0
	}
	if h.IPv6 {
		set = ipv6.NewConn(f.sender).SetTrafficClass
	}
	if err := set(mark); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

// sharing leaves a port that the kernel chooses unshared, so that it is unique.
func sharing(port uint16) func(string, string, syscall.RawConn) error {
	if port == 0 {
		return nil
	}
	return sharePort
}

func openAt(h *config.Host, namespaces map[string]string, open func() (any, error)) (conn *net.UDPConn, err error) {
	namespace, err := os.Open(namespaces[h.Name])
	if err != nil {
		return nil, fmt.Errorf("the network namespace of host %s: %w", h.Name, err)
	}
	defer namespace.Close()
	err = veth.Inside(int(namespace.Fd()), func() error {
		opened, err := open()
		conn, _ = opened.(*net.UDPConn)
		return err
	})
	return conn, err
}

// send runs the flow from start until ctx ends.
func (f *udpFlow) send(ctx context.Context, start time.Time) error {
	payload := make([]byte, max(stampSize, f.packet))
	timer := time.NewTimer(0)
	defer timer.Stop()
	for lost := time.Duration(0); ctx.Err() == nil; {
		at, size := f.generator.Next()
		at = time.Duration(min(float64(at)*f.stretch, float64(traffic.Never/2)))
		if wait := at - (time.Since(start) - lost); wait > 0 {
			timer.Reset(wait)
			select {
			case <-ctx.Done():
				return nil
			case <-timer.C:
			}
		} else if -wait > mostLate {
			lost += -wait - mostLate
		}
		binary.BigEndian.PutUint64(payload, uint64(time.Since(start)))
		n, err := f.sender.WriteToUDPAddrPort(payload[:max(stampSize, size-f.overhead)], f.to)
		if err != nil {
			return fmt.Errorf("sending to %v: %w", f.to, err)
		}
		f.sent += uint64(n + f.overhead)
	}
	return nil
}

// receive counts packets until the flow is closed.
func (f *udpFlow) receive(start time.Time) {
	payload := make([]byte, max(stampSize, f.packet))
	for {
		n, err := f.receiver.Read(payload)
		if err != nil {
			return
		}
		f.delivered += uint64(n + f.overhead)
		born, now := time.Duration(binary.BigEndian.Uint64(payload)), time.Since(start)
		f.delays.Add(now - born)
		f.record.Waited(born, now)
	}
}

func (f *udpFlow) close() {
	f.sender.Close()
	f.receiver.Close()
}
