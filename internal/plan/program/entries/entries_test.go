package entries

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/testing/protocmp"
)

const program = `
tables { preamble { id: 1 name: "In.routes" } match_fields { id: 1 name: "hdr.ip.dst" bitwidth: 32 match_type: LPM } action_refs { id: 11 } action_refs { id: 12 } }
tables { preamble { id: 2 name: "In.acl" } action_refs { id: 12 }
  match_fields { id: 1 name: "port" bitwidth: 9 match_type: EXACT }
  match_fields { id: 2 name: "src" bitwidth: 128 match_type: TERNARY }
  match_fields { id: 3 name: "length" bitwidth: 16 match_type: RANGE }
  match_fields { id: 4 name: "offset" bitwidth: 12 match_type: OPTIONAL } }
tables { preamble { id: 3 name: "Out.acl" } }
tables { preamble { id: 4 name: "p4cert.queue_weight" } }
actions { preamble { id: 11 name: "In.forward" } params { id: 1 name: "mac" bitwidth: 48 } params { id: 2 name: "port" bitwidth: 9 } }
actions { preamble { id: 12 name: "In.drop" } }
actions { preamble { id: 13 name: "Out.drop" } }`

// runtime and commands both ask for writes.
const (
	runtime = `{"target": "bmv2", "p4info": "build/a.txt", "bmv2_json": "build/a.json", "_comment": "skipped", "table_entries": [
	{"table": "In.routes", "default_action": true, "action_name": "In.drop", "action_params": {}},
	{"table": "In.routes", "match": {"hdr.ip.dst": ["10.0.1.9", 24]}, "action_name": "In.forward", "action_params": {"port": 257, "mac": "08:00:00:00:01:11"}},
	{"table": "In.routes", "match": {"hdr.ip.dst": ["0.0.0.0", 0]}, "action_name": "drop"},
	{"table": "In.acl", "priority": 2147483646, "action_name": "In.drop", "match": {"port": [3], "src": ["::1:2", 65280], "length": [1, "0x10"], "offset": -2}},
	{"table": "In.acl", "priority": 2147483645, "action_name": "In.drop", "match": {"port": 3, "src": [0, 0], "length": [0, 65535]}}],
	"multicast_group_entries": [{"multicast_group_id": 7, "replicas": [{"egress_port": 1, "instance": 5}, {"egress_port": 2, "instance": 5}]}],
	"clone_session_entries": [{"clone_session_id": 9, "replicas": [{"egress_port": 510, "instance": 0}]}]}`
	typed = `# s1
table_set_default routes drop
table_add routes forward 10.0.1.9/24 => 08:00:00:00:01:11 0x101
table_add In.routes drop 0.0.0.0/0 =>
table_add In.acl drop 3 ::1:2&&&0xff00 1->16 4094&&&0xfff => 1
table_add In.acl drop 003 0&&&0 0->65535 0&&&0 => 2
mc_mgrp_create 7
mc_node_create 4 8
mc_node_create 5 1
mc_node_associate 7 0
mc_node_associate 7 1
mc_node_dissociate 7 0
mc_node_update 1 1 2
mirroring_add 9 510
`
	writes = `
updates { type: MODIFY entity { table_entry { table_id: 1 is_default_action: true action { action { action_id: 12 } } } } }
updates { type: INSERT entity { table_entry { table_id: 1 match { field_id: 1 lpm { value: "\n\0\1\0" prefix_len: 24 } }
  action { action { action_id: 11 params { param_id: 1 value: "\x08\0\0\0\1\x11" } params { param_id: 2 value: "\1\1" } } } } } }
updates { type: INSERT entity { table_entry { table_id: 1 action { action { action_id: 12 } } } } }
updates { type: INSERT entity { table_entry { table_id: 2 priority: 2147483646 action { action { action_id: 12 } } match { field_id: 1 exact { value: "\0\3" } }
  match { field_id: 2 ternary { value: "\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0" mask: "\0\0\0\0\0\0\0\0\0\0\0\0\0\0\xff\0" } }
  match { field_id: 3 range { low: "\0\1" high: "\0\x10" } } match { field_id: 4 optional { value: "\x0f\xfe" } } } } }
updates { type: INSERT entity { table_entry { table_id: 2 priority: 2147483645 action { action { action_id: 12 } } match { field_id: 1 exact { value: "\0\3" } } } } }
updates { type: INSERT entity { packet_replication_engine_entry { multicast_group_entry {
  multicast_group_id: 7 replicas { egress_port: 1 instance: 5 } replicas { egress_port: 2 instance: 5 } } } } }
updates { type: INSERT entity { packet_replication_engine_entry { clone_session_entry { session_id: 9 replicas { egress_port: 510 } } } } }`
)

