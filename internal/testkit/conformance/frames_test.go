package conformance

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
)

// Host N is on port N. The class fence is the tests' own; see settle.
const sorting = `tick: 10s
classes:
  fence: {match: {proto: 253, src: 203.0.113.77}, shed: 100%}
  voice:
    dscp: EF
    match: [{proto: udp, dst_port: 5060-5080}, {pcp: 5}, {dst: "2001:db8:ffff::/48"}, {port: h4, proto: tcp}]
    envelope: {rate: 1Mbit, burst: 3kB}
  video:
    dscp: AF41
    match: [{vlan: 100-199}, {src: 192.0.2.0/24}, {src_port: 554}, {proto: [gre, 60]}]
    envelope: {rate: 1Mbit, burst: 3kB}
  bulk: {shed: 100%}
switches:
  s1: {target: bmv2}
links:
  - {from: h1, to: "s1:1"}
  - {from: h2, to: "s1:2", untrusted: true}
  - {from: "s1:3", to: h3, rate: 100Mbit}
  - {from: "s1:4", to: h4, rate: 100Mbit, classes: {voice: {remark: CS5}, bulk: {remark: 1}}}
`

var (
	classNames   = []string{"fence", "voice", "video", "bulk"}
	counterNames = []string{"received", "offered", "admitted", "shed", "marked"}
	cells        = func() (ids []queue.ID) {
		for i := range 4 * len(classNames) {
			ids = append(ids, queue.ID{Port: 1 + i/len(classNames), Class: i % len(classNames)})
		}
		return ids
	}()
)

// sorter is a switch that is set up for sorting, with meters that have no rate, so that no result depends on time.
type sorter struct {
	*bench
	session *session
	totals  [][]uint64
}

// newSorter lets so many bytes of voice into each port, and has all video marked.
func newSorter(t *testing.T, name string, voiceBytes, controlBytes int64) *sorter {
	b := newBench(t, sorting, devices[name])
	b.setup.Control = queue.Bucket{Burst: controlBytes}
	for i, q := range b.setup.Queues {
		hold := queue.Setting{Weight: 1e6, Ceiling: 1e7}
		switch classNames[q.ID.Class] {
		case "voice":
			hold.Contract = queue.Meter{Set: true, Limit: queue.Bucket{Burst: voiceBytes}}
		case "video":
			hold.Contract = queue.Meter{Set: true, Limit: queue.Bucket{Burst: 1 << 30}, Mark: queue.Bucket{Burst: 1}}
		}
		b.setup.Queues[i] = p4rt.Queue{ID: q.ID, HoldSafe: hold, Virtual: true, Buffer: 1 << 30}
	}
	s := &sorter{bench: b, session: b.ready()}
	s.totals = s.read()
	return s
}

func (s *sorter) read() [][]uint64 {
	totals, err := s.session.ReadCounters(s.Context(), counterNames, cells)
	s.check(err)
	return totals
}

// settle waits until the switch has dealt with all that came by a port, which
// it has once it counts a later frame. It returns the counters' gains in bytes.
func (s *sorter) settle(port int) map[string]uint64 {
	s.inject(port, ethernet(gateway, ip{proto: 253, src: addr("203.0.113.77"), dst: ip4(99)}.v4(ports(0, 0))))
	before, fence := s.totals, slices.Index(cells, queue.ID{Port: port})
	for start := time.Now(); s.totals[0][fence] == before[0][fence]; s.totals = s.read() {
		if time.Since(start) > patience {
			s.Fatal("the switch counts nothing")
		}
	}
	s.totals = s.read() // That reading may have passed some cells before the frame did.
	gains := map[string]uint64{}
	for i, counter := range counterNames {
		for j, id := range cells {
			if gain := s.totals[i][j] - before[i][j]; gain > 0 && id.Class > 0 {
				gains[fmt.Sprint(counter, " ", id.Port, " ", classNames[id.Class])] = gain
			}
		}
	}
	return gains
}

// fate is all that a switch did with a frame.
type fate struct {
	gains map[string]uint64
	left  []byte
}

func (f fate) String() string { return fmt.Sprintf("%v, leaving as %x", f.gains, f.left) }

func (s *sorter) try(port int, frame []byte) fate {
	s.inject(port, frame)
	f := fate{gains: s.settle(port)}
	for _, id := range cells {
		if f.gains[fmt.Sprint("admitted ", id.Port, " ", classNames[id.Class])] > 0 {
			f.left = s.leaving(id.Port, patience)
		}
	}
	return f
}

func (s *sorter) wantNothingMore() {
	for port := 1; port <= 4; port++ {
		if frame := s.leaving(port, 50*time.Millisecond); frame != nil {
			s.Errorf("%x left by port %d uncounted", frame, port)
		}
	}
}

