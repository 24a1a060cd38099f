package conformance

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// These build frames byte by byte, so that they can be as wrong as a test needs.

var be = binary.BigEndian

const (
	hopByHop, tcp, udp, routing, fragment, gre, icmpv6, options, sctp = 0, 6, 17, 43, 44, 47, 58, 60, 132
	ef, af41, cs5                                                     = 46 << 2, 34 << 2, 40 << 2
)

var (
	gateway   = []byte{2, 0, 0, 0xff, 0xff, 0xff}
	broadcast = []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	multicast = []byte{0x33, 0x33, 0xff, 0, 0, 3}
)

// These are the default addresses of a host.
func mac(host byte) []byte { return []byte{2, 0, 10, 0, 0, host} }
func ip4(host byte) []byte { return []byte{10, 0, 0, host} }
func ip6(host byte) []byte { return []byte{0x20, 1, 0xd, 0xb8, 12: 10, 15: host} }

func addr(text string) []byte { return netip.MustParseAddr(text).AsSlice() }

func ethernet(dst []byte, parts ...[]byte) []byte {
	return slices.Concat(dst, mac(1), slices.Concat(parts...))
}

// The rest begin with their EtherType, where they have one.

func tag(etherType, pcp, vlan uint16) []byte {
	return be.AppendUint16(be.AppendUint16(nil, etherType), pcp<<13|vlan)
}

func dot1q(pcp, vlan uint16) []byte { return tag(0x8100, pcp, vlan) }

func arp(target []byte) []byte {
	return slices.Concat([]byte{8, 6, 0, 1, 8, 0, 6, 4, 0, 1}, mac(1), ip4(1), make([]byte, 6), target, make([]byte, 18))
}

func unknown() []byte { return []byte{0x88, 0xb5, 47: 0} }

func ports(src, dst uint16) []byte {
	return append(be.AppendUint16(be.AppendUint16(nil, src), dst), make([]byte, 24)...)
}

func extension(next, units byte) []byte {
	return append([]byte{next, units}, make([]byte, 6+8*int(units))...)
}

func fragmentOf(next byte, offset uint16) []byte {
	return append(be.AppendUint16([]byte{next, 0xff}, offset<<3|1), 0, 0, 0, 7)
}

func discovery(kind byte, target []byte) []byte { return append([]byte{kind, 7: 0}, target...) }

// ip is an IP header. Its zero fields are those of a packet from h1 to h3.
type ip struct {
	tos, proto, ttl byte
	src, dst        []byte
	// These are IPv4's. The flags are the high bits of offset.
	offset  uint16
	options int
}

func (h ip) filled(address func(byte) []byte) ip {
	if h.src == nil {
		h.src = address(1)
	}
	if h.dst == nil {
		h.dst = address(3)
	}
	if h.ttl == 0 {
		h.ttl = 64
	}
	return h
}

func (h ip) v4(payload ...[]byte) []byte {
	h = h.filled(ip4)
	header := slices.Concat([]byte{0x45 + byte(h.options), h.tos, 8: h.ttl, h.proto, 0, 0}, h.src, h.dst, slices.Repeat([]byte{1}, 4*h.options))
	be.PutUint16(header[2:], uint16(len(header)+len(slices.Concat(payload...))))
	be.PutUint16(header[6:], h.offset)
	be.PutUint16(header[10:], sum(header))
	return slices.Concat([]byte{8, 0}, header, slices.Concat(payload...))
}

func (h ip) v6(payload ...[]byte) []byte {
	h = h.filled(ip6)
	header := slices.Concat([]byte{0x86, 0xdd, 0x60 | h.tos>>4, h.tos<<4 | 0xa, 0xbc, 0xde, 8: h.proto, h.ttl}, h.src, h.dst)
	be.PutUint16(header[6:], uint16(len(slices.Concat(payload...))))
	return append(header, slices.Concat(payload...)...)
}

func sum(header []byte) uint16 {
	total := 0
	for word := range slices.Chunk(header, 2) {
		total += int(be.Uint16(word))
	}
	return ^uint16((total-1)%0xffff + 1)
}

// flip returns a frame with some bits of one byte inverted.
func flip(frame []byte, at int, bits byte) []byte {
	frame[at] ^= bits
	return frame
}

// resum gives an untagged IPv4 frame the checksum of its first 20 bytes.
func resum(frame []byte) []byte {
	be.PutUint16(frame[24:], 0)
	be.PutUint16(frame[24:], sum(frame[14:34]))
	return frame
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// randomFrame draws from values at the edges of the rules, and damages one frame in three.
func randomFrame(r *rand.Rand) []byte {
	host := func() byte { return byte(1 + r.IntN(5)) }
	frame := ethernet(pick(r, gateway, gateway, broadcast, multicast, mac(host()), mac(host())))
	for range pick(r, 0, 0, 0, 1, 1, 2, 3) {
		frame = append(frame, tag(pick[uint16](r, 0x8100, 0x88a8), pick[uint16](r, 0, 4, 5, 7), pick[uint16](r, 0, 99, 100, 199, 200, 0x1064, 4095))...)
	}
	h := ip{tos: pick[byte](r, 0, 0, 4, ef, af41) | byte(r.IntN(4)), ttl: pick[byte](r, 1, 2, 64, 64, 255), proto: pick[byte](r, tcp, udp, udp, sctp, gre, icmpv6)}
	payload := ports(pick[uint16](r, 553, 554, 5060, 9), pick[uint16](r, 554, 5059, 5060, 5072, 5080, 5081))
	switch r.IntN(10) {
	case 0:
		frame = append(frame, pick(r, arp(ip4(host())), arp(ip4(host())), unknown())...)
	case 1:
		h.proto, h.dst = icmpv6, pick(r, ip6(host()), addr("ff02::1:ff00:3"))
		frame = append(frame, h.v6(discovery(byte(132+r.IntN(7)), ip6(host())))...)
	case 2, 3, 4, 5:
		h.src, h.dst = pick(r, ip4(1), ip4(1), addr("192.0.2.255"), addr("192.0.3.0")), ip4(host())
		h.offset, h.options = pick[uint16](r, 0, 0, 0x4000, 0x2000, 1, 0x3000), pick(r, 0, 0, 1, 10)
		frame = append(frame, h.v4(payload)...)
	default:
		h.src, h.dst = pick(r, ip6(1), addr("::192.0.2.1")), pick(r, ip6(host()), ip6(host()), ip6(host()), addr("2001:db8:ffff::1"), addr("febf::1"))
		for range pick(r, 0, 0, 1, 2, 4, 5) {
			kind := pick[byte](r, hopByHop, routing, options, fragment)
			header := extension(h.proto, pick[byte](r, 0, 1, 3))
			if kind == fragment {
				header = fragmentOf(h.proto, pick[uint16](r, 0, 0, 1, 0x1000))
			}
			h.proto, payload = kind, append(header, payload...)
		}
		frame = append(frame, h.v6(payload)...)
	}
	// Linux itself drops a tagged frame below 20 bytes.
	switch r.IntN(6) {
	case 0:
		return frame[:20+r.IntN(len(frame)-20)]
	case 1:
		return flip(frame, 12+r.IntN(len(frame)-12), 1<<r.IntN(8))
	}
	return frame
}
