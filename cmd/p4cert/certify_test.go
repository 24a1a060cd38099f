package main

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

func runCertifyCommand(t *testing.T, in string, args ...string) (string, error) {
	var out strings.Builder
	root := newRoot()
	root.SetArgs(append([]string{"certify"}, args...))
	root.SetIn(strings.NewReader(in))
	root.SetOut(&out)
	err := root.ExecuteContext(t.Context())
	return out.String(), err
}

func TestCertifyAnswersEveryVector(t *testing.T) {
	const path = "../../certop/testdata/certify.jsonl"
	type answer struct {
		ID, Status                   string
		Service, Shed, Slack, Export []float64
	}
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	out, err := runCertifyCommand(t, "", path)
	if err != nil {
		t.Fatal(err)
	}
	answers := json.NewDecoder(strings.NewReader(out))
	for line := range bytes.Lines(text) {
		var vector struct {
			ID       string
			Capacity float64
			Limits   []any
			Expect   answer
		}
		var got answer
		if json.Unmarshal(line, &vector) != nil || answers.Decode(&got) != nil {
			t.Fatalf("no answer to %s", line)
		}
		tolerance := 1e-7
		if vector.Expect.ID = vector.ID; len(vector.Limits) > 0 {
			tolerance = 1e-4
		}
		if diff := cmp.Diff(vector.Expect, got, cmpopts.EquateApprox(0, tolerance*vector.Capacity)); diff != "" {
			t.Errorf("case %s: %s", vector.ID, diff)
		}
	}
}

func TestCertifyFailsAfterAnsweringEveryLine(t *testing.T) {
	_, request, _ := strings.Cut(newCertifyCommand().Example, "'")
	request, _, _ = strings.Cut(request, "'")
	out, err := runCertifyCommand(t, "{}\n"+request)
	if err == nil || !strings.Contains(err.Error(), "standard input: 1 of 2 lines refused") || !strings.Contains(out, "CERTIFIED") {
		t.Errorf("got %v and %s", err, out)
	}
}
