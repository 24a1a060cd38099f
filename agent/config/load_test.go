package config

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"
)

const sketch = `version: 1
tick: 20ms
classes:
  voice: {dscp: [EF], max_delay: 30ms, floor: 20%, envelope: {rate: 1Mbit, burst: 3kB}}
  video: {dscp: [AF41], max_backlog: 40kB, envelope: {rate: 3Mbit, burst: 6kB}}
  bulk:  {default: true, preset: throughput, shed: 100%, flagged_cap: 10%, envelope: {rate: 10Mbit, burst: 30kB}}
switches:
  s1: {target: bmv2, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339"}
links:
  - {from: h1, to: "s1:1"}
  - {from: h2, to: "s1:2"}
  - {from: "s1:3", to: h3, rate: 10Mbit}
`

func mustParse(t testing.TB, text string) *Topology {
	t.Helper()
	top, err := Parse("net/t.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return top
}

// edit returns the sketch with pairs of old and new text replaced.
func edit(t testing.TB, pairs ...string) string {
	t.Helper()
	text := sketch
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			t.Fatalf("the sketch has no %q", pairs[i])
		}
		text = strings.Replace(text, pairs[i], pairs[i+1], 1)
	}
	return text
}

func same(t *testing.T, want, got any) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}), cmpopts.IgnoreTypes(Position{})); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestSketch(t *testing.T) {
	bucket := func(rate, burst float64) Envelope {
		return Envelope{Kind: TokenBucket, Rate: rate, Burst: burst, Enforce: true}
	}
	classes := []Class{
		{Name: "voice", DSCP: []uint8{46}, Preset: PresetDefault, MaxDelay: 30 * time.Millisecond, Floor: 0.2, Cap: 1, FlaggedCap: 1,
			Borrow: true, Weight: 1, Share: 1, Envelope: bucket(125e3, 3e3)},
		{Name: "video", DSCP: []uint8{34}, Preset: PresetDefault, MaxBacklog: 40e3, Cap: 1, FlaggedCap: 1,
			Borrow: true, Weight: 1, Share: 1, Envelope: bucket(375e3, 6e3)},
		{Name: "bulk", Default: true, Preset: PresetThroughput, Shed: 1, Cap: 1, FlaggedCap: 0.1,
			Borrow: true, Weight: 1, Share: 1, Envelope: bucket(1.25e6, 30e3)},
	}
	host := func(name string, n byte) *Host {
		return &Host{Name: name, IP: netip.AddrFrom4([4]byte{10, 0, 0, n}), MAC: [6]byte{2, 0, 10, 0, 0, n}, At: Endpoint{"s1", int(n)},
			IP6: netip.MustParseAddr("2001:db8::a00:" + string('0'+n))}
	}
	h1, h2, h3 := host("h1", 1), host("h2", 2), host("h3", 3)
	top := mustParse(t, sketch)
	same(t, &Topology{
		File: "net/t.yaml", Tick: 20 * time.Millisecond, MaxPacket: 1514, Classes: classes, Hosts: []*Host{h1, h2, h3},
		Switches: []*Switch{{
			Name: "s1", ID: 1, Target: BMv2HTB, DeviceID: 1, P4Runtime: "127.0.0.1:9559", GNMI: "127.0.0.1:9339",
			Telemetry:      []TelemetryKind{GNMI},
			SampleInterval: 10 * time.Millisecond, WriteDeadline: 10 * time.Millisecond, Silence: 60 * time.Millisecond,
			Ports: []*Port{
				{Number: 1, Peer: Endpoint{Node: "h1"}, Interface: "s1-eth1"},
				{Number: 2, Peer: Endpoint{Node: "h2"}, Interface: "s1-eth2"},
				{Number: 3, Peer: Endpoint{Node: "h3"}, Interface: "s1-eth3", Rate: 1.25e6, Classes: classes},
			},
			Routes: []Route{{h1, 1}, {h2, 2}, {h3, 3}},
		}},
		Links: []Link{
			{From: Endpoint{Node: "h1"}, To: h1.At}, {From: Endpoint{Node: "h2"}, To: h2.At},
			{From: h3.At, To: Endpoint{Node: "h3"}, Rate: 1.25e6},
		},
	}, top)
	same(t, "net/t.yaml:5", top.Classes[1].Pos.String())

	table := top.ClassOfDSCP()
	same(t, []int{0, 1, 2, 2}, []int{table[46], table[34], table[0], table[63]})
	s, err := top.Switch("")
	if err != nil {
		t.Fatal(err)
	}
	same(t, []*Port{s.Port(3)}, s.Certified())
	same(t, (*Port)(nil), s.Port(4))
	s.Retarget(BMv2)
	same(t, []TelemetryKind{Probes}, s.Telemetry)
}

func TestOrdinarySpellings(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sketch)
	for name, text := range map[string]string{
		"byte-order mark": "\ufeff" + sketch,
		"UTF-16":          utf16,
		"CRLF":            strings.ReplaceAll(sketch, "\n", "\r\n"),
		"document marks":  "---\n" + sketch + "---\n",
		"letter case":     edit(t, "tick", "Tick", "EF", "ef", "true", "TRUE", "bmv2", "BMv2", "1Mbit", "1MBIT"),
		"spaces in units": edit(t, "20ms", "20 ms", "20%", "20 %", "1Mbit", "1 Mbps", "3Mbit", "3 Mbit/s", "40kB", "40 KB"),
		"no quotes":       strings.ReplaceAll(sketch, `"`, ""),
		"numbers":         edit(t, "[EF]", "46", "AF41", "0x22"),
		"defaults":        edit(t, "version: 1\ntick: 20ms\n", "", "default: true, ", ""),
		"merge":           edit(t, "{rate: 1Mbit", "&e {rate: 1Mbit", "{rate: 3Mbit", "{<<: *e, rate: 3Mbit"),
	} {
		t.Run(name, func(t *testing.T) { same(t, mustParse(t, sketch), mustParse(t, text)) })
	}
}