// read takes text as runtime JSON if it begins like JSON.
func read(t testing.TB, text string) ([]Entry, error) {
	path, info := filepath.Join(t.TempDir(), "s1"), &configv1.P4Info{}
	if err := prototext.Unmarshal([]byte(program), info); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if !strings.HasPrefix(text, "{") {
		return LoadCommands(path, info)
	}
	file, err := LoadRuntime(path)
	if err != nil {
		return nil, err
	}
	return file.Entries(info)
}

func TestBothFormsGiveTheSameWrites(t *testing.T) {
	want := &p4v1.WriteRequest{}
	if err := prototext.Unmarshal([]byte(writes), want); err != nil {
		t.Fatal(err)
	}
	for text, wantLines := range map[string][]int{runtime: {2, 3, 4, 5, 6, 7, 8}, typed: {2, 3, 4, 5, 6, 7, 14}} {
		all, err := read(t, strings.ReplaceAll(text, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		got, lines := &p4v1.WriteRequest{}, []int{}
		for _, e := range all {
			got.Updates, lines = append(got.Updates, e.Update), append(lines, e.Pos.Line)
		}
		if diff := cmp.Diff(want, got, protocmp.Transform()) + cmp.Diff(wantLines, lines); diff != "" {
			t.Errorf("%.10q: %s", text, diff)
		}
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct {
		text, old, new string
		line           int
		want           string
	}{
		{runtime, `"drop"},`, `"drop"},,`, 4, "not valid JSON"},
		{runtime, `"bmv2",`, `"tofino",`, 1, `is not "bmv2"`},
		{runtime, "table_entries", "table_entires", 1, `did you mean "table_entries"?`},
		{runtime, "In.routes", "In.rotues", 2, `did you mean "In.routes"?`},
		{runtime, "In.routes", "p4cert.queue_weight", 2, "the agent's to write"},
		{runtime, "In.acl", "acl", 5, "may be In.acl or Out.acl"},
		{runtime, "In.forward", "In.forwrd", 3, `did you mean "In.forward"?`},
		{runtime, "hdr.ip.dst", "hdr.ip.dts", 3, `did you mean "hdr.ip.dst"?`},
		{runtime, `"port": 257`, `"prot": 257`, 3, `did you mean "port"?`},
		{runtime, `"port": 257,`, "", 3, `needs the parameter "port"`},
		{runtime, "257", "512", 3, "512 doesn't fit in 9 bits"},
		{runtime, "-2", "-2049", 5, "doesn't fit in 12 bits"},
		{runtime, "10.0.1.9", "10.0.1", 3, "neither a whole number nor"},
		{runtime, "24]", "33]", 3, "from 0 to 32"},
		{runtime, `["0.0.0.0", 0]`, `"0.0.0.0"`, 4, "expected [value, prefix length]"},
		{runtime, `"priority": 2147483646,`, "", 5, `needs a "priority"`},
		{runtime, `"action_name": "drop"`, `"action_name": "drop", "priority": 1`, 4, "take no priority"},
		{runtime, `"port": 3,`, "", 6, `the match needs "port"`},
		{runtime, `"port": 3,`, `"port": 3, "port": 4,`, 6, "given twice"},
		{runtime, "[1, ", "[17, ", 5, "is empty"},
		{runtime, `_id": 7`, `_id": 0`, 7, "from 1 to"},
		{typed, "mc_node_dissociate 7 0", "register_write r 0 1", 12, `"register_write" is not supported`},
		{typed, "mirroring_add 9 510", "mirroring_add 9", 14, "expected mirroring_add SESSION PORT"},
		{typed, "mirroring_add 9 510", "mirroring_add_mc 9 8", 14, "there is no group 8"},
		{typed, "associate 7 1", "associate 7 2", 11, "there is no node 2"},
		{typed, "=> 2", "=>", 6, "must end with its priority"},
		{typed, "9/24", "9", 3, `"/" and a prefix length`},
		{typed, " 0x101", "", 3, "takes 2 parameters, not 1"},
		{typed, "003 ", "", 6, "takes 4 keys"},
	} {
		_, err := read(t, strings.Replace(c.text, c.old, c.new, 1))
		if err == nil || !strings.Contains(err.Error(), fmt.Sprintf("s1:%d: ", c.line)) || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s: want only %q on line %d, got %v", c.new, c.want, c.line, err)
		}
	}
}

func FuzzEntries(f *testing.F) {
	f.Add(runtime)
	f.Add(typed)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := read(t, text); err != nil && !strings.Contains(err.Error(), "s1:") {
			t.Errorf("%v names no file", err)
		}
	})
}