// sample is a frame and what must become of it. With no class it is counted
// nowhere, and with no exit it is dropped. Any left is the whole frame as it leaves.
type sample struct {
	name  string
	port  int
	frame []byte
	class string
	exit  int
	left  []byte
}

func samples() []sample {
	plain, sip := ports(9, 9), ports(9, 5060)
	in := func(parts ...[]byte) []byte { return ethernet(gateway, parts...) }
	out := func(host byte, parts ...[]byte) []byte {
		return slices.Concat(mac(host), gateway, slices.Concat(parts...))
	}
	chain := func(n int) []byte { // of destination options, before SIP
		return in(ip{proto: options}.v6(slices.Repeat(extension(options, 0), n-1), extension(udp, 1), sip))
	}
	who, solicit := ethernet(broadcast, arp(ip4(3))), ethernet(multicast, ip{tos: ef, proto: icmpv6, dst: addr("ff02::1:ff00:4")}.v6(discovery(135, ip6(4))))
	local := ethernet(mac(3), ip{proto: udp, ttl: 1, dst: addr("fe80::3")}.v6(sip))
	return []sample{
		{"IPv4", 1, in(ip{proto: udp}.v4(plain)), "bulk", 3, out(3, ip{proto: udp, ttl: 63}.v4(plain))},
		{"straight to its host", 1, ethernet(mac(3), ip{proto: udp}.v4(plain)), "bulk", 3, ethernet(mac(3), ip{proto: udp, ttl: 63}.v4(plain))},
		{"EF", 1, in(ip{tos: ef, proto: tcp}.v4(plain)), "voice", 3, nil},
		{"below a range", 1, in(ip{proto: udp}.v4(ports(9, 5059))), "bulk", 3, nil},
		{"a range's start", 1, in(ip{proto: udp}.v4(sip)), "voice", 3, nil},
		{"a range's end", 1, in(ip{proto: udp}.v4(ports(9, 5080))), "voice", 3, nil},
		{"above a range", 1, in(ip{proto: udp}.v4(ports(9, 5081))), "bulk", 3, nil},
		{"another protocol's port", 1, in(ip{proto: tcp}.v4(sip)), "bulk", 3, nil},
		{"a port of any protocol", 1, in(ip{proto: sctp}.v4(ports(554, 9))), "video", 3, nil},
		{"no port in ICMP", 1, in(ip{proto: 1}.v4(ports(554, 9))), "bulk", 3, nil},
		{"a match before a later DSCP", 1, in(ip{tos: af41, proto: udp}.v4(sip)), "voice", 3, nil},
		{"a DSCP before a later match", 1, in(ip{tos: ef, proto: gre}.v4(plain)), "voice", 3, nil},
		{"a source prefix", 1, in(ip{proto: udp, src: addr("192.0.2.9")}.v4(plain)), "video", 3, nil},
		{"an ingress port", 4, in(ip{proto: tcp}.v4(plain)), "voice", 3, nil},
		{"options", 1, in(ip{proto: udp, options: 10}.v4(sip)), "voice", 3, out(3, ip{proto: udp, options: 10, ttl: 63}.v4(sip))},
		{"a first fragment", 1, in(ip{proto: udp, offset: 0x2000}.v4(sip)), "voice", 3, nil},
		{"a later fragment", 1, in(ip{proto: udp, offset: 1}.v4(sip)), "bulk", 3, nil},
		{"ports cut short", 1, in(ip{proto: udp}.v4(ports(554, 9)[:3])), "bulk", 3, nil},
		{"TTL 1", 1, in(ip{tos: ef, ttl: 1}.v4(plain)), "voice", 0, nil},
		{"no route", 1, in(ip{dst: ip4(9)}.v4(plain)), "bulk", 0, nil},
		{"back to its sender", 1, in(ip{dst: ip4(1)}.v4(plain)), "bulk", 1, nil},

		{"EF over IPv6", 1, in(ip{tos: ef, proto: tcp}.v6(plain)), "voice", 3, out(3, ip{tos: ef, proto: tcp, ttl: 63}.v6(plain))},
		{"an IPv6 prefix", 1, in(ip{proto: tcp, dst: addr("2001:db8:ffff::1")}.v6(plain)), "voice", 0, nil},
		{"IPv6 that ends like an IPv4 prefix", 1, in(ip{proto: tcp, src: addr("::192.0.2.9")}.v6(plain)), "bulk", 3, nil},
		{"each extension", 1, in(ip{}.v6(extension(routing, 0), extension(fragment, 2), fragmentOf(options, 0), extension(udp, 0), sip)), "voice", 3, nil},
		{"four extensions", 1, chain(4), "voice", 3, nil},
		{"five extensions", 1, chain(5), "video", 3, nil},
		{"an extension cut short", 1, chain(1)[:14+40+15], "video", 3, nil},
		{"a later IPv6 fragment", 1, in(ip{proto: fragment}.v6(fragmentOf(udp, 1), sip)), "bulk", 3, nil},
		{"its protocol", 1, in(ip{proto: fragment}.v6(fragmentOf(gre, 1), plain)), "video", 3, nil},
		{"hop limit 1", 1, in(ip{proto: udp, ttl: 1}.v6(sip)), "voice", 0, nil},
		{"link-local", 1, local, "voice", 3, local},
		{"an echo request", 1, in(ip{tos: ef, proto: icmpv6}.v6(discovery(128, ip6(3)))), "voice", 3, nil},

		{"PCP 5", 1, in(dot1q(5, 7), ip{proto: tcp}.v4(plain)), "voice", 3, out(3, dot1q(5, 7), ip{proto: tcp, ttl: 63}.v4(plain))},
		{"a VLAN", 1, in(dot1q(4, 199), ip{proto: tcp}.v6(plain)), "video", 3, nil},
		{"the outer of two tags", 1, in(tag(0x88a8, 0, 100), dot1q(5, 7), ip{proto: tcp}.v4(plain)), "video", 3, out(3, tag(0x88a8, 0, 100), dot1q(5, 7), ip{proto: tcp, ttl: 63}.v4(plain))},
		{"ports behind two tags", 1, in(dot1q(0, 1), dot1q(0, 100), ip{proto: udp}.v6(sip)), "voice", 3, nil},
		{"three tags", 1, ethernet(mac(4), dot1q(5, 1), dot1q(5, 1), dot1q(5, 1), ip{tos: ef}.v4(plain)), "bulk", 4, nil},

		{"an ARP request", 1, who, "bulk", 3, who},
		{"one for the asker's own port", 3, who, "bulk", 0, nil},
		{"one for nobody", 1, ethernet(broadcast, arp(ip4(9))), "bulk", 0, nil},
		{"an ARP reply", 1, ethernet(mac(2), arp(ip4(3))), "bulk", 2, nil},
		{"ARP with PCP 5", 1, ethernet(broadcast, dot1q(5, 1), arp(ip4(3))), "bulk", 3, nil},
		{"a solicitation, not re-marked", 1, solicit, "bulk", 4, solicit},
		{"an advertisement", 1, ethernet(mac(4), ip{tos: ef, proto: icmpv6}.v6(discovery(136, ip6(3)))), "bulk", 4, nil},
		{"a router solicitation", 1, ethernet(multicast, ip{proto: icmpv6}.v6(discovery(133, ip6(3)))), "bulk", 0, nil},
		{"an unknown EtherType", 1, ethernet(mac(3), unknown()), "bulk", 3, ethernet(mac(3), unknown())},
		{"one to all", 1, ethernet(broadcast, unknown()), "bulk", 0, nil},

		{"a bad checksum", 1, flip(in(ip{}.v4(plain)), 24, 1), "", 0, nil},
		{"IPv4 of version 5", 1, resum(flip(in(ip{}.v4(plain)), 14, 0x10)), "", 0, nil},
		{"an IHL of 4", 1, resum(flip(in(ip{}.v4(plain)), 14, 1)), "", 0, nil},
		{"IPv4 cut short", 1, in(ip{}.v4())[:33], "", 0, nil},
		{"options cut short", 1, in(ip{options: 2}.v4())[:41], "", 0, nil},
		{"IPv6 of version 4", 1, flip(in(ip{}.v6(plain)), 14, 0x20), "", 0, nil},
		{"IPv6 cut short", 1, in(ip{}.v6())[:53], "", 0, nil},
		{"ARP cut short", 1, who[:41], "", 0, nil},
		{"a tag cut short", 1, in(dot1q(0, 1), dot1q(0, 1)), "", 0, nil},

		{"untrusted marks", 2, in(dot1q(5, 7), ip{tos: ef | 1, proto: tcp}.v4(plain)), "bulk", 3, out(3, dot1q(0, 7), ip{tos: 1, proto: tcp, ttl: 63}.v4(plain))},
		{"untrusted, by its port", 2, in(ip{tos: af41, proto: udp}.v6(sip)), "voice", 3, out(3, ip{proto: udp, ttl: 63}.v6(sip))},
		{"untrusted ARP", 2, ethernet(broadcast, dot1q(5, 1), arp(ip4(3))), "bulk", 3, ethernet(broadcast, dot1q(0, 1), arp(ip4(3)))},
		{"a remark", 2, in(ip{tos: 2, proto: udp, dst: ip4(4)}.v4(sip)), "voice", 4, out(4, ip{tos: cs5 | 2, proto: udp, dst: ip4(4), ttl: 63}.v4(sip))},
		{"a remark of IPv6", 1, in(ip{tos: ef, proto: tcp, dst: ip6(4)}.v6(plain)), "voice", 4, out(4, ip{tos: cs5, proto: tcp, dst: ip6(4), ttl: 63}.v6(plain))},
		{"congestion", 1, in(ip{tos: af41 | 1}.v4(plain)), "video", 3, out(3, ip{tos: af41 | 3, ttl: 63}.v4(plain))},
		{"congestion of IPv6", 1, in(ip{tos: af41 | 2, proto: tcp}.v6(plain)), "video", 3, out(3, ip{tos: af41 | 3, proto: tcp, ttl: 63}.v6(plain))},
	}
}

