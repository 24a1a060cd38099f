package check_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/plan/check"
)

var adviceFiles = flag.Int("advice.files", 60, "failing topologies on which advice is tried")

func advised(t *testing.T, text string) (*check.Result, string) {
	t.Helper()
	result, _ := checkText(t, []byte(text))
	var printed strings.Builder
	if result.Advise([]byte(text)); result.Print(&printed) != nil {
		t.Fatal("could not print")
	}
	return result, printed.String()
}

// follow types advice into a file, sharing no code with the adviser.
func follow(t *testing.T, text string, advice check.Advice) string {
	var root yaml.Node
	if err := yaml.Unmarshal([]byte(text), &root); err != nil {
		t.Fatal(err)
	}
	for _, change := range advice.Changes {
		if change.Path[len(change.Path)-1] != "priority" && !strings.Contains(advice.Text, change.Value) {
			t.Errorf("%q doesn't say %v", advice.Text, change)
		}
		node := root.Content[0]
		for _, key := range change.Path {
			at := slices.IndexFunc(node.Content, func(n *yaml.Node) bool { return n.Value == key }) + 1
			if node.Kind == yaml.SequenceNode {
				at, _ = strconv.Atoi(key)
			} else if at == 0 {
				node.Content = append(node.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: key}, &yaml.Node{Kind: yaml.MappingNode})
				at = len(node.Content) - 1
			}
			node = node.Content[at]
		}
		node.SetString(change.Value)
	}
	edited, err := yaml.Marshal(&root)
	if err != nil {
		t.Fatal(err)
	}
	return string(edited)
}

func wantAllAdvicePasses(t *testing.T, text string, result *check.Result) {
	t.Helper()
	for _, advice := range result.Advice {
		if after, printed := checkText(t, []byte(follow(t, text, advice))); !after.OK {
			t.Fatalf("after %q on\n%s\n%s", advice.Text, text, printed)
		}
	}
}

func contents(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestAdviceForKnownConflicts(t *testing.T) {
	single := func(edits ...string) string {
		return strings.NewReplacer(edits...).Replace(contents(t, "../../../topologies/single.yaml"))
	}
	sample := func(name string) string { return contents(t, "../../sim/testdata/"+name+".yaml") }
	for want, text := range map[string]string{
		"would do: raise voice's floor to 3.7 Mbit/s":                       sample("low-floor"),
		"would do: raise video's floor to 20 Mbit/s":                        sample("three-hops"),
		"raise video's max_backlog to 380 kB on the link from s3:2 to h2":   sample("three-hops"),
		`give calls "priority: true", as only priority meets its max_delay`: sample("two-advices"),
		"or else: raise calls's max_delay to 7.7 ms":                        sample("two-advices"),
		"voice can wait 4.822 ms even with priority":                        single("12ms", "2ms"),
		"raise video's max_backlog to 23 kB":                                single("40kB", "10kB"),
		"raise video's cap to 32%":                                          single("40kB", "40kB\n    cap: 10%"),
		"lower video's envelope rate to 8.7 Mbit/s":                         single("rate: 3Mbit", "rate: 9Mbit"),
		"raise the link's buffer to 40 kB":                                  single("rate: 10Mbit}", "rate: 10Mbit, buffer: 30kB}"),
		"net.yaml:8: s1 port 3: the priority classes can take 11 Mbit/s":    single("rate: 1Mbit", "rate: 11Mbit"),
		"net.yaml:8: s1 port 3: voice can't have priority on BMv2 alone":    single("target: embedded", "target: bmv2, adapter: false"),
	} {
		result, printed := advised(t, text)
		if !strings.Contains(printed, want) || len(result.Advice) == 0 || result.Conflicts[0].Fix != result.Advice[0].Text {
			t.Errorf("no %q in\n%s", want, printed)
		}
		wantAllAdvicePasses(t, text, result)
	}
}

func TestWhatCheckQualifies(t *testing.T) {
	for name, wants := range map[string][]string{
		"no-rate":           {"nothing is certified, since no link has a rate"},
		"burst-below-frame": {"1 Mbit/s, in frames of up to 1500 B", "raise it to 1514 B"},
		"voice-no-envelope": {"calls      840 kbit/s", "calls: its envelope is measured, and ticks may be INFEASIBLE while it sends over 840 kbit/s; declare one"},
	} {
		result, printed := advised(t, contents(t, "../../sim/testdata/"+name+".yaml"))
		for _, want := range wants {
			if !result.OK || !strings.Contains(printed, want) {
				t.Errorf("no %q in\n%s", want, printed)
			}
		}
	}
}

// randomFile draws a port, a line or a ring, with promises that often can't be kept.
func randomFile(random *rand.Rand) string {
	oneOf := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var classes, switches, links strings.Builder
	for i := range 1 + random.IntN(4) {
		delay, floor := fmt.Sprintf("max_delay: %dms", 2+random.IntN(80)), fmt.Sprintf("floor: %d%%", 2+random.IntN(40))
		promise := oneOf(delay, delay, floor, floor+", "+delay, fmt.Sprintf("max_backlog: %dkB", 5+random.IntN(100)), "priority: true, "+delay, delay+", cap: 30%")
		envelope := fmt.Sprintf(", envelope: {rate: %dkbit, burst: %dkB}", 100+random.IntN(4000), 2+random.IntN(30))
		if !strings.Contains(promise, "priority") && random.IntN(8) == 0 {
			envelope = ""
		}
		fmt.Fprintf(&classes, "  c%d: {dscp: [%d], %s%s}\n", i, i+1, promise, envelope)
	}
	n, ring, target := 1+random.IntN(4), random.IntN(4) == 0, oneOf("embedded", "embedded", "bmv2-htb")
	for s := range n {
		fmt.Fprintf(&switches, "  s%d: {target: %s}\n", s, target)
		fmt.Fprintf(&links, "  - {from: 's%d:1', to: h%d, rate: %sMbit}\n", s, s, oneOf("10", "20", "100"))
		if s+1 < n || ring && n > 2 {
			fmt.Fprintf(&links, "  - {from: 's%d:2', to: 's%d:3', rate: %sMbit, duplex: %s}\n", s, (s+1)%n, oneOf("20", "100"), oneOf("true", "false"))
		}
	}
	if n == 1 {
		links.WriteString("  - {from: lan, to: 's0:2'}\n")
	}
	return fmt.Sprintf("%sclasses:\n%s  bulk: {default: true, shed: 100%%}\nswitches:\n%slinks:\n%s", oneOf("contracts: {}\n", "contracts: {}\n", ""), &classes, &switches, &links)
}

func TestAllAdvicePassesOnRandomTopologies(t *testing.T) {
	var failing, helped, changes int
	for seed := uint64(0); failing < *adviceFiles; seed++ {
		text := randomFile(rand.New(rand.NewPCG(seed, 7)))
		result, _ := advised(t, text)
		if result.OK {
			continue
		}
		if failing++; len(result.Advice) > 0 {
			helped, changes = helped+1, changes+len(result.Advice[0].Changes)
		}
		wantAllAdvicePasses(t, text, result)
	}
	t.Logf("%d of %d failing topologies got advice, of %.1f changes on average", helped, failing, float64(changes)/float64(helped))
	if helped < failing*9/10 {
		t.Error("too few")
	}
}
