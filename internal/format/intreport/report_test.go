package intreport

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// words reads hexadecimal, with comments from # to the end of the line.
func words(text string) []byte {
	var digits string
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		digits += strings.Join(strings.Fields(line), "")
	}
	b, err := hex.DecodeString(digits)
	if err != nil {
		panic(err)
	}
	return b
}

const (
	ethernet = "020000000002 020000000001 "
	ipv4TCP  = "45000054 00004000 40060000 0a000001 0a000002 "
	ipv4UDP  = "45000054 00004000 40110000 0a000001 0a000002 "
	// This one has the DSCP 0x17.
	ipv4Marked = "455c0054 00004000 40060000 0a000001 0a000002 "
	tcp        = "c0000050 00000001 00000000 5010ffff 00000000 "
	udpINT     = "ddd57034 00400000 "

	queueFields = HasNode | HasPorts | HasQueue | HasOccupancy
)

var marking = Marking{UDPPort: 0x7034, DSCP: 0x17, DSCPMask: 0x3F, ProbeMarker: 0xFEEDFACECAFEBEEF}

// The examples are laid out by the diagrams of the specifications.
var examples = map[string]struct {
	bytes string
	want  Datagram
}{
	"2.0, baseline metadata and truncated IPv4": {`
		21400007 00000003  # version 2, hardware 5, sequence 7; node
		140e0220           # INT, IPv4, length 14, 2 words of metadata, F
		50000000 00000000  # ports and queue; no domain
		00010002 030004d2
		` + ipv4TCP + tcp,
		Datagram{Version: 2, Node: 3, HasNode: true, Hardware: 5, Sequence: 7, Readings: []Reading{
			{Fields: queueFields, Node: 3, IngressPort: 1, EgressPort: 2, Queue: 3, Occupancy: 1234},
		}}},
	"2.0, INT-MD in a TCP packet": {`
		203fffff 00000003
		14170120 10000000 00000000 00000030
		` + ipv4UDP + udpINT + `
		18070006                    # shim: INT-MD, another L4 header follows, 7 words
		20000206 90000000 00000000  # version 2, 2 words a hop; node and queue
		00000002 01000020
		00000001 ffffffff           # unavailable
		` + tcp,
		Datagram{Version: 2, Node: 3, HasNode: true, Sequence: 1<<22 - 1, Readings: []Reading{
			{Fields: HasNode | HasQueue | HasOccupancy, Node: 3, Occupancy: 0x30},
			{Fields: HasNode | HasQueue | HasOccupancy, Upstream: true, Node: 2, Queue: 1, Occupancy: 0x20},
			{Fields: HasNode, Upstream: true, Node: 1},
		}}},
	"2.0, several reports, every baseline field, TLVs and IPv6": {`
		20000001 00000009
		100e0c40 7f810001 80000000  # every bit from 1 to 8, and 15; domain 1
		00040005 00000064 07ffffff  # ports, latency, a queue without occupancy
		00000001 00000002 00000001 00000066
		0000aaaa 0000bbbb 00000050 01000010 07470000
		20010000 12345678           # IOAM, stepped over
		01180020                    # inner only, TLVs
		00010001 abcdabcd           # domain data
		30150000 60000000 00401140  # IPv6
		` + strings.Repeat("00", 32) + udpINT + `
		140812b5 20000505 d4000000 00000000
		00000009 00010002 02000040 00000000 00000077  # the reporter's own hop`,
		Datagram{Version: 2, Node: 9, HasNode: true, Sequence: 1, Readings: []Reading{
			{
				Fields: HasNode | HasPorts | HasLatency | HasQueue | HasIngressTime | HasEgressTime, Node: 9,
				IngressPort: 4, EgressPort: 5, Latency: 100, Queue: 7, IngressTime: 1<<32 + 2, EgressTime: 1<<32 + 0x66,
			},
			{Fields: queueFields | HasEgressTime, Node: 9, IngressPort: 1, EgressPort: 2, Queue: 2, Occupancy: 0x40, EgressTime: 0x77},
		}}},
	"2.0, a length of 0xFF and a stack cut short": {`
		20000001 00000009
		13fff420 00000000 00000000 ` + strings.Repeat("00", 4*0xf4) + ethernet + "81000064 0800" + ipv4TCP + tcp + `
		feedface cafebeef  # probe marker
		10090000 20000205 90000000 00000000
		00000002 00000020 00000001`,
		Datagram{Version: 2, Node: 9, HasNode: true, Sequence: 1, Readings: []Reading{
			{Fields: HasNode, Node: 9},
			{Fields: HasNode | HasQueue | HasOccupancy, Upstream: true, Node: 2, Occupancy: 0x20},
		}}},
	"2.0, source-only data is no hop": {`
		20000001 00000009 040f0020 ` + ipv4UDP + udpINT + `
		18070006 20000207 90000001 80000000
		00000002 00000020 00000001 00000010`,
		Datagram{Version: 2, Node: 9, HasNode: true, Sequence: 1, Readings: []Reading{
			{Fields: HasNode | HasQueue | HasOccupancy, Upstream: true, Node: 2, Occupancy: 0x20},
		}}},
	"2.0, p4cert's pipeline": {`
		20000005 00000001
		100a0840 58007034 c0000000
		01fe0003 02000bb8 00000002 540be400
		00000001 00000000 00000000 000005dc`,
		Datagram{Version: 2, Node: 1, HasNode: true, Sequence: 5, Readings: []Reading{{
			Fields: queueFields | HasIngressTime | HasTotals, Node: 1, IngressPort: 510, EgressPort: 3, Queue: 2,
			Occupancy: 3000, IngressTime: 10e9, Admitted: 1 << 32, TailDropped: 1500,
		}}}},
	"1.0, with INT 1.0 marked by DSCP": {`
		1a3f8042                    # version 1, 10 words, IPv4, all six bits, F, hardware 2
		00000003 80000001 000003e8  # switch, sequence, ingress time
		00010002 00000064 04000200 0000044c 04470000 00000050
		` + ipv4Marked + tcp + `
		01000900           # shim: hop by hop, 9 words with itself
		10000306 98000000  # 3 words a hop: switch, queue, ingress time
		00000002 00000020 00000222
		00000001 00000010 00000111`,
		Datagram{Version: 1, Node: 3, HasNode: true, Hardware: 2, Sequence: 1<<31 + 1, Readings: []Reading{
			{
				Fields: queueFields | HasLatency | HasIngressTime | HasEgressTime, ShortTimes: true, Node: 3,
				IngressPort: 1, EgressPort: 2, Latency: 100, Queue: 4, Occupancy: 512, IngressTime: 1000, EgressTime: 1100,
			},
			{Fields: HasNode | HasQueue | HasOccupancy | HasIngressTime, Upstream: true, ShortTimes: true, Node: 2, Occupancy: 0x20, IngressTime: 0x222},
			{Fields: HasNode | HasQueue | HasOccupancy | HasIngressTime, Upstream: true, ShortTimes: true, Node: 1, Occupancy: 0x10, IngressTime: 0x111},
		}}},
	"0.5, switch local": {`
		02400001 0000002a 000003e8  # switch local, Q, hardware 1; sequence; ingress time
		00000003 00840104 0500012c 0000044c
		` + ethernet + "0800" + ipv4TCP + tcp,
		Datagram{Node: 3, HasNode: true, Hardware: 1, Sequence: 42, Readings: []Reading{{
			Fields: queueFields | HasIngressTime | HasEgressTime, ShortTimes: true, Node: 3,
			IngressPort: 132, EgressPort: 260, Queue: 5, Occupancy: 300, IngressTime: 1000, EgressTime: 1100,
		}}}},
	"0.5, a drop reason is no occupancy": {`
		01800000 0000002b 000003e8 00000003 00010002 05470000`,
		Datagram{Node: 3, HasNode: true, Sequence: 43, Readings: []Reading{
			{Fields: HasNode | HasPorts | HasIngressTime, ShortTimes: true, Node: 3, IngressPort: 1, EgressPort: 2, IngressTime: 1000},
		}}},
	"0.5, with INT 0.5": {`
		00200000 0000002c 000003e8 ` + ethernet + "0800" + ipv4Marked + tcp + `
		01000700           # shim: 7 words with itself and the tail
		00031001 92000000  # 3 instructions: switch, queue, congestion
		00000002 01000020 01000001
		06005000`,
		Datagram{Sequence: 44, Readings: []Reading{
			{Fields: HasNode | HasQueue | HasOccupancy, Upstream: true, ShortTimes: true, Node: 2, Queue: 1, Occupancy: 0x20},
		}}},
}

