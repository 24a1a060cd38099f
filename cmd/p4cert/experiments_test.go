package main

import (
	"os"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
)

func TestExperiments(t *testing.T) {
	out, err := p4cert(t, "experiments", "--out", t.TempDir(), "--quick", "--seed", "7", "--json", "geometry")
	if err != nil {
		t.Fatal(err)
	}
	if got := gjson.Get(out, "[seed,quick,experiments.#.name,experiments.0.findings.0.holds]|@ugly").Raw; got != `[7,true,["geometry"],true]` {
		t.Errorf("got %s from %s", got, out)
	}
	if _, err := os.Stat(gjson.Get(out, "page").Str); err != nil {
		t.Error(err)
	}
	if _, err := p4cert(t, "experiments", "geometry"); err == nil || !strings.Contains(err.Error(), "--out") {
		t.Errorf("without a folder: %v", err)
	}
}
