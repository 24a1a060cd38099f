package check_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/check"
)

// fabric writes a topology with eight classes, in which every link is certified both ways.
type fabric struct {
	lines strings.Builder
	ports []int
	links int
}

func (f *fabric) end(sw int) string {
	f.ports[sw]++
	return fmt.Sprintf(`"s%d:%d"`, sw, f.ports[sw])
}

func (f *fabric) join(a, b int) {
	f.links++
	fmt.Fprintf(&f.lines, "  - {from: %s, to: %s, rate: 100Gbit, duplex: true}\n", f.end(a), f.end(b))
}

func (f *fabric) host(sw int) {
	f.links++
	fmt.Fprintf(&f.lines, "  - {from: %s, to: h%d, rate: 100Gbit}\n", f.end(sw), sw)
}

func (f *fabric) text() []byte {
	var text strings.Builder
	text.WriteString("contracts: {}\nclasses:\n")
	for class := 1; class < 8; class++ {
		fmt.Fprintf(&text, "  c%d: {dscp: [%d], floor: 10%%, envelope: {rate: 100kbit, burst: 3kB}}\n", class, class)
	}
	text.WriteString("  bulk: {default: true, shed: 100%, envelope: {rate: 10Gbit, burst: 1MB}}\nswitches:\n")
	for sw := range f.ports {
		fmt.Fprintf(&text, "  s%d: {}\n", sw)
	}
	return []byte(text.String() + "links:\n" + f.lines.String())
}

// fatTree has 5k²/4 switches, and a host on each edge switch.
func fatTree(k int) *fabric {
	half := k / 2
	f := &fabric{ports: make([]int, 5*half*half)}
	for pod := range k {
		for i := range half {
			edge, aggregation := pod*k+i, pod*k+half+i
			f.host(edge)
			for j := range half {
				f.join(edge, pod*k+half+j)
				f.join(aggregation, k*k+i*half+j)
			}
		}
	}
	return f
}

// torus has a host on every switch. With one row it is a ring.
func torus(rows, columns int) *fabric {
	f := &fabric{ports: make([]int, rows*columns)}
	for sw := range f.ports {
		f.host(sw)
		f.join(sw, sw-sw%columns+(sw+1)%columns)
		if rows > 1 {
			f.join(sw, (sw+columns)%len(f.ports))
		}
	}
	return f
}

// BenchmarkNetwork does all that the command does: it parses, checks and prints.
func BenchmarkNetwork(b *testing.B) {
	for _, shape := range []struct {
		name    string
		fabrics []*fabric
	}{
		{"fat-tree", []*fabric{fatTree(14), fatTree(20), fatTree(30)}},
		{"ring", []*fabric{torus(1, 250), torus(1, 500), torus(1, 1000)}},
		{"torus", []*fabric{torus(10, 25), torus(20, 25), torus(40, 25)}},
	} {
		for _, f := range shape.fabrics {
			b.Run(fmt.Sprintf("%s/switches=%d/links=%d", shape.name, len(f.ports), f.links), func(b *testing.B) {
				text := f.text()
				for b.Loop() {
					t, err := config.Parse("fabric.yaml", text)
					if err != nil {
						b.Fatal(err)
					}
					if err := check.Topology(t).Print(io.Discard); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*f.links), "µs/link")
			})
		}
	}
}
