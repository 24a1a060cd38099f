package check_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
)

func TestWhatAPlanAssumesOfFrames(t *testing.T) {
	const (
		lenient  = "a kappa of 0.95 and frames that fill their cells"
		link     = "rate: 1Gbit}"
		heavy    = "rate: 800Mbit" // it fits the link in large frames only
		tooSmall = `set "min_packet: 60"`
	)
	for name, c := range map[string]struct {
		edits           []string
		assumed, output string
	}{
		"Tofino":                      {nil, "", "(kappa 0.713,"},
		"its buffers":                 {nil, "", "4.156 MB"},
		"Tofino 2":                    {[]string{"tofino", "tofino2"}, "", "5.867 MB"},
		"no overhead":                 {[]string{"tofino", "embedded", "tick: 20ms", "min_packet: 512", link, "rate: 1Gbit, kappa: 0.99}"}, "", "(kappa 0.99,"},
		"a link's overhead":           {[]string{"tofino", "bmv2-htb", link, "rate: 1Gbit, overhead: 40B}"}, "", "(kappa 0.57,"},
		"less overhead than a chip's": {[]string{link, "rate: 1Gbit, overhead: 4B}"}, "", "(kappa 0.713,"},
		"virtual queues":              {[]string{"tofino", "bmv2", `, gnmi: "127.0.0.1:9339"`, "", link, "rate: 1Gbit, overhead: 24B}"}, "", "has no effect"},
		"a smallest frame":            {[]string{"tick: 20ms", "min_packet: 512"}, "frames of at least 512 B", "(kappa 0.953,"},
		"a high kappa":                {[]string{link, "rate: 1Gbit, kappa: 0.9}"}, "a kappa of 0.9", "4.156 MB"},
		"a low kappa":                 {[]string{link, "rate: 1Gbit, kappa: 0.7}"}, "", "(kappa 0.7,"},
		"too much for the link":       {[]string{"rate: 100Mbit", heavy}, lenient, tooSmall},
		"too much for a rate cap":     {[]string{"floor: 10%", "floor: 10%, cap: 13%"}, lenient, tooSmall},
		"too much for a limit":        {[]string{"tick: 20ms", "limits: [{classes: voice, max: 13%}]"}, lenient, tooSmall},
		"too much for the buffer":     {[]string{"6MB", "2MB", link, "rate: 1Gbit, buffer: 3MB}"}, lenient, tooSmall},
		"too much for the chip":       {[]string{"2MB", "8.3MB"}, lenient, tooSmall},
		"too much under contracts":    {[]string{"rate: 100Mbit", heavy, "tick: 20ms", "contracts: {}"}, lenient, tooSmall},
		"a cap that a delay lowers":   {[]string{"floor: 10%", "floor: 20%, max_delay: 20ms", "6MB", "1.5MB", link, "rate: 1Gbit, buffer: 1.5MB}"}, "", "can be met"},
		"asked to hold for any frame": {[]string{"rate: 100Mbit", heavy, "tick: 20ms", "min_packet: 60"}, "", "allows for frames of 60 B, each with 24 B of overhead"},
		"priority, with no fallback":  {[]string{"rate: 100Mbit", heavy, "floor: 10%", "priority: true"}, "", "leaves nothing of the link's"},
		"cells, with no fallback":     {[]string{"tick: 20ms", "min_packet: 60", "6MB", "2MB", link, "rate: 1Gbit, buffer: 3MB}"}, "", "can take 4.156 MB in cells"},
		"too much for any frames":     {[]string{"rate: 100Mbit", "rate: 990Mbit"}, "", "can't always be met"},
	} {
		top, err := config.Parse("t.yaml", []byte(strings.NewReplacer(c.edits...).Replace(contents(t, "../../sim/testdata/small-frames.yaml"))))
		if err != nil {
			t.Fatal(name, err)
		}
		var output strings.Builder
		if err := check.Topology(top).Print(&output); err != nil {
			t.Fatal(err)
		}
		if assumed := plan.All(top)[0][0].FrameAssumption(); assumed != c.assumed || !strings.Contains(output.String(), c.output) {
			t.Errorf("%s: it assumes %q, want %q and %q in:\n%s", name, assumed, c.assumed, c.output, &output)
		}
	}
}

func TestOnlyThePortsThatMustFallBackDo(t *testing.T) {
	text := strings.Replace(contents(t, "../../sim/testdata/small-frames.yaml"), "rate: 1Gbit}", `rate: 1Gbit}, {from: "s1:3", to: h3, rate: 130Mbit}`, 1)
	for backlog, want := range map[string][]bool{"2MB": {false, true}, "2.7MB": {true, true}} {
		top, err := config.Parse("t.yaml", []byte(strings.Replace(text, "2MB", backlog, 1)))
		if err != nil {
			t.Fatal(err)
		}
		ports := plan.All(top)[0]
		if got := []bool{ports[0].Lenient, ports[1].Lenient}; !slices.Equal(got, want) || !check.Topology(top).OK {
			t.Errorf("with caps of %s: lenient %v, want %v; %v", backlog, got, want, check.Conflicts(top, top.Switches...))
		}
	}
}