func (c sample) gains() map[string]uint64 {
	gains, size := map[string]uint64{}, uint64(len(c.frame))
	if c.class != "" {
		gains[fmt.Sprint("received ", c.port, " ", c.class)] = size
	}
	if at := fmt.Sprint(" ", c.exit, " ", c.class); c.exit > 0 {
		gains["offered"+at], gains["admitted"+at] = size, size
		if strings.HasPrefix(c.name, "congestion") {
			gains["marked"+at] = size
		}
	}
	return gains
}

func TestOneSetOfFramesFaresAlikeOnBoth(t *testing.T) {
	t.Parallel()
	set, random := samples(), rand.New(rand.NewPCG(14, 3))
	named := len(set)
	for range 1000 {
		set = append(set, sample{name: "a random frame", port: 1 + random.IntN(4), frame: randomFrame(random)})
	}
	var first []fate
	for _, name := range []string{"embedded", "bmv2"} {
		t.Run(name, func(t *testing.T) {
			s, left := newSorter(t, name, 1<<30, 1<<30), 0
			for i, c := range set {
				got := s.try(c.port, c.frame)
				if want := (fate{c.gains(), c.left}); i < named && (fmt.Sprint(got.gains) != fmt.Sprint(want.gains) || c.left != nil && !bytes.Equal(got.left, c.left)) {
					t.Errorf("%s: got\n%v, want\n%v", c.name, got, want)
				}
				if i == len(first) {
					first = append(first, got)
				} else if got.String() != first[i].String() {
					t.Errorf("%s at port %d, %x: got\n%v, but the embedded switch gave\n%v", c.name, c.port, c.frame, got, first[i])
				}
				if got.left != nil {
					left++
				}
			}
			if s.wantNothingMore(); left < len(set)/3 {
				t.Errorf("only %d frames left, which tests too little", left)
			}
		})
	}
}

