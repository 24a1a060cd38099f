package lab

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/internal/target/veth"
)

const (
	// udpOverhead is the Ethernet, IPv4 and UDP headers.
	udpOverhead = 42
	stampSize   = 8
	ect0        = 2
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
	packet           int
	// stretch multiplies the generator's times.
	stretch float64

	sent, delivered uint64
	delays          truth.Histogram
	record          *truth.Wait
}

// openFlow opens a flow's sockets in its hosts' network namespaces, which are given as files.
func openFlow(t *config.Topology, flow config.Flow, seed uint64, namespaces map[string]string) (f *udpFlow, err error) {
	f = &udpFlow{packet: t.MaxPacket, stretch: stretch(t)}
	if f.generator, err = traffic.ForFlow(t, flow, seed); err != nil {
		return nil, err
	}
	if f.receiver, err = listenAt(flow.To, namespaces); err != nil {
		return nil, err
	}
	f.to = f.receiver.LocalAddr().(*net.UDPAddr).AddrPort()
	_ = f.receiver.SetReadBuffer(4 << 20) // the kernel's limit will do
	if f.sender, err = listenAt(flow.From, namespaces); err != nil {
		f.receiver.Close()
		return nil, err
	}
	mark := tos(t, flow.Class)
	if t.Classes[flow.Class].ECN {
		mark |= ect0
	}
	if err := ipv4.NewConn(f.sender).SetTOS(mark); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func listenAt(h *config.Host, namespaces map[string]string) (conn *net.UDPConn, err error) {
	namespace, err := os.Open(namespaces[h.Name])
	if err != nil {
		return nil, fmt.Errorf("the network namespace of host %s: %w", h.Name, err)
	}
	defer namespace.Close()
	err = veth.Inside(int(namespace.Fd()), func() (err error) {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(h.IP, 0)))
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
		n, err := f.sender.WriteToUDPAddrPort(payload[:max(stampSize, size-udpOverhead)], f.to)
		if err != nil {
			return fmt.Errorf("sending to %v: %w", f.to, err)
		}
		f.sent += uint64(n + udpOverhead)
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
		f.delivered += uint64(n + udpOverhead)
		born, now := time.Duration(binary.BigEndian.Uint64(payload)), time.Since(start)
		f.delays.Add(now - born)
		f.record.Waited(born, now)
	}
}

func (f *udpFlow) close() {
	f.sender.Close()
	f.receiver.Close()
}
