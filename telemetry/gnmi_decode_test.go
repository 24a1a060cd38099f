package telemetry

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/queue"
)

func path(text string) *gnmi.Path {
	elems, err := parsePath(text)
	if err != nil {
		panic(err)
	}
	return &gnmi.Path{Elem: elems}
}

func jsonVal(text string) *gnmi.TypedValue {
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(text)}}
}

func voiceSource(t testing.TB, profile GNMIProfile) *GNMI {
	return mustGNMI(t, GNMIOptions{
		Address: "127.0.0.1:1", Interfaces: map[int]string{3: "eth3"}, Classes: []string{"voice"}, Interval: time.Second, Profile: profile,
	})
}

func decodeOne(t *testing.T, profile GNMIProfile, prefix string, update *gnmi.Update) (Sample, uint64) {
	g := voiceSource(t, profile)
	var d decoded
	d.decode(&g.root, &gnmi.Notification{Prefix: path(prefix), Update: []*gnmi.Update{update}})
	return g.queues[0].reading, d.malformed
}

func TestGNMIValueEncodings(t *testing.T) {
	const malformed = 0
	for text, want := range map[string]uint64{
		`val {uint_val: 18446744073709551615}`:                1<<64 - 1,
		`val {int_val: 1500}`:                                 1500,
		`val {string_val: "1500"}`:                            1500,
		`val {ascii_val: " 1500\n"}`:                          1500,
		`val {double_val: 1500}`:                              1500,
		`val {float_val: 1500}`:                               1500,
		`val {decimal_val {digits: 150000 precision: 2}}`:     1500,
		`val {bytes_val: "\x05\xdc"}`:                         1500,
		`val {json_val: "1500"}`:                              1500,
		`val {json_val: " 1.5e3 "}`:                           1500,
		`val {json_ietf_val: "\"18446744073709551615\""}`:     1<<64 - 1,
		`value {value: "1500" type: JSON}`:                    1500,
		`val {int_val: -1}`:                                   malformed,
		`val {string_val: "N/A"}`:                             malformed,
		`val {string_val: ""}`:                                malformed,
		`val {double_val: nan}`:                               malformed,
		`val {double_val: 0.5}`:                               malformed,
		`val {float_val: 1e9}`:                                malformed, // It has lost digits.
		`val {bool_val: true}`:                                malformed,
		`val {bytes_val: "123456789"}`:                        malformed,
		`val {json_val: "null"}`:                              malformed,
		`val {json_val: "{\"a\":"}`:                           malformed,
		`val {json_val: "18446744073709551616"}`:              malformed,
		`val {leaflist_val {element {uint_val: 1}}}`:          malformed,
		`val {json_ietf_val: "{\"current-queue-len\": [1]}"}`: malformed,
		``: malformed,
	} {
		update := &gnmi.Update{}
		if err := prototext.Unmarshal([]byte(text), update); err != nil {
			t.Fatal(err)
		}
		update.Path = path("current-queue-len")
		got, bad := decodeOne(t, GNMIProfile{}, voiceState, update)
		if got.Depth != want || got.Fields.Has(Depth) != (want != malformed) || (bad == 1) != (want == malformed) {
			t.Errorf("%s: got %+v and %d malformed, want %d", text, got, bad, want)
		}
	}
}

func TestGNMIValuesCutAnywhere(t *testing.T) {
	const state = `{"p4cert-qos:current-queue-len":"7","transmit-octets":"9","avg-queue-len":"1"}`
	const queues = `{"openconfig-qos:queue":[{"name":"bulk","state":{"transmit-octets":"2"}},{"state":` + state + `,"name":"voice"}]}`
	const eth3 = "/qos/interfaces/interface[interface-id=eth3]"
	for _, test := range [][3]string{
		{"", voiceState, state},
		{voiceState, "", state},
		{"/openconfig-qos:qos/interfaces", "interface[interface-id=eth3]/output/openconfig-qos:queues", queues},
		{eth3, "output/queues/queue", `[{"name":"voice","state":` + state + `}]`},
		{eth3, "output/queues", `{"queue":{"voice":{"state":` + state + `}}}`},
		{"", "", `{"openconfig-qos:qos":{"interfaces":{"interface":[{"interface-id":"eth3","output":{"queues":` + queues + `}}]}}}`},
	} {
		got, bad := decodeOne(t, GNMIProfile{}, test[0], &gnmi.Update{Path: path(test[1]), Val: jsonVal(test[2])})
		if want := (Sample{Fields: Depth | Sent, Depth: 7, Sent: 9}); got != want || bad != 0 {
			t.Errorf("%q: got %+v and %d malformed", test, got, bad)
		}
	}
}