// The flood bears voice's marks, and voice has room for exactly its own frames.
func TestAFloodOfControlFramesLeavesVoiceItsRoom(t *testing.T) {
	t.Parallel()
	const rounds, size, controlFrames = 40, 100, 25
	padded := func(frame []byte) []byte { return append(frame, make([]byte, size-len(frame))...) }
	call := padded(ethernet(gateway, ip{tos: ef, proto: udp}.v4(ports(9, 9))))
	flood := [][]byte{
		padded(ethernet(broadcast, dot1q(5, 1), arp(ip4(3)))), padded(ethernet(mac(3), dot1q(5, 1), unknown())),
		padded(ethernet(multicast, ip{tos: ef, proto: icmpv6}.v6(discovery(135, ip6(3))))),
	}
	for name := range devices {
		for _, passed := range []uint64{controlFrames * size, 0} {
			t.Run(fmt.Sprint(name, "/", passed), func(t *testing.T) {
				s, got := newSorter(t, name, rounds*size, int64(passed)), map[string]uint64{}
				for range rounds {
					for _, frame := range append(slices.Repeat(flood, 4), call) {
						s.inject(1, frame)
					}
					for counter, gain := range s.settle(1) {
						got[counter] += gain
					}
				}
				want := map[string]uint64{
					"received 1 voice": rounds * size, "offered 3 voice": rounds * size, "admitted 3 voice": rounds * size, "received 1 bulk": 12 * rounds * size,
				}
				if passed > 0 {
					want["offered 3 bulk"], want["admitted 3 bulk"] = passed, passed
				}
				if fmt.Sprint(got) != fmt.Sprint(want) {
					t.Fatalf("got %v, want %v", got, want)
				}
				for range rounds + passed/size {
					if s.leaving(3, patience) == nil {
						t.Fatal("a frame that was admitted never left")
					}
				}
				s.wantNothingMore()
			})
		}
	}
}
