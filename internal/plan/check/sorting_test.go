package check

import (
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
)

func TestSortingIsShownWhereItIsUsed(t *testing.T) {
	const plain = `classes:
  voice: {dscp: EF, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk: {shed: 100%}
switches: {s1: {}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}]
`
	for _, c := range []struct {
		edits []string
		want  []string
	}{
		{nil, nil},
		{[]string{"shed: 100%", "envelope: {rate: 1Mbit, burst: 3kB}"}, []string{`are dropped, since no class is best effort on every port, so hosts need fixed neighbours; to carry them, add "control: {class: bulk}".`}},
		{[]string{"dscp: EF", "dscp: EF, remark: EF, match: [{proto: udp, dst_port: 5060}, {pcp: 5}]", `"s1:1"`, `"s1:1", untrusted: true`}, []string{
			"The first class to match wins: voice by dscp, dst_port+proto, pcp; bulk takes the rest.",
			"Marks from h1 are cleared. Class voice is re-marked to DSCP 46. Control frames join bulk, at up to 1 Mbit/s from each port.",
		}},
	} {
		top, err := config.Parse("t.yaml", []byte(strings.NewReplacer(c.edits...).Replace(plain)))
		if err != nil {
			t.Fatal(err)
		}
		var text strings.Builder
		result := Topology(top)
		if err := result.Print(&text); err != nil || len(result.Sorting) != len(c.want) {
			t.Errorf("%v: got %q, and %v", c.edits, result.Sorting, err)
		}
		for _, want := range c.want {
			if !strings.Contains(text.String(), want+"\n") {
				t.Errorf("want %q in\n%s", want, &text)
			}
		}
	}
}
