package p4rt

// This file holds every name that the pipeline must have, and its index layout.

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	"github.com/antoninbas/p4runtime-go-client/pkg/util/conversion"
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/format/suggest"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
	"github.com/p4cert/p4cert/queue"
)

// Numbers that p4src fixes and P4Info doesn't state.
const (
	cpuPort       = 510
	reportSession = 500
	kindProbe     = 1
	kindReport    = 2
)

// binding is the pipeline's objects, resolved through its P4Info.
type binding struct {
	info *configv1.P4Info

	// prefix begins the names of p4cert's objects in a user's program.
	prefix string

	classes, ports, weights *table
	ingress, contract, shed *array
	// A user's program has none of these, nor packetOut and packetIn.
	routes, queues, intPorts, collectors *table
	// A pipeline from before IPv6 has none of these, and a user's program not the last two.
	rules, trust, remarks, routes6, bridges *table
	control                                 *array
	// locals is nil but in a user's program.
	locals *table
	// pulse is nil if the pipeline has none.
	pulse *table
	// packetOut has the ids of kind, port, class and tag, and packetIn that of kind.
	packetOut, packetIn []uint32
	// attached is nil for p4cert's own pipeline. Another has only contract, and perhaps shed and weights.
	attached *attachment
}

// bind fails if a name is missing. The client must have loaded info.
func bind(c *client.Client, info *configv1.P4Info) (*binding, error) {
	r := ownNames(c, info)
	byPort, byQueue := []string{"port"}, []string{"port", "class"}
	b := &binding{
		info:     info,
		prefix:   r.prefix,
		classes:  r.table("dscp_class", []string{"dscp"}, "set_class", "class"),
		ports:    r.table("port_config", byPort, "set_port", "transit", "int_peer"),
		weights:  r.table("queue_weight", byQueue, "set_weight", "weight", "ceiling"),
		ingress:  r.meter("ingress_meter"),
		contract: r.meter("contract_meter"),
		shed:     r.meter("shed_meter"),
		pulse:    bindPulse(c, info),
	}
	if b.isGuest() {
		b.locals = r.table("local_queue", byQueue, "meter_all")
	} else {
		b.routes = r.table("ipv4_route", []string{"dst"}, "forward", "port", "dst_mac")
		b.queues = r.table("queue_config", byQueue, "set_queue", "virtual", "buffer", "cap")
		b.intPorts = r.table("int_config", byPort, "set_int", "node", "interval_us", "report_port", "int_peer", "mtu")
		b.collectors = r.table("int_collector", byPort, "send_udp", "src_mac", "dst_mac", "src", "dst", "udp_port")
		b.packetOut = r.header("packet_out", "kind", "port", "class", "tag")
		b.packetIn = r.header("packet_in", "kind")
	}
	if b.isGuest() || slices.ContainsFunc(info.GetTables(), func(t *configv1.Table) bool { return t.GetPreamble().GetAlias() == "match_class" }) {
		var fields []string
		for f := range classify.Fields {
			fields = append(fields, f.String())
		}
		b.rules = r.table("match_class", fields, "set_class", "class")
		b.trust = r.table("port_trust", byPort, "distrust")
		b.remarks = r.table("remark", byQueue, "set_dscp", "dscp")
		b.control = r.meter("control_meter")
	}
	if b.rules != nil && !b.isGuest() {
		b.routes6 = r.table("ipv6_route", []string{"dst"}, "forward6", "port", "dst_mac")
		b.bridges = r.table("mac_route", []string{"dst"}, "bridge", "port")
	}
	return b, r.err
}

// ownNames resolves the names that p4src gives its objects, in its own pipeline or in a user's program.
func ownNames(c *client.Client, info *configv1.P4Info) resolver {
	r := resolver{client: c, info: info}
	if guest.Is(info) {
		r.prefix = guest.Prefix
	}
	return r
}

func (b *binding) isGuest() bool { return b.prefix != "" }

func bindPulse(c *client.Client, info *configv1.P4Info) *table {
	r := ownNames(c, info)
	if t := r.table("primary_lease", []string{"slot"}, "hold_lease", "term", "nonce", "beat", "millis"); r.err == nil {
		return t
	}
	return nil
}

// counter resolves a counter of bytes.
func (b *binding) counter(name string) (*array, error) {
	if b.attached != nil {
		return b.attached.counter(name)
	}
	r := resolver{info: b.info, prefix: b.prefix}
	c := find(&r, "counter", name, b.info.GetCounters())
	if r.err == nil && c.GetSpec().GetUnit() == configv1.CounterSpec_PACKETS {
		r.fail(fmt.Errorf("counter %s counts packets, but bytes are needed", name))
	}
	return &array{name: name, id: c.GetPreamble().GetId(), size: c.GetSize()}, r.err
}

