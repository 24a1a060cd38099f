package p4store

import (
	"os"
	"testing"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
)

const program = `
tables { preamble {id: 1} size: 2 const_default_action_id: 9
  match_fields {id: 1 bitwidth: 9 match_type: EXACT} match_fields {id: 2 bitwidth: 16 match_type: LPM}
  action_refs {id: 8} action_refs {id: 9 scope: DEFAULT_ONLY} }
tables { preamble {id: 2} size: 9
  match_fields {id: 1 bitwidth: 8 match_type: TERNARY} match_fields {id: 2 bitwidth: 8 match_type: RANGE}
  action_refs {id: 9} }
actions { preamble {id: 8} params {id: 1 bitwidth: 3} }
actions { preamble {id: 9} }
meters { preamble {id: 3} size: 4 }
counters { preamble {id: 4 name: "hits"} size: 4 }`

func parse[T proto.Message](t testing.TB, text string, m T) T {
	t.Helper()
	if err := prototext.Unmarshal([]byte(text), m); err != nil {
		t.Fatal(err)
	}
	return m
}

func TestWritesThenReads(t *testing.T) {
	const (
		one    = `table_id: 1 match {field_id: 1 exact {value: "\001"}} `
		act    = ` action {action {action_id: 8 params {param_id: 1 value: "\007"}}}`
		ranked = `table_id: 2 action {action {action_id: 9}} `
	)
	s := New(parse(t, program, new(configv1.P4Info)))
	s.Counter("hits").Totals = func(index int64) (uint64, uint64) { return uint64(100 * index), uint64(index) }
	for _, c := range []struct {
		kind, entity, body string
		want               codes.Code
	}{
		{"MODIFY", "table_entry", one + act, codes.NotFound},
		{"INSERT", "table_entry", `table_id: 1 match {field_id: 1 exact {value: "\000\000\001"}}` + act, codes.OK},
		{"INSERT", "table_entry", one + act, codes.AlreadyExists},
		{"INSERT", "table_entry", one + `match {field_id: 2 lpm {value: "\001\001" prefix_len: 8}}` + act, codes.InvalidArgument},
		{"INSERT", "table_entry", one + `match {field_id: 2 lpm {value: "\001\000" prefix_len: 8}}` + act, codes.OK},
		{"INSERT", "table_entry", one + `match {field_id: 2 lpm {value: "\001\000" prefix_len: 9}}` + act, codes.Unknown},
		{"DELETE", "table_entry", one + `match {field_id: 2 lpm {value: "\001\000" prefix_len: 8}}`, codes.OK},
		{"INSERT", "table_entry", `table_id: 1 match {field_id: 1 exact {value: "\002\000"}}` + act, codes.InvalidArgument},
		{"INSERT", "table_entry", `table_id: 1` + act, codes.InvalidArgument},
		{"INSERT", "table_entry", `table_id: 7` + act, codes.InvalidArgument},
		{"MODIFY", "table_entry", one + `match {field_id: 5 exact {value: "\001"}}` + act, codes.InvalidArgument},
		{"MODIFY", "table_entry", one + `priority: 1` + act, codes.InvalidArgument},
		{"MODIFY", "table_entry", one, codes.InvalidArgument},
		{"MODIFY", "table_entry", one + `action {action {action_id: 8}}`, codes.InvalidArgument},
		{"MODIFY", "table_entry", one + `action {action {action_id: 8 params {param_id: 1 value: "\010"}}}`, codes.InvalidArgument},
		{"MODIFY", "table_entry", one + `action {action {action_id: 9}}`, codes.PermissionDenied},
		{"MODIFY", "table_entry", `table_id: 1 is_default_action: true` + act, codes.PermissionDenied},
		{"MODIFY", "table_entry", ranked + `is_default_action: true`, codes.OK},
		{"INSERT", "table_entry", ranked, codes.InvalidArgument},
		{"INSERT", "table_entry", ranked + `priority: -1`, codes.InvalidArgument},
		{"INSERT", "table_entry", ranked + `priority: 1`, codes.OK},
		{"INSERT", "table_entry", ranked + `priority: 2`, codes.OK},
		{"INSERT", "table_entry", ranked + `priority: 1 match {field_id: 1 ternary {value: "\003" mask: "\001"}}`, codes.InvalidArgument},
		{"INSERT", "table_entry", ranked + `priority: 1 match {field_id: 2 range {low: "\003" high: "\001"}}`, codes.InvalidArgument},
		{"UNSPECIFIED", "meter_entry", `meter_id: 3 index {}`, codes.InvalidArgument},
		{"INSERT", "meter_entry", `meter_id: 3 index {}`, codes.InvalidArgument},
		{"MODIFY", "meter_entry", `meter_id: 3`, codes.Unimplemented},
		{"MODIFY", "meter_entry", `meter_id: 3 index {index: 4}`, codes.Unknown},
		{"MODIFY", "meter_entry", `meter_id: 3 index {} config {pir: -2}`, codes.InvalidArgument},
		{"MODIFY", "meter_entry", `meter_id: 3 index {} config {cir: 2 pir: 1}`, codes.Unknown},
		{"MODIFY", "meter_entry", `meter_id: 3 index {} config {pburst: 4294967296}`, codes.Unimplemented},
		{"MODIFY", "meter_entry", `meter_id: 3 index {index: 1} config {}`, codes.OK},
		{"MODIFY", "counter_entry", `counter_id: 4 index {index: 3} data {byte_count: 5}`, codes.OK},
		{"MODIFY", "register_entry", ``, codes.Unimplemented},
		{"INSERT", "packet_replication_engine_entry", `clone_session_entry {}`, codes.InvalidArgument},
		{"INSERT", "packet_replication_engine_entry", `clone_session_entry {session_id: 5}`, codes.OK},
	} {
		text := "type: " + c.kind + " entity {" + c.entity + " {" + c.body + "}}"
		if err := s.Write(parse(t, text, new(p4v1.Update))); status.Code(err) != c.want {
			t.Errorf("%s: got %v, want %v", text, err, c.want)
		}
	}

	for query, want := range map[string][]string{
		`table_entry {` + one + `}`:                         {`table_entry {` + one + act + `}`},
		`table_entry {table_id: 2 is_default_action: true}`: {`table_entry {` + ranked + `is_default_action: true}`},
		`table_entry {}`:                                    {`table_entry {` + one + act + `}`, `table_entry {` + ranked + `priority: 1}`, `table_entry {` + ranked + `priority: 2}`},
		`meter_entry {}`: {
			`meter_entry {meter_id: 3 index {}}`, `meter_entry {meter_id: 3 index {index: 1} config {}}`,
			`meter_entry {meter_id: 3 index {index: 2}}`, `meter_entry {meter_id: 3 index {index: 3}}`,
		},
		`counter_entry {counter_id: 4 index {index: 2}}`:           {`counter_entry {counter_id: 4 index {index: 2} data {byte_count: 200 packet_count: 2}}`},
		`counter_entry {counter_id: 4 index {index: 3}}`:           {`counter_entry {counter_id: 4 index {index: 3} data {byte_count: 5}}`},
		`packet_replication_engine_entry {clone_session_entry {}}`: {`packet_replication_engine_entry {clone_session_entry {session_id: 5}}`},
	} {
		got, err := s.Read(nil, parse(t, query, new(p4v1.Entity)))
		if err != nil || len(got) != len(want) {
			t.Errorf("%s: got %v, %v", query, got, err)
			continue
		}
		for i := range got {
			if !proto.Equal(got[i], parse(t, want[i], new(p4v1.Entity))) {
				t.Errorf("%s: got %v, want %s", query, got[i], want[i])
			}
		}
	}
}

