package check

import (
	"os"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/tofino"
)

func TestTofinoConflicts(t *testing.T) {
	text, err := os.ReadFile("../../../internal/testkit/released/testdata/topology-1/tofino.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		edits []string
		want  string
	}{
		{nil, ""},
		{[]string{"s1:136", "s1:200"}, "port 200: a Tofino has no such device port"},
		{[]string{"s1:132", "s1:4"}, "through 2 pipes"},
		{[]string{"max_backlog: 2MB", "max_backlog: 3MB"}, "port 148: the buffers"},
		{[]string{"max_backlog: 2MB", "max_backlog: 3MB", "target: tofino", "target: tofino2"}, ""},
		{[]string{", kappa: 0.98", ""}, "the classes can need"},
	} {
		top, err := config.Parse("t.yaml", []byte(strings.NewReplacer(c.edits...).Replace(string(text))))
		if err != nil {
			t.Fatal(err)
		}
		var got string
		for _, p := range plan.Switch(top, top.Switches[0]) {
			got += strings.Join(Warnings(p), "")
			for _, conflict := range conflictsOf(p) {
				got += conflict.Error()
			}
			for _, q := range plan.Specs(p) {
				s := q.HoldSafe
				if held := tofino.Weight(s.Weight, p.Rate) * int64(p.RateStep); held != s.Weight {
					t.Errorf("the chip would hold %d for a weight of %d", held, s.Weight)
				}
			}
		}
		if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%v: got %q, want %q", c.edits, got, c.want)
		}
	}
}
