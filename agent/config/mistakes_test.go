package config

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestMistakesNameTheirLineAndCause(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"version: 1", "version: 2", `:1: version "2" is not supported`},
		{"tick: 20ms", "tick: 20", ":2: tick: "},
		{"tick: 20ms", "tick: 20ms\ntick: 5ms", `:3: "tick" is given twice, first on line 2`},
		{"tick: 20ms", "tick: 20ms\n\tx: 1", ":3: not valid YAML: indent with spaces, not tabs"},
		{"tick: 20ms", "tick: \x00", ":2: control character"},
		{"tick: 20ms", "tick: 20\xb5s", ":2: byte 0xb5 is not valid text"},
		{"tick: 20ms", "tick: *t", ":2: not valid YAML"},
		{"tick: 20ms", "min_packet: 59B", `:2: min_packet: "59B" is not a whole number of bytes from 60`},
		{"tick: 20ms", "min_packet: 2kB", ":2: min_packet: 2000 bytes is above max_packet, which is 1514"},
		{"rate: 10Mbit}\n", "rate: 10Mbit, overhead: 1kB}\n", `:12: link: overhead: "1kB" is not a whole number of bytes from 0 to 255`},
		{`"s1:1"`, `"s1:1", overhead: 24B`, ":10: link: overhead applies only to a link with a rate"},
		{"switches:", "swiches:", `:7: unknown key "swiches"; did you mean "switches"?`},
		{"floor: 20%", "flor: 20%", `:4: class voice: unknown key "flor"; did you mean "floor"?`},
		{"floor: 20%", "floor:20%", `:4: class voice: "floor:20%" needs a space after its colon`},
		{"floor: 20%", "floor: 120%", ":4: class voice: floor: "},
		{"floor: 20%", "floor: 20Mbit", ":12: link: the floor of class voice"},
		{"[EF]", "[184]", ":4: class voice: dscp: 184 is not from 0 to 63; as a TOS byte it means DSCP 46"},
		{"[AF41]", "[EF]", ":5: class video: DSCP 46 already belongs to class voice"},
		{"dscp: [AF41], ", "", ":5: class video would get no packets"},
		{"video:", "Voice:", ":5: class Voice differs from voice only in letter case"},
		{"video:", "'a;b':", `:5: class "a;b" is not a valid name`},
		{", burst: 6kB", "", `:5: envelope of video needs "burst"`},
		{"shed: 100%, flagged_cap: 10%, envelope: {rate: 10Mbit, burst: 30kB}", "priority: true", ":6: class bulk: a priority class could starve the rest unless a meter holds it; give it an envelope"},
		{"burst: 6kB}", "burst: 6kB, enforce: false}, priority: true", `:5: class video: a priority class could starve the rest unless a meter holds it; remove "enforce: false"`},
		{"burst: 6kB}", "burst: 6kB}, priority: true, shed: 10%", ":5: class video: a priority class is never shed"},
		{"rate: 10Mbit}\n", "rate: 10Mbit, classes: {bulk: {priority: true}}}\n", ":12: class bulk: a priority class is never shed"},
		{"throughput", "thruput", `:6: class bulk: preset: unknown value "thruput"`},
		{"127.0.0.1:9559", "9559", ":8: switch s1: p4runtime: \"9559\" is not an address"},
		{"target: bmv2", "target: bmv2, telemetry: int", ":8: switch s1: telemetry int cannot see the queues of target bmv2-htb"},
		{"target: bmv2", "target: bmv2, telemetry: both", ":8: switch s1: telemetry both cannot see"},
		{"target: bmv2", "target: bmv2, silence: 20ms", ":8: switch s1: silence must be longer than the tick"},
		{"target: bmv2", "target: bmv2, write_deadline: 1s", ":8: switch s1: write_deadline must lie within the tick"},
		{`"s1:1"`, "s1", ":10: link: to: switch s1 needs a port"},
		{`"s1:1"`, `"s2:1"`, `:10: link: to: unknown switch "s2"`},
		{`"s1:1"`, `"s1:510"`, ":10: link: to: port "},
		{`"s1:1"`, "s1-p1", `:10: link: to: write a switch's port as "s1:1"`},
		{`"s1:2"`, `"s1:1"`, ":11: link: s1:1 is already linked on line 10"},
		{`"s1:2"}`, `"s1:2", rate: 1Mbit}`, ":11: link: a rate governs the egress at from"},
		{`"s1:2"}`, `"s1:2", buffer: 1MB}`, ":11: link: buffer applies only to a link with a rate"},
		{"rate: 10Mbit}\n", "rate: 10Mbit}\nhosts: {h1: {ip: 10.0.0.9}, h2: {ip: 10.0.0.9}}", ":13: host h2: 10.0.0.9 already belongs to h1"},
		{"rate: 10Mbit}\n", "rate: 10Mbit}\nroutes: {s1: {h3: 1}}", ":13: routes of s1: h3: port 1 leads only to host h1"},
		{"rate: 10Mbit}\n", "rate: 10Mbit}\ntraffic: [{class: vioce, from: h1, to: h3}]", `:13: flow: class: unknown class "vioce"; did you mean "voice"?`},
		{"rate: 10Mbit}\n", "rate: 10Mbit}\ncalibration: absent.yaml", ":13: calibration: "},
	} {
		if _, err := Parse("t.yaml", []byte(edit(t, c.old, c.new))); err == nil || !strings.Contains(err.Error(), "t.yaml"+c.want) {
			t.Errorf("%q: want %q, got %v", c.new, c.want, err)
		}
	}
}