func TestForeignPipeline(t *testing.T) {
	text, err := os.ReadFile("../../../../../shared/data/fabric-tna.p4info.txt")
	if err != nil {
		t.Skipf("the public P4Info is absent: %v", err)
	}
	info := new(configv1.P4Info)
	if err := (prototext.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(text, info); err != nil {
		t.Fatal(err)
	}
	s, id := New(info), info.GetMeters()[0].GetPreamble().GetId()
	cell := &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: &p4v1.MeterEntry{
		MeterId: id, Index: &p4v1.Index{Index: 9}, Config: &p4v1.MeterConfig{Pir: 125, Pburst: 250},
	}}}
	if err := s.Write(&p4v1.Update{Type: p4v1.Update_MODIFY, Entity: cell}); err != nil {
		t.Fatal(err)
	}
	got, err := s.Read(nil, &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: &p4v1.MeterEntry{MeterId: id}}})
	if err != nil || int64(len(got)) != info.GetMeters()[0].GetSize() || !proto.Equal(got[9], cell) {
		t.Errorf("read %d cells, %v", len(got), err)
	}
}

// A refused update must change nothing, and no update may panic.
func FuzzWrite(f *testing.F) {
	info := parse(f, program, new(configv1.P4Info))
	seed, _ := proto.Marshal(parse(f, `type: INSERT entity {table_entry {table_id: 2 priority: 1 action {action {action_id: 9}}
		match {field_id: 1 ternary {value: "\001" mask: "\001"}}}}`, new(p4v1.Update)))
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		s, u := New(info), new(p4v1.Update)
		if proto.Unmarshal(data, u) != nil {
			return
		}
		refused := s.Write(u) != nil
		_, _ = s.Read(nil, u.GetEntity())
		if all, _ := s.Read(nil, &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{}}); refused && len(all) > 0 {
			t.Errorf("%v was refused, and left %v", u, all)
		}
	})
}
