package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/internal/classify"
)

// sorted has voice on line 2, video on line 3 and bulk on line 4, and 12 lines in all.
const sorted = `classes:
  voice: {dscp: EF, envelope: {rate: 1Mbit, burst: 3kB}}
  video: {dscp: AF41, envelope: {rate: 3Mbit, burst: 6kB}}
  bulk: {shed: 100%}
switches:
  s1: {}
  s2: {}
links:
  - {from: h1, to: "s1:1"}
  - {from: h2, to: "s1:2", untrusted: true}
  - {from: "s1:3", to: "s2:1", rate: 10Mbit}
  - {from: "s2:2", to: h3, rate: 10Mbit}
`

// sortedWith adds keys to voice and video, and lines to the end.
func sortedWith(voice, video, more string) string {
	text := sorted + more
	for class, keys := range map[string]string{"voice: {": voice, "video: {": video} {
		if keys != "" {
			text = strings.Replace(text, class, class+keys+", ", 1)
		}
	}
	return text
}

func TestSortingMistakes(t *testing.T) {
	const link = `  - {from: "s1:4", to: "s2:4", `
	for _, c := range []struct{ voice, video, more, want string }{
		{`match: {src: 10.0.0.0/8, dst: "2001:db8::1"}`, "", "", ":2: class voice: match: it can never apply: it mixes IPv4"},
		{`match: {proto: icmp, dst: "::/0"}`, "", "", ":2: class voice: match: it can never apply: it mixes IPv4"},
		{"match: {proto: [udp, icmp], dst_port: 53}", "", "", ":2: class voice: match: it can never apply: protocol 1 has no ports"},
		{"match: [{pcp: 5},\n {dst_port: 5080-5060}]", "", "", ":3: class voice: match: dst_port: the range 5080-5060 runs backwards"},
		{"match: [{}]", "", "", ":2: class voice: match: an empty entry"},
		{"match: []", "", "", ":2: class voice: match: has no entry"},
		{"match: {vlan: []}", "", "", "vlan: the list is empty"},
		{"match: {vlan: 4095}", "", "", "from 0 to 4094"},
		{"match: udp", "", "", "expected keys with values"},
		{"match: {proto: upd}", "", "", `did you mean "udp"?`},
		{"match: {proto: arp}", "", "", "ARP is a control frame"},
		{"match: {dport: 5}", "", "", `unknown key "dport"`},
		{"match: {port: 5060}", "", "", "use src_port or dst_port"},
		{"match: {src: 10.1.2.3/8}", "", "", "write 10.0.0.0/8 for the network"},
		{"match: {src: h9}", "", "", `unknown host "h9"`},
		{`match: {port: "s1:9"}`, "", "", "port 9 of s1 has no link"},
		{"match: {port: h2, pcp: 5}", "", "", ":2: class voice: match: it can never apply: an untrusted port"},
		{"match: {src_port: 1-65534, dst_port: 1-65534}", "match: [\n{vlan: 1-4094},\n{vlan: 1-4094, pcp: [1, 3, 5, 7], proto: [6, 17]}]", "", ":5: class video: match: with this entry a switch needs more than 1024 rules"},
		{"match: {proto: udp}", "match: {proto: udp, dst_port: 53}", "", ":3: class video: match: it is shadowed: the first class wins, and all that it matches goes to voice"},
		{"match: [{dst_port: 1-99}, {dst_port: 100-200}]", "match: {dst_port: 50-150}", "", ":3: class video: match: it is shadowed"},
		{"match: {proto: [tcp, udp, sctp]}", "match: {dst_port: 53}", "", ":3: class video: match: it is shadowed"},
		{"", "match: {dscp: EF, proto: udp}", "", ":3: class video: match: it is shadowed"},
		{`match: {dscp: AF41, dst: [0.0.0.0/0, "::/0"]}`, "", "", ":3: class video: DSCP 34 is shadowed"},
		{`match: {port: "s2:1"}`, "", "", ":2: class voice: match: port: traffic at s2:1 comes from switch s1"},
		{"match: {port: h1}", "", "", `:2: class voice: match: the next switch can't see this port, so the packets would change class there; re-mark to one of its own code points, like "remark: 46"`},
		{"match: {port: h1}, remark: EF", "", link + "rate: 1Mbit, classes: {voice: {remark: none}}}", ":13: link: class voice needs its remark here"},
		{"remark: AF41", "", "", ":2: class voice: re-marked to DSCP 34 at s1:3, its packets could join video"},
		{"", "", link + "rate: 1Mbit, classes: {video: {remark: 0}}}", ":13: class video: re-marked to DSCP 0 at s1:4, its packets could join bulk"},
		{"match: {dscp: AF41, proto: udp}", "match: {dst_port: 53}, remark: AF41", "", "could join voice at the next switch, which would void contracts and path bounds; give it a dscp that no earlier"},
		{"", "", link + "untrusted: true}", ":13: link: only a link to a host can be untrusted"},
		{"", "", link + "rate: 1Mbit, classes: {video: {match: {pcp: 1}}}}", "match: is the same on every link"},
		{"", "", "control: {class: blk}", `:13: control: class: unknown class "blk"`},
		{"", "", "control: {burst: 1kB}", ":13: control: burst must hold the largest frame"},
		{"", "", link + "rate: 1Mbit, classes: {bulk: {shed: 0%}}}\ncontrol: {rate: 1Mbit}", ":14: control: no class is best effort"},
		{"match: {src: h1}", "", "traffic: [{class: video, from: h1, to: h3, rate: 1Mbit}]", ":13: flow: no packet from h1 to h3 joins class video"},
		{"match: {proto: tcp}", "", "traffic: [{class: bulk, from: h1, to: h3, rate: 1Mbit, tcp: true}]", ":13: flow: no TCP packet"},
		{"", "", `hosts: {h1: {ip6: "fe80::1"}}`, ":13: host h1: ip6: \"fe80::1\" is not a host's global IPv6 address"},
		{"", "", `hosts: {h1: {ip6: "2001:db8::a00:2"}}`, ":13: host h1: its ip6 is the default of h2"},
	} {
		if _, err := Parse("t.yaml", []byte(sortedWith(c.voice, c.video, c.more))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v: got %v", c, err)
		}
	}
}

