package foreigntest

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/internal/sim/bench"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

const weighted = `pipeline: {meter: contract_meter, shed_meter: shed_meter, index: "port*8+class", weights:
    {table: queue_weight, action: set_weight, port_key: port, class_key: class, weight: weight, ceiling: ceiling, unit: 1kbit}}`

// strange is a pipeline with one of everything that doesn't fit, and a weight
// table unlike p4cert's.
func strange(t testing.TB) *configv1.P4Info {
	info := &configv1.P4Info{}
	check(t, prototext.Unmarshal([]byte(`
		tables {preamble {id: 33554433 name: "In.sched" alias: "sched"} size: 16 action_refs {id: 16777217}
		  match_fields {id: 1 name: "qid" bitwidth: 3 match_type: EXACT} match_fields {id: 2 name: "egress" bitwidth: 9 match_type: EXACT}}
		actions {preamble {id: 16777217 name: "In.shape" alias: "shape"} params {id: 1 name: "max" bitwidth: 10} params {id: 2 name: "min" bitwidth: 10}}
		meters {preamble {id: 335544321 name: "In.policer" alias: "policer"} spec {unit: BYTES} size: 64}
		meters {preamble {id: 335544322 name: "In.shedder" alias: "shedder"} spec {unit: BYTES} size: 64}
		meters {preamble {id: 335544323 name: "In.storm" alias: "storm"} spec {unit: PACKETS} size: 64}
		direct_meters {preamble {id: 352321537 name: "In.acl_meter" alias: "acl_meter"} spec {unit: BYTES}}
		counters {preamble {id: 301989889 name: "In.hits" alias: "hits"} spec {unit: PACKETS} size: 64}
		counters {preamble {id: 301989890 name: "In.few" alias: "few"} spec {unit: BOTH} size: 2}`), info))
	return info
}

const strangeWeights = `meter: policer, shed_meter: In.shedder, index: class, class_ids: {voice: 7, video: 5, bulk: 1}, weights:
    {table: sched, action: shape, port_key: egress, class_key: qid, weight: min, ceiling: max, unit: 10kbit}`

func TestBadInputStopsStartUpBeforeAnyWrite(t *testing.T) {
	weights := func(old, next string) string { return strings.Replace(strangeWeights, old, next, 1) }
	for pipeline, want := range map[string]string{
		`meter: polcer, index: class`:                           `has no meter "polcer"; the nearest is "policer"`,
		`meter: storm, index: class`:                            "meter storm counts packets, but bytes are needed",
		`meter: acl_meter, index: class`:                        "meter acl_meter is direct",
		`meter: policer, index: "port*21 + class"`:              "port 3 class 1 needs cell 64 of policer, which has 64",
		`meter: policer, index: class, counters: {shed: hits}`:  "counter hits counts packets",
		`meter: policer, index: class, counters: {shed: few}`:   "needs cell 2 of few, which has 2",
		`meter: policer, index: class, counters: {offered: no}`: `has no counter "no"`,
		weights("In.shedder", "In.policer"):                     "can't be both",
		weights("table: sched", "table: shed"):                  `has no table "shed"`,
		weights("egress", "port"):                               `has no sched key "port"`,
		weights("10kbit", "1kbit"):                              "is 10000, but has only 10 bits",
		weights("voice: 7", "voice: 8"):                         "qid has only 3 bits",
	} {
		for _, dryRun := range []bool{false, true} {
			withSwitch(t, "{pipeline: {"+pipeline+"}}", strange(t), func(r *rig) {
				a := r.start(agent.Options{DryRun: dryRun})
				time.Sleep(tick)
				if err := a.stop(); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "net.yaml:8") {
					t.Errorf("%s: got %v, want %q", pipeline, err, want)
				}
				if len(r.writes)+len(r.pushes) != 0 {
					t.Errorf("%s: wrote %v", pipeline, r.writes)
				}
			})
		}
	}
}

