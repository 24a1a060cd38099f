package config

import (
	"strings"
	"testing"
)

const limited = sketch + `  - {from: "s1:4", to: h4, rate: 30Mbit}
limits:
`

func TestLimitsReachTheirPorts(t *testing.T) {
	s := mustParse(t, limited+`  - {classes: [video, bulk], min: 1Mbit, max: 80%}
  - {classes: {bulk: 2}, ports: ["s1:3", "s1:4"], max: 50%}
  - {classes: bulk, ports: "s1:4", max_ratio: 3, to: video}
`).Switches[0]
	shared := Limit{Number: 2, Of: []float64{0, 0, 2}, Max: 2.5e6, Shared: true}
	same(t, []Limit(nil), s.Port(1).Limits)
	same(t, []Limit{{Number: 1, Of: []float64{0, 1, 1}, Min: 125e3, Max: 1e6}, shared}, s.Port(3).Limits)
	same(t, []Limit{
		{Number: 1, Of: []float64{0, 1, 1}, Min: 125e3, Max: 3e6}, shared,
		{Number: 3, Of: []float64{0, 0, 1}, MaxRatio: 3, To: []float64{0, 1, 0}},
	}, s.Port(4).Limits)
}

func TestMistakesInLimits(t *testing.T) {
	for limit, want := range map[string]string{
		`{classes: vidoe, max: 5%}`:             `did you mean "video"?`,
		`{classes: {video: -1}, max: 5%}`:       "video: ",
		`{classes: [], max: 5%}`:                "names no class",
		`{classes: video}`:                      "needs max, min",
		`{max: 0%}`:                             "more than zero",
		`{max: 1Mbit, min: 2Mbit, ports: s1:3}`: "lower bound is above",
		`{max_ratio: 2}`:                        "go together",
		`{max: 5%, to: video}`:                  "go together",
		`{max: 5%, ports: []}`:                  "the list is empty",
		`{max: 5%, ports: h3}`:                  "is not a switch's port",
		`{max: 5%, ports: "s1:1"}`:              "s1:1 is not the start of a link with a rate",
		`{max: 5%, ports: "s1:9"}`:              "s1:9 is not the start",
		`{min: 5%, ports: ["s1:3", "s1:4"]}`:    "can share only a max",
		`5`:                                     "expected keys with values",
	} {
		_, err := Parse("t.yaml", []byte(limited+"  - "+limit))
		if err == nil || !strings.HasPrefix(err.Error(), "t.yaml:15: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", limit, err, want)
		}
	}
	if _, err := Parse("t.yaml", []byte(limited+strings.Repeat("  - {max: 90%}\n", maxLimits+1))); err == nil {
		t.Error("too many limits were accepted")
	}
}