func TestAnotherPipelineTakesNoRules(t *testing.T) {
	text := strings.Replace(sortedWith("match: {pcp: 5}", "", ""), "s2: {}", `s2: {pipeline: {meter: m, index: "port*8 + class"}}`, 1)
	text = strings.Replace(text, "shed: 100%", "shed: 100%, envelope: {rate: 1Mbit, burst: 3kB}", 1)
	if _, err := Parse("t.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), ":2: a match has no effect on switch s2") {
		t.Errorf("got %v", err)
	}
}

func TestControlClass(t *testing.T) {
	const protect = `  - {from: "s2:3", to: h4, rate: 1Mbit, classes: {bulk: {shed: 99%}`
	for _, c := range []struct {
		text  string
		class int
		ok    bool
	}{
		{sorted, 2, true},
		{sortedWith("", "shed: 100%", ""), 2, true},
		{sortedWith("", "shed: 100%", protect+"}}"), 1, true},
		{sortedWith("", "shed: 100%", protect+", video: {shed: 0%}}}"), 2, false},
		{strings.Replace(sorted, "dscp: AF41, ", "", 1) + "control: {class: video}", 1, true},
	} {
		class, ok := mustParse(t, c.text).ControlClass()
		same(t, []any{c.class, c.ok}, []any{class, ok})
	}
	for more, want := range map[string][2]float64{"": {125e3, 16e3}, "max_packet: 9000": {125e3, 18e3}, "control: {rate: 8kbit, burst: 2kB}": {1e3, 2e3}} {
		rate, burst := mustParse(t, sorted+more).ControlMeter()
		same(t, want, [2]float64{rate, burst})
	}
}

func TestTagsRaiseTheDefaultFrame(t *testing.T) {
	same(t, 1514, mustParse(t, sortedWith("match: {proto: udp}", "", "")).MaxPacket)
	same(t, 1522, mustParse(t, sortedWith("match: {pcp: 5}", "", "min_packet: 1522")).MaxPacket)
	same(t, 1514, mustParse(t, sortedWith("match: {vlan: 5}", "", "max_packet: 1514")).MaxPacket)
}