func TestWritesAForeignWeightTableAndKeepsItsOtherEntries(t *testing.T) {
	entry := func(text string) *p4v1.Entity {
		e := &p4v1.Entity{}
		check(t, prototext.Unmarshal([]byte("table_entry {table_id: 33554433 "+text+"}"), e))
		return e
	}
	row := func(port, queue int) *p4v1.Entity {
		return entry(fmt.Sprintf(`match {field_id: 1 exact {value: "\%o"}} match {field_id: 2 exact {value: "\%o"}}
			action {action {action_id: 16777217 params {param_id: 1 value: "\1"} params {param_id: 2 value: "\1"}}}`, queue, port))
	}
	withSwitch(t, "{role: qos, pipeline: {"+strangeWeights+"}}", strange(t), func(r *rig) {
		other := r.newController()
		theirs := []*p4v1.Entity{row(4, 1), row(3, 2)}
		for _, e := range append(theirs, row(3, 7)) {
			other.write(p4v1.Update_INSERT, e)
		}
		r.start(agent.Options{Mode: control.Clip, Proposer: proposerFunc(func(int64) []float64 { return []float64{1, 2, 2.5} })})
		time.Sleep(time.Second)
		var got []string
		for _, e := range other.read(entry("")) {
			if slices.ContainsFunc(theirs, func(their *p4v1.Entity) bool { return proto.Equal(e, their) }) {
				got = append(got, "theirs")
				continue
			}
			values := map[string][]byte{}
			for _, m := range e.GetTableEntry().GetMatch() {
				values[fmt.Sprint("key", m.GetFieldId())] = m.GetExact().GetValue()
			}
			for _, p := range e.GetTableEntry().GetAction().GetAction().GetParams() {
				values[fmt.Sprint("param", p.GetParamId())] = p.GetValue()
			}
			got = append(got, fmt.Sprintf("%x", [][]byte{values["key2"], values["key1"], values["param2"], values["param1"]}))
		}
		// Port, queue, weight and ceiling, in units of 10 kbit/s.
		want := []string{"[03 01 fa 01f4]", "[03 05 c8 03e8]", "[03 07 64 03e8]", "theirs", "theirs"}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("the table holds %q, want %q", got, want)
		}
	})
}

// withCaps returns a network in which video has a backlog cap, and an envelope that a Tofino must round.
func withCaps(sw string) string {
	return strings.NewReplacer("SWITCH", sw, "shed: 50%", "shed: 10%, max_backlog: 60kB", "rate: 4Mbit", "rate: 3.333Mbit").Replace(network)
}

func TestCertifiesBacklogsThroughAnAttachedWeightTable(t *testing.T) {
	for _, server := range []string{"bmv2", "bf_switchd"} {
		for _, mode := range []agent.Mode{control.Certify, control.Direct} {
			withSwitch(t, withCaps("{server: "+server+", gnmi_profile: p4cert, "+weighted+"}"), p4src.P4Info(), func(r *rig) {
				a := r.start(agent.Options{Mode: mode, Proposer: greedy, Extensions: []agent.Extension{{Hooks: bench.Hooks(r.judge, r.lab.Do)}}})
				time.Sleep(10 * tick)
				r.startTraffic()
				time.Sleep(5 * time.Second)
				over := r.counters(voice).OverCap.Bytes + r.counters(video).OverCap.Bytes + r.counters(bulk).OverCap.Bytes
				if (over == 0) != (mode == control.Certify) || r.judge.FalseCertificates() != 0 {
					t.Errorf("%s, %s: %d bytes over a cap, %d false certificates", server, mode, over, r.judge.FalseCertificates())
				}
				if mode == control.Certify {
					mostlyValid(t, a.Summary())
				}
				for _, u := range r.updates() {
					if c := u.GetEntity().GetMeterEntry().GetConfig(); server != "bmv2" &&
						(tofino.MeterRate(c.GetPir()) != c.GetPir() || tofino.MeterBurst(c.GetPburst()) != c.GetPburst()) {
						r.Fatalf("a Tofino would round %v", c)
					}
				}
			})
		}
	}
}

// shedder asks for more of video to be shed than may be.
type shedder struct{}

func (shedder) Propose(context.Context, *propose.Observation) (*propose.Proposal, error) {
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: 3, Rates: []float64{2 * mbit, 0, 4 * mbit}, Shed: []float64{0, 9 * mbit, 0}}}}, nil
}

func TestRoundingNeverShedsPastTheLimit(t *testing.T) {
	// At this shedding limit, the rate that is left lies just under a value that a Tofino holds.
	text := strings.Replace(withCaps("{server: bf_switchd, "+weighted+"}"), "shed: 10%", "shed: 100%, floor: 2999kbit, drift_threshold: 0.1%", 1)
	withSwitch(t, text, p4src.P4Info(), func(r *rig) {
		a := r.start(agent.Options{Proposer: shedder{}})
		r.startTraffic()
		time.Sleep(2 * time.Second)
		mostlyValid(r, a.Summary())
		// A class with a floor is shed only from its drift threshold up.
		var m queue.Meter
		for i := 0; i < 200 && !m.Set; i++ {
			time.Sleep(10 * time.Millisecond)
			r.lab.Do(func(n *dataplane.Network) { m = n.Switch("s1").Meter(dataplane.ShedMeter, video) })
		}
		if held := tofino.MeterRate(m.Limit.Rate); !m.Set || held != 3000*125 {
			r.Errorf("video's shed meter would hold %d bytes/s, as %+v", held, m)
		}
	})
}

