package p4c_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
	"github.com/p4cert/p4cert/internal/plan/program/p4c"
	"github.com/p4cert/p4cert/p4src"
)

// variant compiles the sample guest with macros defined.
func variant(t *testing.T, macros ...string) *p4c.Compiled {
	t.Helper()
	text, err := os.ReadFile("../../../../p4src/testdata/guest.p4")
	if err != nil {
		t.Fatal(err)
	}
	for _, macro := range macros {
		text = append([]byte("#define "+macro+"\n"), text...)
	}
	source := filepath.Join(t.TempDir(), "guest.p4")
	if err := os.WriteFile(source, text, 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := p4c.Load(t.Context(), &config.Program{Source: source})
	if errors.Is(err, p4c.ErrNoCompiler) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	return c
}

const hosting = `classes:
  voice: {dscp: [EF], priority: true, envelope: {rate: 1Mbit, burst: 3kB}}
  video: {dscp: [AF41], max_backlog: 40kB, envelope: {rate: 3Mbit, burst: 12kB}}
  bulk: {shed: 100%}
switches:
  s1: {target: bmv2-htb}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit}
`

// kinds examines c under an edit of hosting, and returns its classes' kinds of promise.
func kinds(t *testing.T, c *p4c.Compiled, edit ...string) (string, error) {
	t.Helper()
	top, err := config.Parse("t.yaml", []byte(strings.NewReplacer(edit...).Replace(hosting)))
	if err != nil {
		t.Fatal(err)
	}
	err = c.Examine(top, top.Switches[0])
	var words []string
	for _, q := range plan.Switch(top, top.Switches[0])[0].Queues {
		words = append(words, q.Footing().Kind.String())
	}
	return strings.Join(words, " "), err
}

func TestAGuestHasThePromisesOfTheOwnPipeline(t *testing.T) {
	t.Parallel()
	c := variant(t, "V1MODEL_VERSION 20200408")
	for _, program := range []*p4c.Compiled{c, {Info: p4src.P4Info(), JSON: p4src.DeviceConfig()}} {
		if got, err := kinds(t, program); err != nil || got != "standing leased standing" {
			t.Errorf("got %q, %v", got, err)
		}
	}
	if c.Warnings() != nil {
		t.Errorf("warned %q", c.Warnings())
	}
	for _, row := range [][3]string{
		{"dscp: [EF]", "dscp: [EF], ecn: true, remark: CS5, match: {proto: udp}", ""},
		{`to: "s1:1"`, `to: "s1:1", untrusted: true`, ""},
		{"dscp: [EF]", "match: {dst_port: 5060}", "t.yaml:2 has a match on ports, but the program never calls p4cert_ports"},
		{"dscp: [AF41]", "match: {pcp: 4}", "t.yaml:3 has a match on vlan or pcp, but the program never calls p4cert_vlan"},
		{"dscp: [EF]", `match: {dst: "2001:db8::/32"}`, "never calls p4cert_ipv6"},
		{"bmv2-htb", "bmv2", "run the adapter"},
	} {
		if _, err := kinds(t, c, row[0], row[1]); (err == nil) != (row[2] == "") || err != nil && !strings.Contains(err.Error(), row[2]) {
			t.Errorf("%s: got %v, want %q", row[1], err, row[2])
		}
	}
}

func TestBytesThatSkipTheMetersMakePromisesWatched(t *testing.T) {
	for macro, want := range map[string][]string{
		"LEAKS":      {"multicast copies", "clones", "added headers", "skips P4CertEgress"},
		"ODD_HABITS": {"multicast copies", "added headers", "choose a port after P4CertIngress"},
	} {
		t.Run(macro, func(t *testing.T) {
			t.Parallel()
			c := variant(t, macro)
			if got, err := kinds(t, c); err != nil || got != "watched watched standing" {
				t.Fatalf("got %q, %v", got, err)
			}
			warnings := strings.Join(c.Warnings(), "; ")
			for _, way := range want {
				if !strings.Contains(warnings, way) {
					t.Errorf("%q has no %s", warnings, way)
				}
			}
		})
	}
}

func TestAGuestsMissingLineIsNamed(t *testing.T) {
	for macros, want := range map[string]string{
		"NO_INGRESS NO_EGRESS": "includes p4cert.p4 but never applies it",
		"NO_EGRESS":            "never applies P4CertEgress",
		"LATE_TAG":             "right after the Ethernet header",
	} {
		t.Run(macros, func(t *testing.T) {
			t.Parallel()
			if _, err := kinds(t, variant(t, strings.Fields(macros)...)); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
	if _, err := kinds(t, &p4c.Compiled{JSON: []byte("{}")}); !errors.Is(err, guest.ErrAbsent) {
		t.Errorf("a stranger: %v", err)
	}
}
