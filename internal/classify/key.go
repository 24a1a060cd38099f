// Package classify is the arithmetic of the table match_class: its keys, the
// ternary rules that sort them, and searches for a key that rules treat in some way.
package classify

import (
	"encoding/binary"
	"net/netip"
)

// Field is one part of a Key.
type Field int

// The fields, in the table's order.
const (
	Network Field = iota
	Port
	DSCP
	Proto
	Src
	Dst
	HasPorts
	SrcPort
	DstPort
	Tagged
	PCP
	VLAN
	// Fields is how many there are.
	Fields
)

// The values of Network.
const (
	Control = iota
	IPv4
	IPv6
)

// Some values of Proto.
const (
	ICMP   = 1
	TCP    = 6
	UDP    = 17
	ICMPv6 = 58
	SCTP   = 132
)

var (
	// PortProtos are the protocols whose ports a switch reads, in ascending order.
	PortProtos = []uint8{TCP, UDP, SCTP}
	// Extensions are the IPv6 headers that it looks behind.
	Extensions = []uint8{0, 43, 44, 60}
)

// layout places each field in a Key. An address takes two words.
var layout = [Fields]struct {
	name              string
	word, shift, bits int
}{
	Network: {"network", 0, 62, 2}, Port: {"port", 0, 53, 9}, DSCP: {"dscp", 0, 47, 6}, HasPorts: {"has_ports", 0, 46, 1},
	Proto: {"proto", 0, 38, 8}, Tagged: {"tagged", 0, 37, 1}, PCP: {"pcp", 0, 34, 3}, VLAN: {"vlan", 0, 22, 12},
	DstPort: {"dst_port", 1, 16, 16}, SrcPort: {"src_port", 1, 0, 16}, Src: {"src", 2, 0, 128}, Dst: {"dst", 4, 0, 128},
}

// String is the field's name in the pipeline.
func (f Field) String() string { return layout[f].name }

// Bits is the field's width.
func (f Field) Bits() int { return layout[f].bits }

func (f Field) ones() uint64 { return 1<<f.Bits() - 1 }

func (f Field) isAddress() bool { return f == Src || f == Dst }

// Key is all that a switch knows of a frame when it chooses its class.
type Key [6]uint64

// Get returns a field other than an address.
func (k Key) Get(f Field) uint64 { return k[layout[f].word] >> layout[f].shift & f.ones() }

// With returns k with a new value for a field other than an address.
func (k Key) With(f Field, v uint64) Key {
	at := layout[f]
	k[at.word] = k[at.word]&^(f.ones()<<at.shift) | v&f.ones()<<at.shift
	return k
}

// Bytes returns any field, big-endian.
func (k Key) Bytes(f Field) (b [16]byte) {
	if !f.isAddress() {
		binary.BigEndian.PutUint64(b[8:], k.Get(f))
		return b
	}
	binary.BigEndian.PutUint64(b[:], k[layout[f].word])
	binary.BigEndian.PutUint64(b[8:], k[layout[f].word+1])
	return b
}

// WithBytes sets any field from at most 16 bytes, so an IPv4 address takes the low 32 bits.
func (k Key) WithBytes(f Field, value []byte) Key {
	var b [16]byte
	copy(b[len(b)-len(value):], value)
	high, low := binary.BigEndian.Uint64(b[:]), binary.BigEndian.Uint64(b[8:])
	if !f.isAddress() {
		return k.With(f, low)
	}
	k[layout[f].word], k[layout[f].word+1] = high, low
	return k
}

// Between returns k as that of an IP packet with these addresses.
func (k Key) Between(src, dst netip.Addr) Key {
	return k.With(Network, networkOf(dst)).WithBytes(Src, src.AsSlice()).WithBytes(Dst, dst.AsSlice())
}

// Distrusted returns k as an untrusted port leaves it.
func (k Key) Distrusted() Key { return k.With(DSCP, 0).With(PCP, 0) }

func networkOf(a netip.Addr) uint64 {
	if a.Is4() {
		return IPv4
	}
	return IPv6
}