// array is a meter or counter with a cell for each queue.
type array struct {
	name string
	id   uint32
	size int64
	// layout is nil in p4cert's own pipeline.
	layout *config.Pipeline
}

func (a *array) index(id queue.ID) int64 {
	if a.layout != nil {
		return a.layout.Cell(id)
	}
	return int64(id.Port*queue.MaxClasses + id.Class)
}

func (a *array) check(id queue.ID) error {
	if err := checkID(id); err != nil {
		return err
	}
	if a.index(id) < 0 || a.index(id) >= a.size {
		return fmt.Errorf("%v needs cell %d of %s, which has %d", id, a.index(id), a.name, a.size)
	}
	return nil
}

func (a *array) meter(id queue.ID, m queue.Meter) *p4v1.Entity {
	return &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: &p4v1.MeterEntry{
		MeterId: a.id, Index: &p4v1.Index{Index: a.index(id)}, Config: meterConfig(m),
	}}}
}

func (a *array) counter(id queue.ID) *p4v1.Entity {
	return &p4v1.Entity{Entity: &p4v1.Entity_CounterEntry{CounterEntry: &p4v1.CounterEntry{
		CounterId: a.id, Index: &p4v1.Index{Index: a.index(id)},
	}}}
}

// table is a table with the one action that p4cert uses in it.
type table struct {
	client       *client.Client
	name, action string
	id           uint32
	size         int64
	keys         []*configv1.MatchField
	params       []*configv1.Action_Param
}

// exact returns the match of values, in the order of the table's keys.
func (t *table) exact(values ...uint64) []*p4v1.FieldMatch {
	fields := map[string]client.MatchInterface{}
	for i, key := range t.keys {
		fields[key.GetName()] = &client.ExactMatch{Value: encode(values[i])}
	}
	return t.client.NewTableEntry(t.name, fields, nil, nil).GetMatch()
}

// prefix returns the match of a prefix, which is empty for the default route.
func (t *table) prefix(p netip.Prefix) []*p4v1.FieldMatch {
	fields := map[string]client.MatchInterface{}
	if p.Bits() > 0 {
		fields[t.keys[0].GetName()] = &client.LpmMatch{Value: p.Addr().AsSlice(), PLen: int32(p.Bits())}
	}
	return t.client.NewTableEntry(t.name, fields, nil, nil).GetMatch()
}

func (t *table) entry(match []*p4v1.FieldMatch, params ...uint64) *p4v1.TableEntry {
	values := make([][]byte, len(params))
	for i, p := range params {
		values[i] = encode(p)
	}
	return &p4v1.TableEntry{TableId: t.id, Match: match, Action: t.client.NewTableActionDirect(t.action, values)}
}

// field returns the match of the table's i-th key in e, or nil.
func (t *table) field(e *p4v1.TableEntry, i int) *p4v1.FieldMatch {
	for _, m := range e.GetMatch() {
		if m.GetFieldId() == t.keys[i].GetId() {
			return m
		}
	}
	return nil
}

// key returns the value of the table's i-th key in e, if that is exact.
func (t *table) key(e *p4v1.TableEntry, i int) uint64 {
	return decode(t.field(e, i).GetExact().GetValue())
}

// param returns the value of the action's i-th parameter in e.
func (t *table) param(e *p4v1.TableEntry, i int) uint64 {
	for _, p := range e.GetAction().GetAction().GetParams() {
		if p.GetParamId() == t.params[i].GetId() {
			return decode(p.GetValue())
		}
	}
	return 0
}

// describe names an entry by its table and key, which makes it unique.
func (t *table) describe(e *p4v1.TableEntry) string {
	text := t.name
	for i, key := range t.keys {
		switch m := t.field(e, i); key.GetMatchType() {
		case configv1.MatchField_LPM:
			value := m.GetLpm().GetValue()
			addr, _ := netip.AddrFromSlice(append(make([]byte, key.GetBitwidth()/8), value...)[len(value):])
			text += fmt.Sprintf(" %s %v/%d", key.GetName(), addr, m.GetLpm().GetPrefixLen())
		case configv1.MatchField_TERNARY:
			if m != nil {
				text += fmt.Sprintf(" %s %#x/%#x", key.GetName(), new(big.Int).SetBytes(m.GetTernary().GetValue()), new(big.Int).SetBytes(m.GetTernary().GetMask()))
			}
		default:
			text += fmt.Sprintf(" %s %d", key.GetName(), t.key(e, i))
		}
	}
	if e.GetPriority() != 0 {
		text += fmt.Sprint(" at priority ", e.GetPriority())
	}
	return text
}

