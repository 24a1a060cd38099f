package audit

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/format/certifyio"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim"
)

// troubled runs through void, missing and missed ticks.
func troubled(s *sim.Sim) {
	for _, faults := range []sim.Faults{{}, {FailingWrites: true}, {}, {Blind: true}, {}, {Frozen: true}, {}} {
		s.Agents[0].Faults = faults
		s.Run(300 * time.Millisecond)
	}
}

func TestVerifyCountsAsTheAgentDid(t *testing.T) {
	for _, mode := range []control.Mode{control.Certify, control.Monitor, control.Clip, control.Direct} {
		var want control.Summary
		text := record(t, mode, func(s *sim.Sim) {
			troubled(s)
			want = s.Report().Summary
		})
		v := passing(t, save(t, text))
		if v.Valid != want.Valid || v.Void != want.Certified-want.Valid || v.Missed != want.Missed || v.Decisions-v.Unsettled+v.Missed != want.Ticks {
			t.Errorf("%s: got %+v, want %+v", mode, v, want)
		}
		if certifies := mode == control.Certify; (v.Void > 0) != certifies || strings.Contains(text, `"status"`) != certifies || v.Missed == 0 {
			t.Errorf("%s: %+v", mode, v)
		}
	}
}

func TestCertifyGivesTheLoggedAnswerForTheLoggedInputs(t *testing.T) {
	checked := 0
	for text := range strings.Lines(record(t, control.Certify, oneSecond)) {
		var logged, answer map[string]any
		if err := json.Unmarshal([]byte(text), &logged); err != nil {
			t.Fatal(err)
		}
		if logged["type"] != typeDecision {
			continue
		}
		request, _ := json.Marshal(map[string]any{"capacity": logged["capacity"], "kappa": logged["kappa"], "service_step": logged["service_step"], "classes": logged["classes"]})
		var out bytes.Buffer
		if _, err := certifyio.Serve(bytes.NewReader(request), &out); err != nil || json.Unmarshal(out.Bytes(), &answer) != nil {
			t.Fatal(err, out.String())
		}
		for _, key := range []string{"status", "service", "shed", "slack", "export"} {
			if diff := cmp.Diff(logged[key], answer[key]); diff != "" || answer[key] == nil {
				t.Fatalf("tick %v, %s: %s", logged["tick"], key, diff)
			}
		}
		checked++
	}
	if checked < 50 {
		t.Errorf("only %d decisions", checked)
	}
}

func TestVerifyNamesTheFirstFailure(t *testing.T) {
	lines := strings.SplitAfter(record(t, control.Certify, troubled, "  # Best effort", "  cheap: {dscp: [CS1], shed: 100%, envelope: {rate: 1Mbit, burst: 3kB}}\n  #"), "\n")
	for _, c := range []struct{ pattern, with, want string }{
		{`"CERTIFIED","service":\[[\d.]+`, `"CERTIFIED","service":[0`, "for voice, class 0: floor broken"},
		{`("CERTIFIED","service":\[)`, `${1}1`, "capacity broken"},
		{`"q_max":40000(.*"CERTIFIED")`, `"q_max":4000$1`, "for video, class 1: barrier broken"},
		{`"MISSING_STATEBOUND"`, `"CERTIFIED"`, "an input is missing"},
		{`("CERTIFIED".*"written":\[\{"weight":)\d+`, `${1}125`, "the weight written is 125"},
		{`("CERTIFIED".*"ceiling":)\d+`, `${1}99999999`, "the ceiling written"},
		{`,"shed_meter":[^}]*`, ``, "the shed meter written"},
		{`"verdict":"void"`, `"verdict":"valid"`, `make it "void"`},
		{`"verdict":"uncertified"`, `"verdict":"valid"`, `make it "uncertified"`},
		{`"mode":"certify"`, `"mode":"direct"`, `"status" must be left out`},
		{`"names":\["voice",`, `"names":[`, `"names" has 3 entries for 4 classes`},
		{`"tick":(\d\d),`, `"tick":-$1,`, `"tick" must be in numbers`},
		{`"capacity".*`, `"capacity":25`, "cut short"},
		{`"causes":\["late"\]`, `"causes":["tardy"]`, "among breach, tracking"},
		{`^\{"version":1(.*"valid")`, `{"version":2$1`, "version 2 is not supported"},
	} {
		pattern, first, changed := regexp.MustCompile(c.pattern), 0, ""
		for i, text := range lines {
			if first == 0 && pattern.MatchString(text) {
				first = i + 1
			}
			changed += pattern.ReplaceAllString(text, c.with)
		}
		v, err := Verify(t.Context(), save(t, changed))
		// A verdict's failure is given at its decision, a few lines before.
		if f := v.FirstFailure; err != nil || f == nil || f.Line > first || f.Line < first-12 || !strings.Contains(f.Cause, c.want) {
			t.Errorf("%s, first on line %d: want %q, got %v, %v", c.pattern, first, c.want, f, err)
		}
	}
}

func TestOtherFilesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"":                              "no audit record",
		"\n\n":                          "no audit record",
		"version: 1\ntick: 20ms\n":      "line 1: not an audit record",
		`{"id":"a","capacity":1}`:       "line 1: not an audit record",
		"\x1f\x8bnot gzip":              "gzip",
		strings.Repeat("x", 10*maxLine): "line 1: longer than",
	} {
		if _, err := Verify(t.Context(), save(t, text)); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "audit.jsonl") {
			t.Errorf("%.30q: want %q, got %v", text, want, err)
		}
	}
}