func TestGNMIUnits(t *testing.T) {
	cells := GNMIProfile{Queue: "/tm/{interface}/q[id={queue}]", Depth: GNMILeaf{Path: "usage/cells", Unit: 80}}
	for value, want := range map[string]Sample{"3": {Fields: Depth, Depth: 240}, "1152921504606846976": {}} {
		update := &gnmi.Update{Path: path("q[id=voice]/usage/cells"), Val: jsonVal(value)}
		if got, _ := decodeOne(t, cells, "/tm/eth3", update); got != want {
			t.Errorf("%s cells: got %+v", value, got)
		}
	}
}

// checkProfile has a server answer a named profile's subscription with one update.
func checkProfile(t *testing.T, name string, opts GNMIOptions, subscribed string, update *gnmi.Update, want []Sample) {
	synctest.Test(t, func(t *testing.T) {
		profile, _ := NamedGNMIProfile(name)
		served := serve(t, &scripted{script: func(s scriptStream) error {
			target, wantPath, _ := strings.Cut(subscribed, " ")
			if s.request.GetPrefix().GetTarget() != target || !proto.Equal(s.request.GetSubscription()[0].GetPath(), path(wantPath)) {
				t.Errorf("subscribed to %v", s.request)
			}
			s.notify(&gnmi.Notification{Timestamp: time.Now().UnixNano(), Update: []*gnmi.Update{update}})
			return s.hang()
		}})
		opts.Address, opts.DialOptions, opts.Profile, opts.Interval = served.Address, served.DialOptions, profile, 10*time.Second
		got := run(t, mustGNMI(t, opts)).after(ms)
		if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(Sample{}, "Source", "Earliest", "Latest", "Stamp")); diff != "" {
			t.Error(diff)
		}
	})
}

func TestSONiCProfile(t *testing.T) {
	data, err := os.ReadFile("../../shared/data/sonic-queues.json")
	if err != nil {
		t.Skipf("SONiC's own test data is absent: %v", err)
	}
	const queues = "/COUNTERS/Ethernet68/Queues"
	opts := GNMIOptions{Interfaces: map[int]string{68: "Ethernet68"}, Classes: []string{"a", "b", "c", "d", "e"}}
	// Queue 1 has only watermarks, which are no depth. Queues 0 and 2 are absent.
	want := []Sample{
		{Queue: queue.ID{Port: 68, Class: 1}, Fields: Sent | Dropped},
		{Queue: queue.ID{Port: 68, Class: 3}, Fields: Sent | Dropped | Depth},
		{Queue: queue.ID{Port: 68, Class: 4}, Fields: Sent | Dropped | Depth},
	}
	checkProfile(t, "sonic", opts, "COUNTERS_DB "+queues, &gnmi.Update{Path: path(queues), Val: jsonVal(string(data))}, want)

	// Every counter in the file is zero, which would hide two that were swapped.
	busy := strings.NewReplacer(`STAT_BYTES": "0`, `STAT_BYTES": "11`, `DROPPED_BYTES": "0`, `DROPPED_BYTES": "22`,
		`OCCUPANCY_BYTES": "0`, `OCCUPANCY_BYTES": "33`).Replace(string(data))
	for i := range want {
		want[i].Sent, want[i].Dropped = 11, 22
	}
	want[1].Depth, want[2].Depth = 33, 33
	checkProfile(t, "sonic", opts, "COUNTERS_DB "+queues, &gnmi.Update{Path: path(queues), Val: jsonVal(busy)}, want)
}

