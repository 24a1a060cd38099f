package remote

import (
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/agent/propose"
	proposerpb "github.com/p4cert/p4cert/api/proposer"
	"github.com/p4cert/p4cert/internal/format/jsonline"
)

func observation() *propose.Observation {
	classes := func() []propose.Class { return []propose.Class{{Name: "voice", Share: 1}, {Name: "bulk", Share: 4}} }
	return &propose.Observation{Switch: "s1", TickSeconds: 0.02, Ports: []propose.Port{
		{Port: 3, Capacity: 1000, Classes: classes()}, {Port: 4, Capacity: 100, Classes: classes()},
	}}
}

func resolveLine(line string) (*propose.Proposal, error) {
	v, err := jsonline.Parse([]byte(line))
	if err != nil {
		return nil, err
	}
	answer, err := AnswerFromJSON(v)
	if err != nil {
		return nil, err
	}
	return answer.Resolve(observation())
}

func TestEveryFormOfProposal(t *testing.T) {
	for form, want := range map[string]propose.PortProposal{
		`"rates": [10, 20]`:                            {Rates: []float64{10, 20}},
		`"weights": [3, 1], "shed": null`:              {Rates: []float64{750, 250}},
		`"Weights": {"BULK": 2}`:                       {Rates: []float64{0, 1000}},
		`"rates": {"bulk": 5, "voice": 1e2}`:           {Rates: []float64{100, 5}},
		`"rates": [1, 2], "shed": {"bulk": 7}`:         {Rates: []float64{1, 2}, Shed: []float64{0, 7}},
		`"rates": [], "weights": [1, 1], "shed": [ ] `: {Rates: []float64{500, 500}},
	} {
		got, err := resolveLine(`{"ports": [{"port": 3, ` + form + `}]}`)
		if err != nil {
			t.Errorf("%s: %v", form, err)
			continue
		}
		want.Port = 3
		if diff := cmp.Diff([]propose.PortProposal{want, {Port: 4, Rates: []float64{20, 80}}}, got.Ports); diff != "" {
			t.Errorf("%s: %s", form, diff)
		}
	}
}

var badLines = map[string]string{
	`y`:                          `"y" is not JSON`,
	`{"ports": [`:                "unexpected end",
	`{} {}`:                      "at byte 4",
	`[1]`:                        "expected an object",
	`{"port": 3}`:                `did you mean "ports"?`,
	`{"ports": [], "ports": []}`: "given twice",
	`{"ports": {"3": [1, 2]}}`:   "expected a list",
	`{"flagged": false}`:         `unknown key "flagged"`,
	`{"lifetime_seconds": "1m"}`: "lifetime_seconds: expected a finite number",
	`{"lifetime_seconds": -1}`:   "outside 0 to 3600",
	`{"lifetime_seconds": 1e9}`:  "outside 0 to 3600",
	strings.Repeat("[", 500_000): "exceeded max depth",

	`{"ports": [{"rates": [1, 2]}]}`:                                          `ports[0]: the key "port" is missing`,
	`{"ports": [{"port": 3, "rates": [1, 2]}, {"port": 3.5}]}`:                "ports[1]: port: expected a whole number",
	`{"ports": [{"port": 9, "rates": [1, 2]}]}`:                               "port 9 is not a certified port of s1",
	`{"ports": [{"port": 3, "rates": [1, 2]}, {"port": 3, "rates": [1, 2]}]}`: "port 3 is named twice",
	`{"ports": [{"port": 3}]}`:                                                "either rates or weights",
	`{"ports": [{"port": 3, "rates": [1, 2], "weights": [1, 2]}]}`:            "either rates or weights",
	`{"ports": [{"port": 3, "rates": [1]}]}`:                                  "port 3: rates: 1 numbers for 2 classes",
	`{"ports": [{"port": 3, "rates": [1, null]}]}`:                            "finite number, not null",
	`{"ports": [{"port": 3, "rates": [1, NaN]}]}`:                             "invalid character 'N'",
	`{"ports": [{"port": 3, "rates": [1, 1e999]}]}`:                           "finite number, not 1e999",
	`{"ports": [{"port": 3, "rates": 5}]}`:                                    "expected a list of numbers",
	`{"ports": [{"port": 3, "weights": {"vioce": 1}}]}`:                       `unknown class "vioce": did you mean "voice"?`,
	`{"ports": [{"port": 3, "weights": {"voice": 1, "Voice": 2}}]}`:           "voice is named twice",
	`{"ports": [{"port": 3, "rates": [1, 2], "shed": {"x": 1}}]}`:             `shed: unknown class "x"`,
	`{"` + strings.Repeat("k", 500_000) + `": 1}`:                             "unknown key",
}

func TestBadProposalsGetAShortReason(t *testing.T) {
	for line, want := range badLines {
		if _, err := resolveLine(line); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 300 {
			t.Errorf("%.80s: got %.400v, want %q", line, err, want)
		}
	}
}

func TestNumbersThatOnlyProtobufCanCarry(t *testing.T) {
	for _, p := range []*proposerpb.Proposal{
		{LifetimeSeconds: math.NaN()},
		{Ports: []*proposerpb.PortProposal{{Port: 3, Rates: []float64{1, math.NaN()}}}},
		{Ports: []*proposerpb.PortProposal{{Port: 3, Weights: []float64{1, math.Inf(1)}}}},
		{Ports: []*proposerpb.PortProposal{{Port: 3, Classes: []string{"bulk"}, Rates: []float64{1, 2}}}},
	} {
		if _, err := answerFromProto(p).Resolve(observation()); err == nil {
			t.Errorf("%v was accepted", p)
		}
	}
}

func TestObservationSurvivesProtobuf(t *testing.T) {
	o := observation()
	o.Tick, o.Refused, o.Ports[0].Status = 7, "why", "CERTIFIED"
	o.Ports[0].Classes[0] = propose.Class{
		Name: "voice", Backlog: 1, MaxBacklog: 2, Arrivals: 3, Offered: 4, Envelope: 5, Floor: 6, Cap: 7, Flagged: true, Share: 8, Rate: 9, Shed: 10, Correction: 11,
	}
	if diff := cmp.Diff(o, ObservationFromProto(ObservationToProto(o))); diff != "" {
		t.Error(diff)
	}
}

func FuzzProposal(f *testing.F) {
	f.Add(`{"ports": [{"port": 3, "weights": {"voice": 1}, "shed": [1, 2]}], "lifetime_seconds": 1}`)
	f.Fuzz(func(t *testing.T, line string) {
		proposal, err := resolveLine(line)
		if err != nil {
			return
		}
		for _, port := range proposal.Ports {
			for _, n := range append(port.Rates, port.Shed...) {
				if len(port.Rates) != 2 || math.IsNaN(n) || math.IsInf(n, 0) {
					t.Fatalf("accepted %+v", port)
				}
			}
		}
	})
}
