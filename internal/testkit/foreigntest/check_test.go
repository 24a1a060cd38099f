package foreigntest

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	verdict "github.com/p4cert/p4cert/internal/plan/check"
)

func checked(t *testing.T, text string) (*verdict.Result, string) {
	topology, err := config.Parse("net.yaml", []byte(text))
	check(t, err)
	var printed strings.Builder
	result := verdict.Topology(topology)
	result.Advise([]byte(text))
	check(t, result.Print(&printed))
	return result, printed.String()
}

func TestCheckPromisesOnlyPolicing(t *testing.T) {
	result, text := checked(t, strings.Replace(network, "SWITCH", fabric, 1))
	port := result.Ports[0]
	if video := port.Classes[1]; !result.OK || !port.Policing || port.AverageBacklogBound != nil ||
		video.NeverRefusedBps != 2e6 || video.GuaranteedRateBps != 0 || video.QMax != 0 || video.DelayBoundMs != nil {
		t.Errorf("%+v", result)
	}
	for _, want := range []string{"no backlog, delay, floor or stability", "nothing verifies", "each ingress pipe", "the policing certificate can be met"} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from\n%s", want, text)
		}
	}
}

func TestCheckFindsPolicingConflicts(t *testing.T) {
	for edit, want := range map[[2]string]string{
		{"voice: {", "voice: {cap: 5%, "}: "raise voice's cap to 10%",
		{"rate: 1Mbit", "rate: 9Mbit"}:    "what can't be shed comes to 11.5 Mbit/s",
	} {
		if result, text := checked(t, strings.NewReplacer("SWITCH", "{pipeline: "+livePipeline+"}", edit[0], edit[1]).Replace(network)); result.OK || !strings.Contains(text, want) {
			t.Errorf("%q is missing from\n%s", want, text)
		}
	}
}

func TestDocumentedTopologies(t *testing.T) {
	for _, page := range []string{"other-pipelines.md", "telemetry.md"} {
		text, err := os.ReadFile("../../../docs/" + page)
		check(t, err)
		examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(string(text), -1)
		if len(examples) == 0 {
			t.Errorf("%s has no example", page)
		}
		for _, example := range examples {
			whole := example[1]
			if strings.HasPrefix(whole, "switches:") {
				whole = strings.Replace(network, "switches:\n  s1: SWITCH\n", whole, 1)
			}
			if result, text := checked(t, whole); !result.OK {
				t.Errorf("%s: %s", page, text)
			}
		}
	}
}
