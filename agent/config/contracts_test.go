package config_test

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/queue"
)

// twoSwitches has eight lines.
const twoSwitches = `classes:
  video: {dscp: [AF41], envelope: {rate: 1Mbit, burst: 3kB}}
  bulk: {default: true, envelope: {quantile: 99%}}
switches: {a: {}, b: {}}
links:
  - {from: h1, to: "a:1"}
  - {from: "a:2", to: "b:1", rate: 10Mbit}
  - {from: "b:2", to: h2, rate: 10Mbit}
`

func TestContracts(t *testing.T) {
	parse := func(text string) *config.Topology {
		topology, err := config.Parse("net.yaml", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return topology
	}
	if parse(twoSwitches).Contracts != nil {
		t.Error("a file that doesn't ask for contracts has them")
	}
	for _, text := range []string{twoSwitches + "contracts:\n", strings.Replace(twoSwitches, "b: {}", `b: {peer: ":9601"}`, 1)} {
		if c := parse(text).Contracts; c == nil || c.Horizon != 200*time.Millisecond || c.Missing != config.MissingHold || c.Cycles != config.CyclesEnlarge {
			t.Errorf("the defaults are %+v", c)
		}
	}
	topology := parse(twoSwitches + `contracts:
  Missing: Link-Rate
  inflows:
    "b:1":
      fractions: {video: {h2: 0.25}, bulk: {2: 100%}}
      class_map: {video: {video: 80%, bulk: 0.5}}
`)
	want := &config.Inflow{
		ClassMap:  [][]float64{{0.8, 0.5}, {0, 1}},
		Fractions: map[queue.ID]float64{{Port: 2, Class: 0}: 0.25, {Port: 2, Class: 1}: 1},
	}
	if diff := cmp.Diff(want, topology.Switches[1].Port(1).Inflow); diff != "" || topology.Contracts.Missing != config.MissingLinkRate {
		t.Errorf("missing is %s; the inflow differs:\n%s", topology.Contracts.Missing, diff)
	}
}

func TestBadContracts(t *testing.T) {
	inflow := func(text string) string { return "inflows:\n    \"b:1\":\n      " + text }
	for section, want := range map[string]string{
		inflow("fractions: {video: {h2: 1.5}}"):     `net.yaml:12: inflow at b:1: fractions: video: h2: "1.5" is not a fraction from 0 to 1`,
		inflow("fractions: {video: {h2: -0.1}}"):    `net.yaml:12: inflow at b:1: fractions: video: h2: "-0.1" is not a fraction`,
		inflow("fractions: {video: {h2: 120%}}"):    `net.yaml:12: inflow at b:1: fractions: video: h2: "120%" is not a fraction`,
		inflow("class_map: {video: {bulk: nan}}"):   `net.yaml:12: inflow at b:1: class_map: video: bulk: "nan" is not a fraction`,
		inflow("fractions: {vidoe: {h2: 1}}"):       `did you mean "video"?`,
		inflow("fractions: {video: {7: 1}}"):        "port 7 of b has no link",
		inflow("fractions: {video: {2: 1, h2: 1}}"): "port 2 is given twice",
		inflow("fractions: {video: 0.5}"):           "net.yaml:12: inflow at b:1: fractions: video: expected keys",
		inflow("class_map: {video: {platinum: 1}}"): `unknown class "platinum"`,
		`inflows: {"a:1": {}}`:                      "no contract arrives at a:1",
		`inflows: {"a:2": {}}`:                      "no contract arrives at a:2",
		`inflows: {"b:9": {}}`:                      "port 9 of b has no link",
		`inflows: {"x:1": {}}`:                      `unknown switch "x"`,
		`inflows: {h9: {}}`:                         `"h9" is not a switch's port`,
		"horizon: 40ms":                             "net.yaml:10: contracts: horizon must be at least 3 ticks (60 ms)",
		"cycles: enlarged":                          `did you mean "enlarge"?`,
		"missing: ingress_meter":                    "the envelope of bulk is measured",
	} {
		_, err := config.Parse("net.yaml", []byte(twoSwitches+"contracts:\n  "+section+"\n"))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got: %v\nwant: %s", section, err, want)
		}
	}
}
