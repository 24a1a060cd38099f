package htb

import (
	"bytes"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/target/veth"
	"github.com/p4cert/p4cert/queue"
)

// packetSocket is bound as BMv2's are.
func packetSocket(t *testing.T, wire *veth.Wire, name string) (fd int) {
	t.Helper()
	must(t, wire.Do(func() error {
		link, err := net.InterfaceByName(name)
		if err != nil {
			return err
		}
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0); err != nil {
			return err
		}
		_ = unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 5})
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: nl.Swap16(unix.ETH_P_ALL), Ifindex: link.Index})
	}))
	t.Cleanup(func() { unix.Close(fd) })
	return fd
}

// expectUntagged sends tagged frames to the first port, which must queue and send them as they were.
func expectUntagged(t *testing.T, wire *veth.Wire, s *Scheduler) {
	t.Helper()
	sender, watcher := packetSocket(t, wire, "eth1"), packetSocket(t, wire, "eth1")
	macs, ef := []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2}, []byte{8, 0, 0x45, 46 << 2}
	for name, rest := range map[string][]byte{
		"EF":                    append(ef, make([]byte, 100)...),
		"the largest":           append(ef, make([]byte, packet-16)...),
		"a runt":                {0x12, 0x34},
		"a host's tag":          slices.Concat([]byte{0x81, 0, 0xA0, 7}, ef, make([]byte, 100)),
		"two tags":              slices.Concat([]byte{0x88, 0xA8, 0, 5, 0x81, 0, 0, 7}, ef, make([]byte, 100)),
		"a host's forged class": slices.Concat([]byte{0x81, 0, 0x0F, 0xFF}, ef, make([]byte, 100)),
	} {
		for class := range 3 {
			must(t, s.SetWeight(queue.ID{Port: 3, Class: class}, 400_000, 1_250_000))
			before, frame := stats(t, s), slices.Concat(macs, rest)
			_, err := unix.Write(sender, slices.Concat(macs, []byte{0x81, 0, byte(class<<5 | 0x0F), 0xFF}, rest))
			must(t, err)
			got := make([]byte, 2*packet)
			n, err := unix.Read(watcher, got)
			must(t, err)
			if !bytes.Equal(got[:n], frame) {
				t.Errorf("%s left as %x", name, got[:min(n, 30)])
			}
			for i, after := range stats(t, s)[:3] {
				if gain := after.SentBytes - before[i].SentBytes; gain != 0 && i != class || gain != uint64(len(frame)) && i == class {
					t.Errorf("%s, of %d bytes and class %d: class %d sent %d", name, len(frame), class, i, gain)
				}
			}
		}
	}
}

func TestATagChoosesTheClassAndIsTakenOff(t *testing.T) {
	wire := newWire(t)
	shell(t, wire, "echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6 || true")
	s := mustOpen(t, wire, testSpec())
	if tags, err := s.Tags(); err != nil || len(tags) != 1 || tags[0].Port != 3 || tags[0].Classes != 3 {
		t.Fatalf("Tags gave %v, %v", tags, err)
	}
	expectUntagged(t, wire, s)

	for i, damage := range []string{"tc filter del dev eth1 egress", "tc qdisc del dev eth1 clsact"} {
		shell(t, wire, damage)
		for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(checkEvery) {
			if all := stats(t, s); len(all) > 0 && all[0].Rebuilds > uint64(i) {
				break
			} else if time.Now().After(deadline) {
				t.Fatalf("nothing was rebuilt after %q", damage)
			}
		}
		expectUntagged(t, wire, s)
	}
}

func TestAnOccupiedHookLeavesSortingToDSCP(t *testing.T) {
	for script, want := range map[string]string{
		"tc qdisc add dev eth1 ingress": "make that a clsact",
		"tc qdisc add dev eth1 clsact; tc filter add dev eth1 egress pref 1 protocol ip u32 match u32 0 0": "give it a later one",
	} {
		wire := newWire(t)
		shell(t, wire, script)
		s := mustOpen(t, wire, testSpec())
		if _, err := s.Tags(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Tags gave %v, want %q", err, want)
		}
		expectSorted(t, wire, s)
	}
}