func TestLimits(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := range 9 {
		bomb += strings.NewReplacer("N", string(rune('1'+i)), "P", string(rune('0'+i))).Replace("aN: &aN [*aP, *aP, *aP, *aP, *aP, *aP, *aP, *aP]\n")
	}
	for want, text := range map[string]string{
		"the file is empty":         "# nothing\n",
		"this is not a topology":    "[1, 2]",
		"a second YAML document":    sketch + "---\n" + sketch,
		"once its aliases":          bomb,
		"not one that contains it":  "a: &a [*a]",
		"the limit is 4 MB":         sketch + strings.Repeat(" ", maxFileSize),
		"too many mistakes to list": sketch + strings.Repeat("  - {from: h1}\n", 100),
		"would loop": "classes: {a: {}}\nswitches: {s1: {}, s2: {}, s3: {}}\nroutes: {s2: {h1: s1}}\n" +
			"links: [{from: 's1:1', to: 's2:1'}, {from: 's2:2', to: 's3:1'}, {from: 's3:2', to: h1}]",
	} {
		if _, err := Parse("t.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %.300v", want, err)
		}
	}
}

func TestCalibrationMistakes(t *testing.T) {
	const good = "version: 1\nmeasurements:\n  - {target: bmv2-htb, rate: 10Mbit, tick: 20ms, kappa: 0.9, allowance: 5kB}\n"
	dir := t.TempDir()
	for want, text := range map[string]string{
		`c.yaml:1: version "2"`:                                          strings.Replace(good, "1", "2", 1),
		`c.yaml:1: a calibration needs "version"`:                        good[len("version: 1\n"):],
		"c.yaml:3: measurement: kappa: ":                                 strings.Replace(good, "0.9", "1.5", 1),
		"c.yaml:4: measurement: an earlier one has":                      good + good[strings.Index(good, "  -"):],
		"p4cert calibrate --target bmv2-htb --rate 10Mbit/s --tick 20ms": strings.Replace(good, "20ms", "5ms", 1),
	} {
		if err := os.WriteFile(filepath.Join(dir, "c.yaml"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Parse(filepath.Join(dir, "t.yaml"), []byte(sketch+"calibration: c.yaml\n")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

var located = regexp.MustCompile(`^t\.yaml(:[1-9]\d*)?: `)

// FuzzParse wants a located error or a topology that hangs together, and never a panic.
func FuzzParse(f *testing.F) {
	f.Add(sketch)
	f.Add(tutorial)
	f.Add(p4appText)
	f.Add(documented(f))
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToLower(text), "calibration") {
			t.Skip("that key opens a file")
		}
		top, err := Parse("t.yaml", []byte(text))
		if err != nil {
			if !located.MatchString(err.Error()) {
				t.Errorf("the error has no position: %v", err)
			}
			return
		}
		for _, s := range top.Switches {
			for _, port := range s.Certified() {
				same(t, len(top.Classes), len(port.Classes))
			}
			for _, route := range s.Routes {
				if s.Port(route.Port) == nil {
					t.Errorf("%s routes to %s by a port that it lacks", s.Name, route.Host.Name)
				}
			}
		}
		for _, flow := range top.Traffic {
			if top.Path(flow.From, flow.To) == nil {
				t.Errorf("the flow on line %d has no path", flow.Pos.Line)
			}
		}
		rewritten, err := Rewrite("t.yaml", []byte(text), func(*Switch) map[string]string { return nil })
		if err == nil {
			_, err = Parse("t.yaml", rewritten)
		}
		if err != nil {
			t.Errorf("rewritten as\n%s\nit gives %v", rewritten, err)
		}
	})
}
