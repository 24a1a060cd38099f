package config

import (
	"strings"
	"testing"
)

func withSwitch(keys string) []byte {
	return []byte("classes: {a: {}}\nlinks: [{from: 's1:1', to: h1, rate: 1Mbit}]\nswitches:\n  s1: {" + keys + "}\n")
}

func TestAProgramInOneFile(t *testing.T) {
	for file, want := range map[string]Program{
		"tunnel.p4":         {Name: "p4cert", Source: "lab/tunnel.p4"},
		"/build/basic.JSON": {Name: "p4cert", Binary: "/build/basic.JSON"},
	} {
		top, err := Parse("lab/t.yaml", withSwitch("target: bmv2-htb, program: "+file))
		if err != nil {
			t.Fatal(err)
		}
		if got := *top.Switches[0].Program; got != want {
			t.Errorf("%s: got %+v", file, got)
		}
	}
	for keys, want := range map[string]string{
		"program: basic":                "is neither a P4 source",
		"target: tofino, program: a.p4": "only for BMv2",
	} {
		if _, err := Parse("t.yaml", withSwitch(keys)); err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "t.yaml:4") {
			t.Errorf("%s: want %q, got %v", keys, want, err)
		}
	}
}