func TestUnfitTelemetryStopsStartUpBeforeAnyWrite(t *testing.T) {
	for profile, want := range map[string]string{
		"p4cert":                     "too slow for the tick of 20ms",
		"{base: p4cert, depth: len}": "gave no depth for port 3 class 0",
	} {
		withSwitch(t, withCaps("{gnmi_profile: "+profile+", "+weighted+"}"), p4src.P4Info(), func(r *rig) {
			r.onGNMI = func(_ context.Context, m any) error { // It ignores the interval asked for.
				for _, s := range m.(*gnmi.SubscribeRequest).GetSubscribe().GetSubscription() {
					s.SampleInterval = uint64(200 * time.Millisecond)
				}
				return nil
			}
			a := r.start(agent.Options{})
			time.Sleep(4 * time.Second)
			if err := a.stop(); err == nil || !strings.Contains(err.Error(), want) || len(r.writes) != 0 {
				t.Errorf("got %v after %d writes, want %q", err, len(r.writes), want)
			}
		})
	}
}

func TestLoginComesFromAFileOrTheEnvironment(t *testing.T) {
	const password = "s3cret words"
	file := filepath.Join(t.TempDir(), "password")
	check(t, os.WriteFile(file, []byte("\ufeff"+password+"\r\n"), 0o600))
	t.Setenv("GNMI_USER", "admin")
	t.Setenv("GNMI_PASSWORD", password)
	for login, accepted := range map[string]bool{
		"{username: admin, password_file: '" + file + "'}":       true,
		"{username_env: GNMI_USER, password_env: GNMI_PASSWORD}": true,
		"{username: guest, password_env: GNMI_PASSWORD}":         false,
	} {
		withSwitch(t, withCaps("{gnmi_login: "+login+", "+weighted+"}"), p4src.P4Info(), func(r *rig) {
			r.onGNMI = func(ctx context.Context, _ any) error {
				if md, _ := metadata.FromIncomingContext(ctx); fmt.Sprint(md["username"], md["password"]) != "[admin] ["+password+"]" {
					return status.Error(codes.Unauthenticated, "who are you?")
				}
				return nil
			}
			a := r.start(agent.Options{})
			time.Sleep(time.Second)
			err := a.stop()
			if (err == nil) != accepted || (a.Summary().Valid > 0) != accepted {
				t.Errorf("%s: %v, %+v", login, err, a.Summary())
			}
			if strings.Contains(fmt.Sprintf("%v %+v %+v", err, r.logs.All(), r.topology.Switches[0].GNMILogin), password) {
				t.Errorf("%s: the password was logged", login)
			}
		})
	}
}

func TestAProgramIsLoadedOnlyOntoAnEmptySwitch(t *testing.T) {
	dir := t.TempDir()
	text, err := prototext.Marshal(strange(t))
	check(t, err)
	for name, content := range map[string]string{"p4info.txt": string(text), "tofino.bin": "BIN", "context.json": "{}"} {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	sw := strings.ReplaceAll(`{server: bf_switchd, pipeline: {meter: policer, index: class},
    program: {name: x, p4info: DIR/p4info.txt, binary: DIR/tofino.bin, context: DIR/context.json}}`, "DIR", dir)
	for running, want := range map[*configv1.P4Info][]string{nil: {"\x01\x00\x00\x00x\x03\x00\x00\x00BIN\x02\x00\x00\x00{}"}, strange(t): nil} {
		withSwitch(t, sw, running, func(r *rig) {
			a := r.start(agent.Options{})
			time.Sleep(time.Second)
			check(t, a.stop())
			r.certifiedButUnobserved(a.Summary())
			var got []string
			for _, push := range r.pushes {
				got = append(got, string(push.GetConfig().GetP4DeviceConfig()))
			}
			if !slices.Equal(got, want) {
				t.Errorf("pushed %q, want %q", got, want)
			}
		})
	}
}

func TestAProfileWithoutDropsGivesNoValidTick(t *testing.T) {
	const profile = `{queue: "/qos/interfaces/interface[interface-id={interface}]/output/queues/queue[name={queue}]/state", depth: current-queue-len, sent: transmit-octets}`
	withSwitch(t, withCaps("{gnmi_profile: "+profile+", "+weighted+"}"), p4src.P4Info(), func(r *rig) {
		a := r.start(agent.Options{})
		time.Sleep(3 * time.Second)
		if s := a.Summary(); s.Valid > 0 || s.Void["unobserved"] < 100 {
			t.Errorf("%+v", s)
		}
		lacks := r.logs.FilterMessageSnippet("lacks a counter").All()
		if r.logs.FilterMessageSnippet("gnmi_profile lacks; add dropped").Len() != 1 || len(lacks) != 1 || lacks[0].ContextMap()["missing"] != "dropped" {
			t.Errorf("logged %+v", r.logs.All())
		}
	})
}