func TestProfilesWithoutDepth(t *testing.T) {
	opts := GNMIOptions{Interfaces: map[int]string{1: "1/0"}, Classes: []string{"BE1"}}
	const leaf = "/qos/interfaces/interface[name=1/0]/output/queues/queue[name=BE1]/state/transmit-octets"
	checkProfile(t, "stratum", opts, " "+leaf,
		&gnmi.Update{Path: path(leaf), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: 5}}},
		[]Sample{{Queue: queue.ID{Port: 1}, Fields: Sent, Sent: 5}})
	const state = "/qos/interfaces/interface[interface-id=1/0]/output/queues/queue[name=BE1]/state"
	checkProfile(t, "openconfig", opts, " "+state,
		&gnmi.Update{Path: path(state), Val: jsonVal(`{"transmit-octets":"5","dropped-octets":"6","max-queue-len":"7"}`)},
		[]Sample{{Queue: queue.ID{Port: 1}, Fields: Sent | Dropped, Sent: 5, Dropped: 6}})
}

// FuzzGNMIForm has one source decode two values, and another only the second.
func FuzzGNMIForm(f *testing.F) {
	const two = ` {"queue":[{"name":"1","state":{"x":5,"current-queue-len":"7"}}, {"state":{"transmit-octets" : 8},"name":2}]}`
	for _, edit := range [][]string{
		{"7", "123456", "8", "0", "5", "66"}, {`"1"`, `"2"`, ":2", ":1"}, {"8", "08"}, {"8", "18446744073709551616"}, {"8", "8.5"},
		{"8", "8e1"}, {`"7"`, `""`}, {"]}", "]"}, {`"x"`, `"dropped-octets"`}, {`"name"`, `"n\u0061me"`}, {`"x":5`, `"x":"\"a\":5,"`},
	} {
		edited := strings.NewReplacer(edit...).Replace(two)
		f.Add(two, edited)
		f.Add(edited, two)
		f.Add(edited, strings.NewReplacer("1", "2", "2", "1").Replace(edited))
	}
	queues := path("/qos/interfaces/interface[interface-id=eth3]/output/queues")
	decode := func(t *testing.T, texts ...string) (readings [2]Sample, malformed uint64) {
		g, d := &GNMI{}, decoded{}
		if err := g.compile(ownProfile(), GNMIOptions{Interfaces: map[int]string{3: "eth3"}, Classes: []string{"1", "2"}}); err != nil {
			t.Fatal(err)
		}
		for _, text := range texts {
			g.queues[0].reading, g.queues[1].reading = Sample{}, Sample{}
			d.decode(&g.root, &gnmi.Notification{Update: []*gnmi.Update{{Path: queues, Val: jsonVal(text)}}})
		}
		if texts[0] == two && g.root.follow(queues).form == nil && len(texts) == 1 {
			t.Error("no form was learned")
		}
		return [2]Sample{g.queues[0].reading, g.queues[1].reading}, d.malformed
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		got, gotBad := decode(t, first, second)
		if want, wantBad := decode(t, second); got != want || gotBad != wantBad {
			t.Errorf("got %+v and %d malformed, want %+v and %d", got, gotBad, want, wantBad)
		}
	})
}

func FuzzGNMIValue(f *testing.F) {
	f.Add(`{"queue":[{"name":"voice","state":{"current-queue-len":"7","x":[1,{"y":"\u0041"}]}}]}`)
	f.Add(`{"queue":{"voice":{"state":{"transmit-octets":1e3}}}}`)
	f.Add(strings.Repeat("[", 1<<17))
	g := voiceSource(f, GNMIProfile{})
	queues := path("/qos/interfaces/interface[interface-id=eth3]/output/queues")
	f.Fuzz(func(t *testing.T, text string) {
		var d decoded
		g.queues[0].reading = Sample{}
		d.decode(&g.root, &gnmi.Notification{Update: []*gnmi.Update{{Path: queues, Val: jsonVal(text)}}})
		if len(d.queues) > 1 || (len(d.queues) == 1) != (g.queues[0].reading.Fields != 0) {
			t.Errorf("%d queues for the reading %+v", len(d.queues), g.queues[0].reading)
		}
	})
}
