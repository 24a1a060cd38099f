package inspect

import (
	"os"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/p4info"
	"github.com/p4cert/p4cert/p4src"
)

// switchOf completes a fragment, and returns its switch.
func switchOf(t *testing.T, fragment string) *config.Switch {
	t.Helper()
	topology, err := config.Parse("net.yaml", []byte(fragment+`
classes:
  voice: {dscp: EF, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk: {envelope: {rate: 1Mbit, burst: 3kB}}
links: [{from: "s1:1", to: h1, rate: 10Mbit}]`))
	if err != nil {
		t.Fatalf("%v in\n%s", err, fragment)
	}
	return topology.Switches[0]
}

func TestPublicPipelines(t *testing.T) {
	for name, reason := range map[string]string{
		"fabric-tna.p4info.txt":       "",
		"fabric-v1model.p4info.txtpb": "it has no meter",
		"psa-meter4.p4info.txtpb":     "its only meter, MyIC.meter0, is direct (its cells belong to a table's entries) and counts packets",
	} {
		path := "../../../../shared/data/" + name
		if _, err := os.Stat(path); err != nil {
			t.Skipf("the public P4Info files are absent: %v", err)
		}
		info, err := p4info.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		r := P4Info(info)
		if r.Usable != (reason == "") || !strings.HasPrefix(r.Reason, reason) || r.Own || len(r.WeightTables) != 0 {
			t.Errorf("%s: %+v", name, r)
		}
		if r.Usable {
			if sw := switchOf(t, r.Fragment); !sw.Policing() || sw.Pipeline.Meter != "FabricIngress.qos.slice_tc_meter" || sw.Server != config.ServerStratum {
				t.Errorf("%s: %s", name, r.Fragment)
			}
		}
	}
}

func TestOwnPipeline(t *testing.T) {
	if r := P4Info(p4src.P4Info()); !r.Own || switchOf(t, r.Fragment).Target != config.BMv2 {
		t.Errorf("%+v", r)
	}
}

func TestFragmentHoldsWithEveryLineUncommented(t *testing.T) {
	const hostile = "qos\n\x1b[2J: {x}"
	info, err := p4info.Read("test", strings.NewReader(`
		tables {preamble {id: 1 name: "sched"} action_refs {id: 2} action_refs {id: 3}
		  match_fields {name: "md.qid" match_type: EXACT} match_fields {name: "md.egress_port" match_type: EXACT}}
		actions {preamble {id: 2 name: "drop"}}
		actions {preamble {id: 3 name: "shape"} params {name: "max_rate"} params {name: "min_rate"}}
		meters {preamble {id: 4 name: "flows"} spec {unit: BYTES} size: 9}
		meters {preamble {id: 5 name: "qos\n\x1b[2J: {x}"} spec {unit: BYTES} size: 8}
		counters {preamble {id: 6 name: "passed"} spec {unit: BOTH} size: 8}`))
	if err != nil {
		t.Fatal(err)
	}
	r := P4Info(info)
	fragment := r.Fragment
	for _, key := range []string{"role", "class_ids", "counters", "weights"} {
		fragment = strings.Replace(fragment, "# "+key+":", key+":", 1)
	}
	// A topology refuses such a name, so its quoting is checked apart.
	p := switchOf(t, strings.Replace(fragment, plain(hostile), "qos", 1)).Pipeline
	want := config.WeightTable{Table: "sched", Action: "shape", PortKey: "md.egress_port", ClassKey: "md.qid", Weight: "min_rate", Ceiling: "max_rate", Unit: 125}
	if p.Meter != "qos" || p.Admitted != "passed" || *p.Weights != want {
		t.Errorf("got %+v from\n%s", p, fragment)
	}
	var text strings.Builder
	if err := r.Print(&text); err != nil || strings.Contains(text.String(), "\x1b") || !strings.Contains(text.String(), r.Fragment) {
		t.Errorf("%v: %q", err, text.String())
	}
}
