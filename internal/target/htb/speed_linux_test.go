package htb

import (
	"runtime"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
)

func TestLinkSpeedFollowsTheCarrier(t *testing.T) {
	runtime.LockOSThread() // The thread ends with the test, and its namespace with it.
	ns, err := netns.New()
	if err != nil {
		t.Skipf("a network namespace needs root: %v", err)
	}
	defer ns.Close()
	near := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near"}, PeerName: "far"}
	if err := netlink.LinkAdd(near); err != nil {
		t.Skipf("no veth: %v", err)
	}
	speeds, err := openLinkSpeeds()
	if err != nil {
		t.Fatal(err)
	}
	defer speeds.tool.Close()
	for i, want := range []uint64{0, 10e9 / 8} {
		link, _ := netlink.LinkByName([]string{"near", "far"}[i])
		if err := netlink.LinkSetUp(link); err != nil {
			t.Fatal(err)
		}
		if speed, known := speeds.read("near"); speed != want || !known {
			t.Errorf("with %d ends up: got %d, %v", i+1, speed, known)
		}
	}
	if _, known := speeds.read("lo0"); known {
		t.Error("an absent interface has a speed")
	}
}
