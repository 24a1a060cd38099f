package adapter

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/plan/program/guest"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

// schema holds the P4Info ids of what the adapter watches. What a pipeline
// lacks is zero, which is no id.
type schema struct {
	// A pipeline that is loaded may be p4cert's own, a guest that includes p4cert, or neither.
	loaded, own, guest bool

	table, portKey, classKey          uint32
	action, weightParam, ceilingParam uint32
	shedMeter                         uint32
	tags, depths                      ownTable
	// edition differs for each reading of a pipeline, and is never zero.
	edition int
	// These are the objects that the other controller must leave alone.
	tables, meters, counters, registers []*configv1.Preamble
}

type object interface{ GetPreamble() *configv1.Preamble }

func preambles[T object](objects []T) (all []*configv1.Preamble) {
	for _, o := range objects {
		all = append(all, o.GetPreamble())
	}
	return all
}

func writable(info *configv1.P4Info) []*configv1.Preamble {
	return slices.Concat(preambles(info.GetTables()), preambles(info.GetMeters()), preambles(info.GetCounters()), preambles(info.GetRegisters()))
}

// ownNames are those of the objects of p4cert's own pipeline, but for its routes.
var ownNames = sync.OnceValue(func() map[string]bool {
	names := map[string]bool{}
	for _, p := range writable(p4src.P4Info()) {
		names[p.GetName()] = !slices.Contains([]string{"ipv4_route", "ipv6_route", "mac_route"}, p.GetName())
	}
	return names
})

func newSchema(info *configv1.P4Info) (s schema) {
	prefixed := func(p *configv1.Preamble) bool { return strings.HasPrefix(p.GetName(), guest.Prefix) }
	s.loaded, s.guest = info != nil, guest.Is(info)
	table, action := find(info.GetTables(), s.guest, "queue_weight"), find(info.GetActions(), s.guest, "set_weight")
	s.table, s.portKey, s.classKey = table.GetPreamble().GetId(), idOf(table.GetMatchFields(), "port"), idOf(table.GetMatchFields(), "class")
	s.action, s.weightParam, s.ceilingParam = action.GetPreamble().GetId(), idOf(action.GetParams(), "weight"), idOf(action.GetParams(), "ceiling")
	s.shedMeter = find(info.GetMeters(), s.guest, "shed_meter").GetPreamble().GetId()
	s.tags, s.depths = newOwnTable(info, s.guest, "class_tag", "tag_class"), newOwnTable(info, s.guest, "queue_depth", "set_depth")
	if min(s.portKey, s.classKey, s.weightParam, s.ceilingParam) == 0 {
		s.table = 0
	}
	s.own = guest.IsOwn(info)

	reserved := func(all []*configv1.Preamble) []*configv1.Preamble {
		return slices.DeleteFunc(all, func(p *configv1.Preamble) bool {
			return !prefixed(p) && (!s.own || !ownNames()[p.GetName()]) && p.GetId() != s.table && p.GetId() != s.shedMeter
		})
	}
	s.tables, s.meters = reserved(preambles(info.GetTables())), reserved(preambles(info.GetMeters()))
	s.counters, s.registers = reserved(preambles(info.GetCounters())), reserved(preambles(info.GetRegisters()))
	return s
}

// find returns p4cert's object of a name, or nil. In a guest, one without the prefix is the user's.
func find[T object](objects []T, inGuest bool, name string) (none T) {
	for _, o := range objects {
		if p := o.GetPreamble(); p.GetName() == guest.Prefix+name || !inGuest && (p.GetName() == name || p.GetAlias() == name) {
			return o
		}
	}
	return none
}

// reached names an object of p4cert's that a write of e would change, if there is one. An id of zero means all.
func (s schema) reached(e *p4v1.Entity) string {
	var among []*configv1.Preamble
	var id uint32
	switch {
	case e.GetMeterEntry() != nil:
		among, id = s.meters, e.GetMeterEntry().GetMeterId()
	case e.GetCounterEntry() != nil:
		among, id = s.counters, e.GetCounterEntry().GetCounterId()
	case e.GetRegisterEntry() != nil:
		among, id = s.registers, e.GetRegisterEntry().GetRegisterId()
	default:
		if entry := cmp.Or(e.GetTableEntry(), e.GetDirectMeterEntry().GetTableEntry(), e.GetDirectCounterEntry().GetTableEntry()); entry != nil {
			among, id = s.tables, entry.GetTableId()
		}
	}
	for _, p := range among {
		if id == 0 || id == p.GetId() {
			return p.GetName()
		}
	}
	return ""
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
