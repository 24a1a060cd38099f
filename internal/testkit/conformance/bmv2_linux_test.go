package conformance

import (
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
)

func startBMv2(t *testing.T, topology *config.Topology) device {
	const ecnCapable = 2
	n := bmv2test.Start(t, topology)
	s1, h1 := n.Switches["s1"], n.Hosts["h1"]
	tap := h1.Tap(bmv2test.HostInterface)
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
				tap.Send(frame)
			}
		},
		restart: func() {
			s1.Stop()
			s1.Start()
		},
	}
}
