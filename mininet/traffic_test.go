//go:build linux

package mininet_test

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/target/htb"
)

func saved(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// The second switch has nothing to certify, and so no adapter.
const mixed = `
classes:
  voice: {dscp: [EF], match: [{pcp: 5}, {proto: tcp, dst_port: 5060}], priority: true, envelope: {rate: 1Mbit, burst: 4kB}}
  bulk: {default: true, shed: 100%}
switches: {s1: {}, s2: {}}
links:
  - {from: h1, to: "s1:1"}
  - {from: h2, to: "s1:2", untrusted: true}
  - {from: "s1:3", to: "s2:1", rate: 10Mbit}
  - {from: h3, to: "s2:2"}
  - {from: h4, to: "s2:3"}
`

// frames sends a frame, or prints the tag and bytes of each that ends in "marker". Linux hands the tag over apart.
const frames = `
import socket, struct, sys
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
port.bind((sys.argv[1], 0))
if sys.argv[2:]:
    sys.exit(not port.send(bytes.fromhex(sys.argv[2])))
port.setsockopt(263, 8, 1)  # PACKET_AUXDATA
print("listening", flush=True)
while True:
    frame, notes, _, _ = port.recvmsg(2000, 100)
    if frame.endswith(b"marker"):
        print("got", struct.unpack("IIIHHHH", notes[0][2])[5].to_bytes(2, "big").hex(), frame.hex(), flush=True)
`

func TestOrdinaryHostsAndTheirMarks(t *testing.T) {
	script, heard := saved(t, "frames.py", frames), saved(t, "heard", "")
	// Both are UDP over IPv6 from h1 to h3. Routing lowers the hop limit, and changes nothing else.
	packet := func(class string, hops int) string {
		return fmt.Sprintf("86dd6%s00000000e11%02x20010db800000000000000000a00000120010db800000000000000000a00000300090009000e0001%s",
			class, hops, hex.EncodeToString([]byte("marker")))
	}
	const macs, pcp5 = "02000a00000302000a000001", "a007"
	voice := func(label string) string {
		return fmt.Sprintf("sh sleep 1; echo %s $(tc -s class show dev s1-eth3 classid %x:%x | grep -o '[0-9]* pkt')", label, htb.Major, htb.LeafMinor(0))
	}
	newNetwork(t, "--cli", "--topology", saved(t, "mixed.yaml", mixed)).typeIn(
		"h1 echo fixed: $(ip neigh show nud permanent | wc -l) $(ip link show h1-eth0 | grep -o 'mtu [0-9]*')",
		"pingall 5",
		"h1 ping -c 1 -W 5 2001:db8::a00:3 && echo there-$((6))", "h4 ping -c 1 -W 5 2001:db8::a00:2 && echo back-$((6))",
		"h3 python3 "+script+" h3-eth0 > "+heard+" &", "sh until test -s "+heard+"; do sleep 0.1; done",
		voice("unmarked"),
		"h1 python3 "+script+" h1-eth0 "+macs+packet("b8", 64), voice("EF"),
		"h1 python3 "+script+" h1-eth0 "+macs+"8100"+pcp5+packet("00", 64), voice("tagged"),
		"h2 python3 "+script+" h2-eth0 "+macs+"8100"+pcp5+packet("b8", 32), voice("untrusted"),
		"sh cat "+heard,
	).expect("fixed: 0 mtu 1500", "(12/12 received)", "there-6", "back-6", "unmarked 0 pkt", "EF 1 pkt", "tagged 2 pkt", "untrusted 2 pkt",
		"got 0000 "+macs+packet("b8", 62), "got "+pcp5+" "+macs+packet("00", 62), "got 0007 "+macs+packet("00", 30))
}

func TestLinksResumeAndStopNoOthers(t *testing.T) {
	var typed, want []string
	reach := func(from, to string) {
		n := len(want)
		typed = append(typed, fmt.Sprintf("%s ping -c 1 -i 0.2 -w 8 10.0.0.%s && ping -c 1 -i 0.2 -w 8 2001:db8::a00:%[2]s && echo step-$((%d))-ok", from, to[1:], n))
		want = append(want, fmt.Sprintf("step-%d-ok", n))
	}
	for _, c := range []struct{ command, meanwhile, after string }{
		{"link s1 h1 %s", "h2 h3", "h1 h3"},
		{"link s2 h3 %s", "h1 h4", "h3 h1"},
		{"link s1 s2 %s", "h3 h4", "h1 h4"},
		{"sh ip link set s1-eth3 %s", "h1 h2", "h2 h3"},
		{"h4 ip link set h4-eth0 %s", "h1 h3", "h4 h2"},
	} {
		for state, hosts := range [...]string{c.meanwhile, c.after} {
			typed = append(typed, fmt.Sprintf(c.command, [...]string{"down", "up"}[state]), "sh sleep 0.3")
			from, to, _ := strings.Cut(hosts, " ")
			reach(from, to)
		}
	}
	newNetwork(t, "--cli", "--topology", saved(t, "mixed.yaml", mixed)).typeIn(typed...).expect(want...)
}

func TestFlowsSendWhatTheirClassMatches(t *testing.T) {
	const text = `
classes:
  web: {match: [{proto: tcp, dst_port: 8080}], envelope: {rate: 2Mbit, burst: 30kB}}
  six: {match: [{dst: "2001:db8::/32"}], envelope: {rate: 2Mbit, burst: 30kB}}
  bulk: {default: true, shed: 100%}
switches: {s1: {}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}]
traffic: [{class: web, from: h1, to: h2, rate: 1Mbit, tcp: true}, {class: six, from: h1, to: h2, rate: 1Mbit, tcp: true}]`
	var r struct {
		report.Report
		Flows []struct {
			Replies int `json:"ping_replies"`
		} `json:"flows"`
	}
	newNetwork(t, "--topology", saved(t, "t.yaml", text), "--mode", "certify", "--duration", "2s", "--json").decode(&r)
	if r.Queue("web").DeliveredBytes < 20e3 || r.Queue("six").DeliveredBytes < 20e3 || r.Queue("bulk").DeliveredBytes > 2e3 || r.Flows[0].Replies > 0 || r.Flows[1].Replies == 0 {
		t.Errorf("%+v", r)
	}
}
