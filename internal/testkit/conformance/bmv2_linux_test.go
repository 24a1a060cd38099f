package conformance

import (
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
)

func startBMv2(t *testing.T, topology *config.Topology) device {
	const ecnCapable = 2
	n := bmv2test.StartWith(t, topology, bmv2test.Mute)
	s1, h1 := n.Switches["s1"], n.Hosts["h1"]
	taps := map[int]*bmv2test.Tap{}
	for _, h := range n.Hosts {
		taps[h.At.Port] = h.TapAll(bmv2test.HostInterface)
	}
	return device{
		address: s1.Address,
		dial:    n.DialOption(),
		send: func(class, packets int) {
			var dscp uint8
			if codes := topology.Classes[class].DSCP; len(codes) > 0 {
				dscp = codes[0]
			}
			frame := h1.Datagram(n.Hosts["h2"], packetSize, bmv2test.Marked(dscp, ecnCapable))
			for range packets {
				taps[h1.At.Port].Send(frame)
			}
		},
		inject:  func(port int, frame []byte) { taps[port].Send(frame) },
		leaving: func(port int, wait time.Duration) []byte { return taps[port].Receive(wait) },
		restart: func() {
			s1.Stop()
			s1.Start()
		},
	}
}
