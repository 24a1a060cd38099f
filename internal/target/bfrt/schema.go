package bfrt

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// The traffic manager's tables, without the chip's prefix.
const (
	ChipTable         = "tm.cfg"
	PortTable         = "tm.port.cfg"
	PortScheduleTable = "tm.port.sched_cfg"
	BufferTable       = "tm.queue.buffer"
	ScheduleTable     = "tm.queue.sched_cfg"
	ShaperTable       = "tm.queue.sched_shaping"
	QueueCounterTable = "tm.counter.queue"
)

// SentCounter is the pipeline's counter of what each queue has sent, which the
// traffic manager doesn't count. Its fields are those of any P4 counter.
const (
	SentCounter    = "sent"
	CounterIndex   = "$COUNTER_INDEX"
	CounterBytes   = "$COUNTER_SPEC_BYTES"
	CounterPackets = "$COUNTER_SPEC_PKTS"
)

// Schema describes tables in BF Runtime's JSON form.
type Schema struct {
	Tables []*Table `json:"tables"`
}

// Table is one table's ids and types.
type Table struct {
	Name    string   `json:"name"`
	ID      uint32   `json:"id"`
	Key     []field  `json:"key"`
	Data    []datum  `json:"data"`
	Actions []action `json:"action_specs"`
}

type action struct {
	ID   uint32  `json:"id"`
	Name string  `json:"name"`
	Data []datum `json:"data"`
}

// datum has its field inside it, or in an action's data sometimes inline.
type datum struct {
	field
	ReadOnly  bool   `json:"read_only"`
	Singleton *field `json:"singleton"`
}

type field struct {
	ID       uint32 `json:"id"`
	Name     string `json:"name"`
	Repeated bool   `json:"repeated"`
	Type     struct {
		Kind    string   `json:"type"`
		Width   int      `json:"width"`
		Choices []string `json:"choices"`
	} `json:"type"`
}

// bits is the width of a number, or zero for any other type.
func (f *field) bits() int {
	switch f.Type.Kind {
	case "uint8":
		return 8
	case "uint16":
		return 16
	case "uint32":
		return 32
	case "uint64":
		return 64
	case "bytes":
		return f.Type.Width
	}
	return 0
}

// ParseSchema reads the tables of one or more JSON documents.
func ParseSchema(documents ...[]byte) (*Schema, error) {
	all := new(Schema)
	for _, document := range documents {
		var s Schema
		if err := json.Unmarshal(document, &s); err != nil {
			return nil, fmt.Errorf("the BF Runtime schema is damaged: %w", err)
		}
		all.Tables = append(all.Tables, slices.DeleteFunc(s.Tables, func(t *Table) bool { return t == nil })...)
	}
	return all, nil
}

// Table returns the first table whose name is name, or ends in a dot and name.
// It returns nil if there is none.
func (s *Schema) Table(name string) *Table {
	return s.find(func(t *Table) bool { return t.Is(name) })
}

// TableByID returns the table with an id, or nil.
func (s *Schema) TableByID(id uint32) *Table {
	return s.find(func(t *Table) bool { return t.ID == id })
}

func (s *Schema) find(match func(*Table) bool) *Table {
	if i := slices.IndexFunc(s.Tables, match); i >= 0 {
		return s.Tables[i]
	}
	return nil
}

// Is reports whether the table's name is name, or ends in a dot and name.
func (t *Table) Is(name string) bool {
	prefix, ok := strings.CutSuffix(t.Name, name)
	return ok && (prefix == "" || strings.HasSuffix(prefix, "."))
}

// findAction returns the matching action. The zero action stands for none.
func (t *Table) findAction(match func(*action) bool) (*action, bool) {
	if none := new(action); match(none) {
		return none, true
	}
	for i := range t.Actions {
		if match(&t.Actions[i]) {
			return &t.Actions[i], true
		}
	}
	return nil, false
}

// findField returns the matching field of the table's or the action's data, or nil.
func (t *Table) findField(a *action, match func(*field) bool) (f *field, readOnly bool) {
	for _, data := range [...][]datum{t.Data, a.Data} {
		for i := range data {
			if f = data[i].Singleton; f == nil {
				f = &data[i].field
			}
			if match(f) {
				return f, data[i].ReadOnly
			}
		}
	}
	return nil, false
}
