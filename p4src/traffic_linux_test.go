package p4src_test

import (
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
)

func TestOrdinaryHostsFindEachOther(t *testing.T) {
	if _, err := exec.LookPath("ping"); err != nil {
		t.Skip("ping is not installed")
	}
	for name, carried := range map[string]bool{"with control frames": true, "without": false} {
		t.Run(name, func(t *testing.T) {
			r := newRigOf(t, line, bmv2test.Ordinary, func(_ string, s *p4rt.Setup) {
				if !carried {
					s.Control = queue.Bucket{}
				}
			})
			pairs, wait := [][2]string{{"h1", "h4"}, {"h4", "h2"}, {"h2", "h1"}}, "20"
			if !carried {
				pairs, wait = pairs[:1], "2"
			}
			for _, pair := range pairs {
				from, to := r.net.Hosts[pair[0]], r.net.Hosts[pair[1]]
				for _, address := range []string{to.IP.String(), to.IP6.String()} {
					if err := from.Start(exec.Command("ping", "-n", "-c", "1", "-w", wait, address)).Wait(); (err == nil) != carried {
						t.Errorf("%s pings %s: %v", from.Name, address, err)
					}
				}
			}
		})
	}
}

// Hop data goes behind a UDP header of its own, whose port must neither hide the packet's nor be taken for it.
func TestAMatchOnPortsHoldsBehindHopData(t *testing.T) {
	const interval, size = 20 * time.Millisecond, 300
	text := strings.Replace(line, "dscp: [EF]", "match: [{proto: udp, dst_port: 5060}, {proto: tcp, src_port: 40000}, {dst_port: 28724}]", 1)
	r := newRigOf(t, text, bmv2test.Fixed, withINT(interval))
	out, between := r.tap("h4"), r.net.Tap("s3-eth1")
	for _, c := range []struct {
		proto layers.IPProtocol
		port  layers.UDPPort
		class int
	}{{layers.IPProtocolUDP, 5060, 0}, {layers.IPProtocolTCP, 80, 0}, {layers.IPProtocolUDP, 5061, 1}} {
		admitted := func(name string, port int) uint64 {
			totals, err := r.sessions[name].ReadCounters(r.Context(), []string{"admitted"}, []queue.ID{{Port: port, Class: c.class}})
			r.check(err)
			return totals[0][0]
		}
		second, third := admitted("s2", 3), admitted("s3", 2)
		time.Sleep(2 * interval)
		frame := r.datagram("h4", size, func(ip *layers.IPv4, udp *layers.UDP) { ip.Protocol, udp.DstPort = c.proto, c.port })
		r.in.Send(frame)
		r.expect(out, frame, 3)
		if carried := between.Receive(patience); len(carried) != size+48 {
			t.Fatalf("the frame has %d bytes after two hops, so it lacks their data", len(carried))
		}
		if second, third = admitted("s2", 3)-second, admitted("s3", 2)-third; second != size+36 || third != size+48 {
			t.Errorf("%+v: its class gained %d bytes at s2 and %d at s3", c, second, third)
		}
	}
}
