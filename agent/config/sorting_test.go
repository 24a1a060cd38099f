package config

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/internal/classify"
)

// packet is one of a world that has a packet for every way in which terms can divide them.
type packet struct {
	// from is h1, the untrusted h2, or 0 for any other port.
	from, dscp, proto int
	// port and pcp are -1 where there is none.
	port, pcp int
	src       netip.Addr
}

func world() (all []packet) {
	for _, src := range []string{"10.0.0.1", "10.128.0.1", "11.0.0.1", "2001:db8::1"} {
		for _, proto := range []int{6, 17, 132, 47} {
			for port := -1; port <= 3 && (port < 0 || proto != 47); port++ {
				for _, pcp := range []int{-1, 0, 5} {
					for _, dscp := range []int{0, 8, 16, 24, 63} {
						for from := range 3 {
							if from != 2 || dscp == 0 && pcp <= 0 {
								all = append(all, packet{from, dscp, proto, port, pcp, netip.MustParseAddr(src)})
							}
						}
					}
				}
			}
		}
	}
	return all
}

// key is what a switch makes of p.
func (p packet) key() classify.Key {
	k := classify.Key{}.Between(p.src, p.src).With(classify.Port, uint64(p.from)).With(classify.DSCP, uint64(p.dscp)).With(classify.Proto, uint64(p.proto))
	if p.port >= 0 {
		k = k.With(classify.HasPorts, 1).With(classify.DstPort, uint64(p.port))
	}
	if p.pcp >= 0 {
		k = k.With(classify.Tagged, 1).With(classify.PCP, uint64(p.pcp))
	}
	return k
}

// term is a key of an entry, as written and as meant.
type term struct {
	text  string
	holds func(packet) bool
}

func within(text string) func(packet) bool {
	prefix := netip.MustParsePrefix(text)
	return func(p packet) bool { return prefix.Contains(p.src) }
}

var terms = [][]term{
	{
		{"proto: udp", func(p packet) bool { return p.proto == 17 }},
		{"proto: [tcp, sctp]", func(p packet) bool { return p.proto == 6 || p.proto == 132 }},
	}, {
		{"dst_port: 0-1", func(p packet) bool { return p.port == 0 || p.port == 1 }},
		{"dst_port: 1-2", func(p packet) bool { return p.port == 1 || p.port == 2 }},
		{"dst_port: 2-65535", func(p packet) bool { return p.port >= 2 }},
	}, {
		{"src: 10.0.0.0/9", within("10.0.0.0/9")}, {"src: 10.128.0.0/9", within("10.128.0.0/9")}, {"src: 10.0.0.0/8", within("10.0.0.0/8")},
		{"src: 0.0.0.0/0", within("0.0.0.0/0")}, {`src: "::/0"`, within("::/0")},
	}, {
		{"pcp: 0", func(p packet) bool { return p.pcp == 0 }},
		{"pcp: 1-7", func(p packet) bool { return p.pcp > 0 }},
	}, {
		{"dscp: 0", func(p packet) bool { return p.dscp == 0 }},
		{"dscp: [8, 16]", func(p packet) bool { return p.dscp == 8 || p.dscp == 16 }},
		{"dscp: 24", func(p packet) bool { return p.dscp == 24 }},
	}, {
		{"port: h1", func(p packet) bool { return p.from == 1 }},
		{"port: h2", func(p packet) bool { return p.from == 2 }},
		{`port: ["s1:1", h2]`, func(p packet) bool { return p.from != 0 }},
	},
}

// drawn is a random topology, and what its text means.
type drawn struct {
	text    string
	classes []drawnClass
	rest    int
}

type drawnClass struct {
	// dscp and remark are -1 where there is none.
	line, dscp, remark int
	entries            map[int][]term // by line
}

func holds(entry []term, p packet) bool {
	return !slices.ContainsFunc(entry, func(t term) bool { return !t.holds(p) })
}

func (d *drawn) sort(p packet) int {
	for i, c := range d.classes {
		for _, entry := range c.entries {
			if holds(entry, p) {
				return i
			}
		}
		if c.dscp == p.dscp {
			return i
		}
	}
	return d.rest
}