func (t *table) sameAction(a, b *p4v1.TableEntry) bool {
	for i := range t.params {
		if t.param(a, i) != t.param(b, i) {
			return false
		}
	}
	return a.GetAction().GetAction().GetActionId() == b.GetAction().GetAction().GetActionId()
}

// check reports entries that the table has no room for.
func (t *table) check(entries []*p4v1.TableEntry) error {
	if int64(len(entries)) > t.size {
		return fmt.Errorf("table %s holds %d entries, but %d are needed", t.name, t.size, len(entries))
	}
	for _, e := range entries {
		for i, key := range t.keys {
			if bits.Len64(t.key(e, i)) > int(key.GetBitwidth()) {
				return fmt.Errorf("%s: %s has only %d bits", t.describe(e), key.GetName(), key.GetBitwidth())
			}
		}
		for i, p := range t.params {
			if value := t.param(e, i); bits.Len64(value) > int(p.GetBitwidth()) {
				return fmt.Errorf("%s: %s is %d, but has only %d bits", t.describe(e), p.GetName(), value, p.GetBitwidth())
			}
		}
	}
	return nil
}

// encode returns the shortest byte string for v.
func encode(v uint64) []byte {
	return conversion.ToCanonicalBytestring(binary.BigEndian.AppendUint64(make([]byte, 0, 8), v))
}

// decode accepts a byte string whether it is padded or not.
func decode(b []byte) (v uint64) {
	for _, digit := range b {
		v = v<<8 | uint64(digit)
	}
	return v
}

// resolver looks names up, and keeps the first failure.
type resolver struct {
	client *client.Client
	info   *configv1.P4Info
	prefix string
	err    error
}

func (r *resolver) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *resolver) position(kind, name string, names []string) int {
	i := slices.Index(names, name)
	if i < 0 {
		text := fmt.Sprintf("the switch's P4Info has no %s %q", kind, name)
		if near := suggest.Closest(name, names); near != "" {
			text += fmt.Sprintf("; the nearest is %q", near)
		}
		r.fail(errors.New(text))
	}
	return i
}

// find returns the object with a name or alias, or nil.
func find[T interface{ GetPreamble() *configv1.Preamble }](r *resolver, kind, name string, objects []T) (found T) {
	name = r.prefix + name
	names := make([]string, len(objects))
	for i, o := range objects {
		if names[i] = cmp.Or(o.GetPreamble().GetAlias(), o.GetPreamble().GetName()); o.GetPreamble().GetName() == name {
			names[i] = name
		}
	}
	if i := r.position(kind, name, names); i >= 0 {
		found = objects[i]
	}
	return found
}

// pick returns the named fields in the order asked for. They must be all that there are.
func pick[T interface{ GetName() string }](r *resolver, kind string, wanted []string, fields []T) []T {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.GetName()
	}
	picked := make([]T, len(wanted))
	for i, name := range wanted {
		if at := r.position(kind, name, names); at >= 0 {
			picked[i] = fields[at]
		}
	}
	if len(fields) != len(wanted) {
		r.fail(fmt.Errorf("the switch's P4Info has each %s in %q, but only %q are expected", kind, names, wanted))
	}
	return picked
}

func (r *resolver) table(name string, keys []string, action string, params ...string) *table {
	t, a := find(r, "table", name, r.info.GetTables()), find(r, "action", action, r.info.GetActions())
	bound := &table{
		client: r.client, name: t.GetPreamble().GetName(), action: a.GetPreamble().GetName(),
		id: t.GetPreamble().GetId(), size: t.GetSize(),
		keys:   pick(r, name+" key", keys, t.GetMatchFields()),
		params: pick(r, action+" parameter", params, a.GetParams()),
	}
	for i, p := range bound.params {
		// The client numbers parameters by their position.
		if p.GetId() != uint32(i+1) {
			r.fail(fmt.Errorf("action %s must take its parameters in the order %q", action, params))
		}
	}
	return bound
}

func (r *resolver) meter(name string) *array {
	m := find(r, "meter", name, r.info.GetMeters())
	if m.GetSpec().GetUnit() != configv1.MeterSpec_BYTES {
		r.fail(fmt.Errorf("meter %s counts packets, but bytes are needed", name))
	}
	return &array{name: name, id: m.GetPreamble().GetId(), size: m.GetSize()}
}

func (r *resolver) header(name string, fields ...string) (ids []uint32) {
	h := find(r, "controller header", name, r.info.GetControllerPacketMetadata())
	for _, m := range pick(r, name+" field", fields, h.GetMetadata()) {
		ids = append(ids, m.GetId())
	}
	return ids
}
