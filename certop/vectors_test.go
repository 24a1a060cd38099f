package certop_test

import (
	"bytes"
	"os"
	"testing"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/certifyio"
)

func TestVectors(t *testing.T) {
	text, err := os.ReadFile("testdata/certify.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	var (
		solver            certop.Solver // shared, so that stale memory would show
		p                 certop.Problem
		got, want         certop.Result
		members           = map[string][]byte{}
		cases, withLimits int
	)
	decoder := certifyio.Decoder{Other: func(key, value []byte) bool { members[string(key)] = value; return true }}
	for line := range bytes.Lines(text) {
		if err := decoder.Decode(line, &p, nil); err != nil {
			t.Fatal(err)
		}
		if err := decoder.Decode(members["expect"], nil, &want); err != nil {
			t.Fatal(err)
		}
		tolerance := 1e-7 * p.Capacity
		if cases++; len(p.Limits) > 0 {
			tolerance = 1e-4 * p.Capacity
			withLimits++
		}
		for _, solve := range []func(*certop.Problem, *certop.Result) error{solver.Certify, solver.CertifySlowly} {
			if err := solve(&p, &got); err != nil || got.Status != want.Status ||
				!near(got.Service, want.Service, tolerance) || !near(got.Shed, want.Shed, tolerance) ||
				!near(got.Slack, want.Slack, tolerance) || !near(got.Export, want.Export, tolerance) {
				t.Errorf("case %s: error %v\n got %+v\nwant %+v", members["id"], err, got, want)
			}
		}
	}
	if cases != 400 || withLimits != 45 {
		t.Errorf("read %d cases, %d with limits", cases, withLimits)
	}
}