func draw(r *rand.Rand, trunk bool) *drawn {
	d, lines := &drawn{rest: r.IntN(3)}, []string{"classes:"}
	for i := range 3 {
		c := drawnClass{dscp: 8 * (i + 1), remark: -1, entries: map[int][]term{}}
		head := fmt.Sprintf("  c%d: {default: %v, ", i, i == d.rest)
		if i == d.rest && r.IntN(2) == 0 {
			c.dscp = -1
		} else {
			head += fmt.Sprintf("dscp: %d, ", c.dscp)
		}
		if trunk && r.IntN(3) > 0 {
			c.remark = []int{max(0, c.dscp), 8 * r.IntN(4)}[r.IntN(5)/4]
			head += fmt.Sprintf("remark: %d, ", c.remark)
		}
		n := r.IntN(5)
		if trunk {
			n = r.IntN(3)
		}
		if n > 0 {
			head += "match: ["
		}
		lines = append(lines, head)
		c.line = len(lines)
		for range n {
			var entry []term
			var texts []string
			for _, field := range r.Perm(len(terms))[:1+r.IntN(2)] {
				t := terms[field][r.IntN(len(terms[field]))]
				entry, texts = append(entry, t), append(texts, t.text)
			}
			lines = append(lines, "    {"+strings.Join(texts, ", ")+"},")
			c.entries[len(lines)] = entry
		}
		lines[len(lines)-1] += map[bool]string{true: "]}", false: "}"}[n > 0]
		d.classes = append(d.classes, c)
	}
	lines = append(lines, "switches: {s1: {}, s2: {}}", "links:", `  - {from: h1, to: "s1:1"}`, `  - {from: h2, to: "s1:2", untrusted: true}`)
	if trunk {
		lines = append(lines, `  - {from: "s1:3", to: "s2:3"}`)
	}
	d.text = strings.Join(lines, "\n")
	return d
}

var complaint = regexp.MustCompile(`(?m)^t.yaml:(\d+): class c(\d)`)

func TestShadowsAgreeWithBruteForce(t *testing.T) {
	packets, r := world(), rand.New(rand.NewPCG(14, 1))
	accepted, unions := 0, 0
	for range 400 {
		d := draw(r, false)
		classOf := make([]int, len(packets))
		for i, p := range packets {
			classOf[i] = d.sort(p)
		}
		want := map[string]bool{}
		expect := func(line, class int, takes func(packet) bool) {
			takers := map[int]bool{}
			for i, p := range packets {
				if takes(p) {
					takers[classOf[i]] = true
				}
			}
			if !takers[class] {
				want[fmt.Sprint(line)] = true
				unions += len(takers) / 2
			}
		}
		for i, c := range d.classes {
			for line, entry := range c.entries {
				expect(line, i, func(p packet) bool { return holds(entry, p) })
			}
			if c.dscp >= 0 {
				expect(c.line, i, func(p packet) bool { return p.dscp == c.dscp })
			}
		}
		top, err := Parse("t.yaml", []byte(d.text))
		got := map[string]bool{}
		for _, m := range complaint.FindAllStringSubmatch(fmt.Sprint(err), -1) {
			got[m[1]] = true
		}
		if !maps.Equal(want, got) || len(want) == 0 && err != nil {
			t.Fatalf("%s\nwant mistakes on the lines %v, got %v", d.text, want, err)
		}
		if err != nil {
			continue
		}
		accepted++
		rules, codes := top.Rules(top.Switches[0]), top.ClassOfDSCP()
		for i, p := range packets {
			if got := classify.Sort(rules, p.key(), codes[p.dscp]); got != classOf[i] {
				t.Fatalf("%s\nthe tables give %+v to c%d, not c%d", d.text, p, got, classOf[i])
			}
		}
	}
	if accepted < 40 || accepted > 360 || unions < 10 {
		t.Errorf("%d files were accepted and %d entries shadowed by two classes, which tests too little", accepted, unions)
	}
}

// A file is accepted only if every packet keeps its class, and a remark is refused only if one doesn't.
func TestTrafficKeepsItsClassBetweenSwitches(t *testing.T) {
	packets, r := world(), rand.New(rand.NewPCG(14, 2))
	accepted, refused := 0, 0
	for range 800 {
		d := draw(r, true)
		var strays [3]bool
		for _, p := range packets {
			class := d.sort(p)
			if p.from = 0; d.classes[class].remark >= 0 {
				p.dscp = d.classes[class].remark
			}
			strays[class] = strays[class] || d.sort(p) != class
		}
		_, err := Parse("t.yaml", []byte(d.text))
		for class, c := range d.classes {
			remark := strings.Contains(fmt.Sprint(err), fmt.Sprintf("class c%d: re-marked", class))
			port := strings.Contains(fmt.Sprint(err), fmt.Sprintf("class c%d: match: the next switch", class))
			if strays[class] && !remark && !port || remark && !strays[class] || port && c.remark >= 0 {
				t.Fatalf("%s\nc%d strays: %v, but got %v", d.text, class, strays[class], err)
			}
			if remark {
				refused++
			}
		}
		if err == nil {
			accepted++
		}
	}
	if accepted < 80 || refused < 80 {
		t.Errorf("%d files were accepted and %d remarks refused, which tests too little", accepted, refused)
	}
}
