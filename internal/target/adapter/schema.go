package adapter

import (
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/queue"
)

// schema holds the P4Info ids of what the adapter watches. What a pipeline
// lacks is zero, which is no id.
type schema struct {
	table, portKey, classKey          uint32
	action, weightParam, ceilingParam uint32
	shedMeter                         uint32
}

func newSchema(info *configv1.P4Info) (s schema) {
	for _, table := range info.GetTables() {
		if named(table.GetPreamble(), "queue_weight") {
			s.table = table.GetPreamble().GetId()
			s.portKey, s.classKey = idOf(table.GetMatchFields(), "port"), idOf(table.GetMatchFields(), "class")
		}
	}
	for _, action := range info.GetActions() {
		if named(action.GetPreamble(), "set_weight") {
			s.action = action.GetPreamble().GetId()
			s.weightParam, s.ceilingParam = idOf(action.GetParams(), "weight"), idOf(action.GetParams(), "ceiling")
		}
	}
	for _, meter := range info.GetMeters() {
		if named(meter.GetPreamble(), "shed_meter") {
			s.shedMeter = meter.GetPreamble().GetId()
		}
	}
	if min(s.portKey, s.classKey, s.weightParam, s.ceilingParam) == 0 {
		s.table = 0
	}
	return s
}

func named(p *configv1.Preamble, name string) bool {
	return p.GetName() == name || p.GetAlias() == name
}

func idOf[T interface {
	GetName() string
	GetId() uint32
}](fields []T, name string) uint32 {
	for _, f := range fields {
		if f.GetName() == name {
			return f.GetId()
		}
	}
	return 0
}

// weight decodes an entry that the switch has accepted, if it is one of queue_weight.
func (s schema) weight(entry *p4v1.TableEntry) (id queue.ID, r holdsafe.Rates, ok bool) {
	if s.table == 0 || entry.GetTableId() != s.table || entry.GetIsDefaultAction() {
		return id, r, false
	}
	for _, match := range entry.GetMatch() {
		switch value := int(number(match.GetExact().GetValue())); match.GetFieldId() {
		case s.portKey:
			id.Port = value
		case s.classKey:
			id.Class = value
		}
	}
	for _, param := range entry.GetAction().GetAction().GetParams() {
		switch value := number(param.GetValue()) * queue.RateStep; param.GetParamId() {
		case s.weightParam:
			r.Weight = value
		case s.ceilingParam:
			r.Ceiling = value
		}
	}
	return id, r, true
}

// number reads a big-endian byte string, padded or not.
func number(bytes []byte) (n int64) {
	for _, b := range bytes {
		n = n<<8 | int64(b)
	}
	return n
}
