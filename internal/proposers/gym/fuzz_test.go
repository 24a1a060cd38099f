package gym

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/topologies"
)

// FuzzRequests wants JSON in answer to any input, and failure exactly when a line was refused.
func FuzzRequests(f *testing.F) {
	f.Add(starve + starve)
	f.Add(`{"op": "step", "lifetime_seconds": 9}` + "\n" + starve + `{"OP": "reset", "seed": -1}`)
	top, err := topologies.Load("single.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, input string) {
		var out bytes.Buffer
		err := Serve(t.Context(), strings.NewReader(reset+input), &out, Options{Topology: top, Mode: control.Certify, Duration: 100 * time.Millisecond})
		refused := false
		for line := range bytes.Lines(out.Bytes()) {
			var answer struct{ Error string }
			if err := json.Unmarshal(line, &answer); err != nil {
				t.Fatalf("%v: %s", err, line)
			}
			refused = refused || answer.Error != ""
		}
		if refused != (err != nil) {
			t.Errorf("Serve returned %v after\n%s", err, &out)
		}
	})
}