func TestNeeds(t *testing.T) {
	top := mustParse(t, sortedWith("match: {port: h1, pcp: 5}, remark: EF", "match: [{src: h3, dst_port: 1},\n {dst: \"::/0\", src_port: 1}]", ""))
	for i, want := range []map[classify.Need]int{
		{classify.NeedRules: 2, classify.NeedVLAN: 2, classify.NeedRemark: 2, classify.NeedPorts: 3, classify.NeedIPv6: 4, classify.NeedDistrust: 11},
		{classify.NeedRules: 3, classify.NeedRemark: 2, classify.NeedPorts: 3, classify.NeedIPv6: 4},
	} {
		got := map[classify.Need]int{}
		for need, at := range top.Needs(top.Switches[i]) {
			got[need] = at.Line
		}
		same(t, want, got)
	}
	top = mustParse(t, sketch)
	same(t, []int{0, 0}, []int{len(top.Needs(top.Switches[0])), len(top.Rules(top.Switches[0]))})
}

func TestAFlowGetsThePlainestHeader(t *testing.T) {
	for _, c := range []struct {
		voice, flow string
		class       int
		want        Header
	}{
		{"match: {dst_port: 5060}", "voice, from: h1", 0, Header{DSCP: 46, Proto: 17, DstPort: 20000}},
		{"match: {dst_port: 5060}", "voice, from: h2", 0, Header{Proto: 17, DstPort: 5060}},
		{"match: {dst_port: 1-60000}", "bulk, from: h1, tcp: true", 2, Header{Proto: 6, DstPort: 60960}},
		{`match: [{pcp: 0}, {proto: gre}, {dst: "::/0"}, {src_port: 7}]`, "voice, from: h2", 0, Header{Proto: 17, SrcPort: 7}},
		{`match: [{pcp: 0}, {proto: gre}, {dst: "::/0"}]`, "voice, from: h2", 0, Header{IPv6: true, Proto: 17}},
		{"match: [{pcp: 0}, {proto: gre}]", "voice, from: h2", 0, Header{Proto: 47}},
		{"match: {vlan: 9}", "voice, from: h2", 0, Header{Proto: 17, Tagged: true, VLAN: 9}},
		{"", "voice, from: h2", 2, Header{DSCP: 46, Proto: 17}}, // it marks itself in vain
	} {
		f := mustParse(t, sortedWith(c.voice, "", "traffic: [{to: h3, rate: 1Mbit, class: "+c.flow+"}]")).Traffic[0]
		same(t, []any{c.class, c.want}, []any{f.Class, f.Header})
	}
}

// Sixteen pigeons can't share eight holes, which no search of this kind shows quickly.
func TestAnIntricateFileIsAnsweredWithinTheBudget(t *testing.T) {
	sits := func(p Pattern, pigeon, hole int, yes uint64) Pattern {
		var value, mask [16]byte
		mask[pigeon], value[pigeon] = 1<<hole, byte(yes)<<hole
		return p.And(Pattern{Value: classify.Key{}.WithBytes(classify.Src, value[:]), Mask: classify.Key{}.WithBytes(classify.Src, mask[:])})
	}
	var rules []Rule
	for pigeon := range 16 {
		var nowhere Pattern
		for hole := range 8 {
			nowhere = sits(nowhere, pigeon, hole, 0)
			for other := range pigeon {
				rules = append(rules, Rule{Pattern: sits(sits(Pattern{}, pigeon, hole, 1), other, hole, 1)})
			}
		}
		rules = append(rules, Rule{Pattern: nowhere})
	}
	search := &classify.Search{Steps: 100_000}
	if _, found := search.Find(append(rules, Rule{Class: 1}), Pattern{}, 1); found || !search.Spent() || search.Steps < -200*len(rules) {
		t.Errorf("found %v, with %d steps left", found, search.Steps)
	}

	// A full table of rules that cross each other is well within it.
	var voice, video []string
	for i := range 333 {
		voice = append(voice, fmt.Sprintf("{src_port: %d}, {vlan: %d}", i, i))
		video = append(video, fmt.Sprintf("{dst_port: %d}", i))
	}
	video = append(video, "\n{src_port: 0-255, dst_port: 1000}")
	_, err := Parse("t.yaml", []byte(sortedWith("remark: EF, match: ["+strings.Join(voice, ",")+"]", "remark: AF41, match: ["+strings.Join(video, ",")+"]", "")))
	if err == nil || !strings.HasPrefix(err.Error(), "t.yaml:4: class video: match: it is shadowed") || strings.Contains(err.Error(), "\n") {
		t.Errorf("got %v", err)
	}
}