func TestDecode(t *testing.T) {
	d := Decoder{Marking: marking}
	for name, example := range examples {
		b := words(example.bytes)
		got, err := d.Decode(b)
		if diff := cmp.Diff(&example.want, got); diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
		if allocs := testing.AllocsPerRun(10, func() { _, _ = d.Decode(b) }); allocs != 0 {
			t.Errorf("%s: %v allocations", name, allocs)
		}
	}
}

func TestUnmarkedPayloadIsNoStack(t *testing.T) {
	got, err := new(Decoder).Decode(words(examples["1.0, with INT 1.0 marked by DSCP"].bytes))
	if err != nil || len(got.Readings) != 1 {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestMalformed(t *testing.T) {
	const group, quoting = "20000001 00000009 ", "20000001 00000009 040e0020 " + ipv4UDP + udpINT
	for text, want := range map[string]error{
		"":                                   errShort,
		"30000001 00000009 00000000":         errVersion,
		group:                                errShort,
		group + "00000000 0000":              errShort,
		group + "10030100 10000000 00000000": errShort,
		group + "10ff0000 00000000 00000000": errShort,
		group + "01010000 20050000":          errShort,
		group + "10020100 10000000 00000000": errMetadata,
		group + "10030100 08000000 00000000 00000001":                              errMetadata,
		group + "10030100 00007034 c0000000 00000001":                              errMetadata,
		quoting + "18060006 20000206 90000000 00000000 00000001 00000002 00000003": errStack, // A hop and a half.
		quoting + "18060006 20000106 90000000 00000000 00000001 00000002 00000003": errStack, // Two fields in one word.
		quoting + "18020006 20000206 90000000 00000000 00000001 00000002 00000003": errStack,
		quoting + "18060006 20000006 00000000 00000000 00000001 00000002 00000003": errStack,
		"15000000 00000003 00000001 000003e8":                                      errShort,
		"14100000 00000003 00000001 000003e8":                                      errMetadata,
		"13000000 00000003 00000001 000003e8":                                      errMetadata,
		"14e00000 00000003 00000001 000003e8":                                      errNext,
		"02000000 00000001 000003e8 00000003":                                      errShort,
		"03000000 00000001 000003e8":                                               errNext,
	} {
		d := Decoder{Marking: marking}
		if got, err := d.Decode(words(text)); got != nil || !errors.Is(err, want) {
			t.Errorf("%s: got %+v, %v; want %v", text, got, err, want)
		}
	}
}

func TestEncode(t *testing.T) {
	r := QueueReport{
		Sequence: 1<<22 + 5, Node: 1, IngressPort: 510, EgressPort: 3, Queue: 2,
		Depth: 3000, Time: 10e9, Admitted: 1 << 32, TailDropped: 1500,
	}
	if got, want := r.Append(nil), words(examples["2.0, p4cert's pipeline"].bytes); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
	for want, r := range map[string]QueueReport{"00fffffe": {Depth: 1 << 40}, "00ffffff": {DepthUnknown: true}} {
		if got := hex.EncodeToString(r.Append(nil)[24:28]); got != want {
			t.Errorf("%+v: got %s, want %s", r, got, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, example := range examples {
		b := words(example.bytes)
		f.Add(b)
		f.Add(b[:len(b)-3])
	}
	used := Decoder{Marking: marking}
	f.Fuzz(func(t *testing.T, b []byte) {
		fresh := Decoder{Marking: marking}
		want, wantErr := fresh.Decode(slices.Clip(b))
		got, err := used.Decode(b)
		if !errors.Is(err, wantErr) || err == nil && (!slices.Equal(got.Readings, want.Readings) || got.Node != want.Node) {
			t.Fatalf("an earlier datagram changed the answer: %+v, %v; want %+v, %v", got, err, want, wantErr)
		}
		if err == nil && len(got.Readings) > len(b)/4 {
			t.Errorf("%d readings from %d bytes", len(got.Readings), len(b))
		}
	})
}

func BenchmarkDecode(b *testing.B) {
	for _, name := range []string{"2.0, p4cert's pipeline", "2.0, INT-MD in a TCP packet", "1.0, with INT 1.0 marked by DSCP", "0.5, switch local"} {
		b.Run(name, func(b *testing.B) {
			d, datagram := Decoder{Marking: marking}, words(examples[name].bytes)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := d.Decode(datagram); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "reports/s")
		})
	}
}