func TestLinkOverrides(t *testing.T) {
	top := mustParse(t, edit(t, "floor: 20%", "floor: 1Mbit, cap: 8Mbit", `to: "s1:1"}`,
		`to: "s1:1", rate: 5Mbit, duplex: true, interface: eth7, kappa: 0.9, classes: {`+
			`video: {envelope: {burst: 9kB}}, voice: {envelope: {window: 1s}}, bulk: {cap: 5%, envelope: {kind: quantile}}}}`))
	slow, fast := top.Switches[0].Port(1), top.Switches[0].Port(3)
	same(t, []any{"eth7", 0.9}, []any{slow.Interface, slow.Kappa})
	same(t, []float64{0.2, 1, 0.1, 0.8}, []float64{slow.Classes[0].Floor, slow.Classes[0].Cap, fast.Classes[0].Floor, fast.Classes[0].FlaggedCap})
	same(t, Envelope{Kind: Hybrid, Rate: 125e3, Burst: 3e3, Enforce: true, Quantile: 0.999, Window: time.Second}, slow.Classes[0].Envelope)
	same(t, Envelope{Kind: TokenBucket, Rate: 375e3, Burst: 9e3, Enforce: true}, slow.Classes[1].Envelope)
	same(t, Envelope{Kind: Quantile, Quantile: 0.999, Window: 10 * time.Second}, slow.Classes[2].Envelope)
	same(t, 0.05, slow.Classes[2].FlaggedCap)
	same(t, top.Classes[1:], fast.Classes[1:]) // the other link is untouched
}

func TestTargets(t *testing.T) {
	for text, want := range map[string]Target{
		"": Embedded, "target: bmv2": BMv2, "target: bmv2, adapter: true": BMv2HTB, "adapter: true": BMv2HTB,
		"target: bmv2, adapter: false, gnmi: 'a:1'": BMv2, "gnmi: 'a:1'": Embedded, "target: bmv2_htb": BMv2HTB,
	} {
		top := mustParse(t, edit(t, `target: bmv2, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339"`, text))
		if got := top.Switches[0].Target; got != want {
			t.Errorf("{%s} is %s, want %s", text, got, want)
		}
	}
}

func TestHostsAndTraffic(t *testing.T) {
	top := mustParse(t, edit(t, "h1", "h10")+`hosts: {h10: {ip: 10.0.0.1/24}}
traffic:
  - {class: video, from: h2, to: h3, kind: bursty, rate: 8kbit, packet: 100}
  - {class: voice, from: h10, to: h3, file: a.pcap}
`)
	h2, h3, h10 := top.Hosts[0], top.Hosts[1], top.Hosts[2]
	same(t, []string{"10.0.0.4", "10.0.0.2", "10.0.0.1"}, []string{h2.IP.String(), h3.IP.String(), h10.IP.String()})
	same(t, []Flow{
		{Class: 1, From: h2, To: h3, Kind: Bursty, Rate: 1000, Burst: 1000, Packet: 100, Header: Header{DSCP: 34, Proto: 17}},
		{Class: 0, From: h10, To: h3, Kind: Capture, Packet: 1514, File: "net/a.pcap", Header: Header{DSCP: 46, Proto: 17}},
	}, top.Traffic)
}

const tutorial = `{
	"hosts": {
		"h1": {"ip": "10.0.1.1/24", "mac": "08:00:00:00:01:11", "commands": ["echo \ud83d\ude00 \\ud83d a\/b"]},
		"h2": {"ip": "10.0.2.2/24"}
	},
	"switches": {"s1": {"runtime_json": "s1.json"}, "s2": {}},
	"links": [["h1", "s1-p1"], ["s1-p2", "s2-p2", "0ms", 50], ["h2", "s2-p1"]]
}`

func TestTutorial(t *testing.T) {
	top := mustParse(t, tutorial)
	s1, s2 := top.Switches[0], top.Switches[1]
	same(t, &Host{Name: "h1", IP: netip.MustParseAddr("10.0.1.1"), MAC: [6]byte{8, 0, 0, 0, 1, 0x11}, At: Endpoint{"s1", 1},
		IP6: netip.MustParseAddr("2001:db8::a00:101")}, top.Hosts[0])
	same(t, []float64{1.25e6, 6.25e6, 6.25e6}, []float64{s1.Port(1).Rate, s1.Port(2).Rate, s2.Port(2).Rate})
	same(t, 3, len(top.Traffic))
	same(t, []Hop{{s1, 1, 2}, {s2, 2, 1}}, top.Path(top.Traffic[0].From, top.Traffic[0].To))
}

func TestPublishedTutorial(t *testing.T) {
	const path = "../../../shared/data/topology-qos.json"
	if _, err := os.Stat(path); err != nil {
		t.Skipf("needs the P4 tutorials' topology: %v", err)
	}
	top, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	same(t, []int{3, 5, 8, 3}, []int{len(top.Switches), len(top.Hosts), len(top.Links), len(top.Traffic)})
}
