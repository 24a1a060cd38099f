package dataplane

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/p4cert/p4cert/internal/classify"
)

const (
	etherIPv4, etherARP, etherIPv6 = 0x0800, 0x0806, 0x86dd
	etherTag, etherOuterTag        = 0x8100, 0x88a8

	ethernetBytes, tagBytes, arpBytes, ipv4Bytes, ipv6Bytes = 14, 4, 28, 20, 40
	maxTags, maxExtensions                                  = 2, 4
	fragmentHeader                                          = 44
	// Neighbour discovery is these types of ICMPv6.
	firstDiscovery, solicitation, lastDiscovery = 133, 135, 137
)

var be = binary.BigEndian

// frame is real bytes, and what the pipeline's parser makes of them.
type frame struct {
	bytes []byte
	key   classify.Key
	ecn   uint8
	// ip is the IP header, within bytes. A control frame has none.
	ip []byte
	// dst is an IP packet's destination, or the address that ARP or a solicitation asks about.
	dst netip.Addr
}

// parse returns nil for a malformed frame.
func parse(bytes []byte) *frame {
	if len(bytes) < ethernetBytes {
		return nil
	}
	f := &frame{bytes: bytes}
	kind, rest := be.Uint16(bytes[12:]), bytes[ethernetBytes:]
	for tags := 0; tags < maxTags && (kind == etherTag || kind == etherOuterTag); tags++ {
		if len(rest) < tagBytes {
			return nil
		}
		if tag := uint64(be.Uint16(rest)); tags == 0 {
			f.key = f.key.With(classify.Tagged, 1).With(classify.PCP, tag>>13).With(classify.VLAN, tag)
		}
		kind, rest = be.Uint16(rest[2:]), rest[tagBytes:]
	}
	switch {
	case kind == etherIPv4 && !f.parseIPv4(rest), kind == etherIPv6 && !f.parseIPv6(rest), kind == etherARP && len(rest) < arpBytes:
		return nil
	case kind == etherARP:
		f.dst = netip.AddrFrom4([4]byte(rest[24:]))
	}
	return f
}

func (f *frame) parseIPv4(b []byte) bool {
	if len(b) < ipv4Bytes {
		return false
	}
	length := 4 * int(b[0]&15)
	if b[0]>>4 != 4 || length < ipv4Bytes || len(b) < length || checksum(b[:length]) != be.Uint16(b[10:]) {
		return false
	}
	f.describe(b[:length], b[1], netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:])))
	payload := b[length:]
	if offset := be.Uint16(b[6:]) & 0x1fff; offset > 0 {
		payload = nil
	}
	f.parseTransport(b[9], payload)
	return true
}

func (f *frame) parseIPv6(b []byte) bool {
	if len(b) < ipv6Bytes || b[0]>>4 != 6 {
		return false
	}
	next, payload := b[6], b[ipv6Bytes:]
	if next == classify.ICMPv6 && len(payload) > 0 && payload[0] >= firstDiscovery && payload[0] <= lastDiscovery {
		if payload[0] == solicitation && len(payload) >= 24 {
			f.dst = netip.AddrFrom16([16]byte(payload[8:]))
		}
		return true
	}
	f.describe(b[:ipv6Bytes], uint8(be.Uint16(b)>>4), netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:])))
	for n := 0; n < maxExtensions && slices.Contains(classify.Extensions, next) && len(payload) >= 8; n++ {
		length := 8 + 8*int(payload[1])
		if next == fragmentHeader {
			if length = 8; be.Uint16(payload[2:])>>3 > 0 {
				length = len(payload) // what follows a later fragment's header is no header
			}
		}
		if length > len(payload) {
			break
		}
		next, payload = payload[0], payload[length:]
	}
	f.parseTransport(next, payload)
	return true
}

func (f *frame) describe(ip []byte, trafficClass uint8, src, dst netip.Addr) {
	f.ip, f.dst, f.ecn = ip, dst, trafficClass&3
	f.key = f.key.Between(src, dst).With(classify.DSCP, uint64(trafficClass>>2))
}

func (f *frame) parseTransport(proto uint8, b []byte) {
	f.key = f.key.With(classify.Proto, uint64(proto))
	if slices.Contains(classify.PortProtos, proto) && len(b) >= 4 {
		f.key = f.key.With(classify.HasPorts, 1).With(classify.SrcPort, uint64(be.Uint16(b))).With(classify.DstPort, uint64(be.Uint16(b[2:])))
	}
}

// checksum returns what an IPv4 header's checksum should be.
func checksum(header []byte) uint16 {
	sum := -uint32(be.Uint16(header[10:]))
	for word := range slices.Chunk(header, 2) {
		sum += uint32(be.Uint16(word))
	}
	sum = sum>>16 + sum&0xffff
	return ^uint16(sum + sum>>16)
}

// hopsLeft points to an IP packet's TTL.
func (f *frame) hopsLeft() *uint8 {
	if f.dst.Is4() {
		return &f.ip[8]
	}
	return &f.ip[7]
}

// write puts a packet's marks into its headers, and completes them.
func (f *frame) write(m marks) {
	if m&pcpCleared != 0 && f.key.Get(classify.Tagged) == 1 {
		f.bytes[ethernetBytes] &= 0x1f
	}
	trafficClass := uint8(m&dscpBits)<<2 | f.ecn
	if m&congested != 0 {
		trafficClass |= 3
	}
	switch {
	case f.ip == nil:
	case f.dst.Is4():
		f.ip[1] = trafficClass
		be.PutUint16(f.ip[10:], checksum(f.ip))
	default:
		be.PutUint16(f.ip, be.Uint16(f.ip)&0xf00f|uint16(trafficClass)<<4)
	}
}