func TestALogReadsTheSameHoweverItWasSaved(t *testing.T) {
	text := record(t, control.Certify, oneSecond)
	want := passing(t, save(t, text))
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	var zipped strings.Builder
	w := gzip.NewWriter(&zipped)
	_, _ = io.WriteString(w, text) // a Builder never fails
	w.Close()
	for name, variant := range map[string]string{
		"UTF-16": wide, "gzip": zipped.String(), "BOM and CRLF": "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n\r\n"),
		"no last newline": strings.TrimSpace(text), "spaces": strings.NewReplacer(`":`, `": `, `,`, `, `).Replace(text),
		"a later key": strings.ReplaceAll(text, "}\n", `,"later":{"a":[1]}}`+"\n"),
	} {
		if diff := cmp.Diff(want, passing(t, save(t, variant))); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestDecisionsWithoutVerdictsDoNotPileUp(t *testing.T) {
	first, _, _ := strings.Cut(record(t, control.Certify, oneSecond), "\n")
	r := newReader(Visitor{})
	for port := range maxOpen + 100 {
		text := strings.Replace(first, `"port":3`, fmt.Sprintf(`"port":%d`, port), 1)
		if err := r.line("log", port+1, []byte(text), false, false); err != nil {
			t.Fatal(err)
		}
	}
	if kept := r.openCount + len(r.spare); kept > maxOpen+1 || len(r.open) > maxOpen {
		t.Errorf("%d entries are kept", kept)
	}
}

func FuzzRead(f *testing.F) {
	lines := strings.SplitAfter(record(f, control.Certify, troubled), "\n")
	for i := 0; i+6 < len(lines); i += 12 {
		f.Add(strings.Join(lines[i:i+6], ""))
	}
	f.Add(record(f, control.Monitor, func(*sim.Sim) {}) + string(line(nil).gap(Gap{Records: 1})))
	f.Fuzz(func(t *testing.T, text string) {
		var v Verification
		visitor := v.visitor()
		visitor.Tick = func(e *Entry) {
			v.tick(e)
			if x := e.Explain(); len(x.Sentences) == 0 || strings.ContainsAny(x.Title()+strings.Join(x.Sentences, ""), "\x1b\n") {
				t.Errorf("%q", x.Sentences)
			}
		}
		r := newReader(visitor)
		_ = r.stream(t.Context(), "log", strings.NewReader(text)) // any error will do
		r.giveUp()
		if v.Certified > v.Decisions || v.Decisions > strings.Count(text, "\n")+1 && !strings.HasPrefix(text, "\x1f\x8b") {
			t.Errorf("%+v", v)
		}
	})
}

// eightClasses are edits that give single.yaml a full port.
var eightClasses = []string{"  # Best effort", `  a: {dscp: [1], envelope: {rate: 100kbit, burst: 3kB}}
  b: {dscp: [2], envelope: {rate: 100kbit, burst: 3kB}}
  c: {dscp: [3], envelope: {rate: 100kbit, burst: 3kB}}
  d: {dscp: [4], envelope: {rate: 100kbit, burst: 3kB}}
  e: {dscp: [5], envelope: {rate: 100kbit, burst: 3kB}}
  # Best effort`}

// BenchmarkVerify reads a file of 100,000 decisions and their verdicts.
func BenchmarkVerify(b *testing.B) {
	for classes, edits := range map[int][]string{3: nil, 8: eightClasses} {
		b.Run(fmt.Sprintf("classes=%d", classes), func(b *testing.B) {
			paths := save(b, strings.Repeat(record(b, control.Certify, func(s *sim.Sim) { s.Run(20 * time.Second) }, edits...), 100))
			decisions := 0
			for b.Loop() {
				decisions += passing(b, paths).Decisions
			}
			b.ReportMetric(float64(decisions)/b.Elapsed().Seconds(), "decisions/s")
		})
	}
}

func TestAPolicedPortIsVerifiedByItsMeters(t *testing.T) {
	topology, err := config.Parse("net.yaml", []byte(`tick: 20ms
classes:
  voice: {dscp: EF, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk: {shed: 100%, envelope: {rate: 15Mbit, burst: 9kB}}
switches: {s1: {pipeline: {meter: m, index: class}}}
links: [{from: h1, to: "s1:1"}, {from: "s1:3", to: h3, rate: 10Mbit}]
`))
	if err != nil {
		t.Fatal(err)
	}
	var text line
	sw, proposer := topology.Switches[0], propose.Random(1)
	s := control.NewSwitch(sw, plan.Switch(topology, sw), control.Options{Mode: control.Certify, Origin: sim.Origin}, writeTo(&text))
	for now := time.Duration(0); now < 10*time.Second; now += topology.Tick {
		var o propose.Observation
		s.Update(now, nil)
		s.Describe(&o)
		proposal, _ := proposer.Propose(t.Context(), &o) // never fails
		if _, err := s.Decide(proposal); err != nil {
			t.Fatal(err)
		}
		s.Wrote(now, now, make([]writes.Result, 2), writes.Receipt{Lapses: s.Terms().Until})
	}
	if v := passing(t, save(t, string(text))); v.Certified != 500 || !bytes.Contains(text, []byte(`"policing":true`)) {
		t.Errorf("%+v", v)
	}
	for with, want := range map[string]string{`"ceiling":9999999,"contract_meter":`: "admits more", `"ceiling":0,"contract_meter":[0,1],"was":`: "admits less"} {
		changed := regexp.MustCompile(`"ceiling":\d+,"contract_meter":`).ReplaceAllString(string(text), with)
		if v, _ := Verify(t.Context(), save(t, changed)); v.Failures != 500 || !strings.Contains(v.FirstFailure.Cause, want) {
			t.Errorf("want %q: %+v", want, v.FirstFailure)
		}
	}
}
