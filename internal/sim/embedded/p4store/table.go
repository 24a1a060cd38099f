package p4store

import (
	"maps"
	"slices"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Table is a match-action table with direct actions.
type Table struct {
	// OnWrite, if set, sees every accepted write but that of a default entry.
	OnWrite func(Row)

	info     *configv1.Table
	actions  map[uint32]*configv1.Action
	entries  map[string]*p4v1.TableEntry
	fallback *p4v1.TableAction // the default action, once written
}

// Row reads an entry's fields by name. A field that it lacks reads as zero,
// as does every parameter of a deleted entry.
type Row struct {
	Deleted bool
	table   *Table
	entry   *p4v1.TableEntry
}

func (r Row) match(name string) *p4v1.FieldMatch {
	for _, f := range r.table.info.GetMatchFields() {
		if f.GetName() == name {
			return findMatch(r.entry, f.GetId())
		}
	}
	return nil
}

// Key returns the value of an exact field.
func (r Row) Key(name string) uint64 { return Uint(r.match(name).GetExact().GetValue()) }

// Prefix returns the value and length of a longest-prefix field.
func (r Row) Prefix(name string) (value []byte, bits int) {
	lpm := r.match(name).GetLpm()
	return lpm.GetValue(), int(lpm.GetPrefixLen())
}

// Ternary returns the value and mask of a ternary field.
func (r Row) Ternary(name string) (value, mask []byte) {
	ternary := r.match(name).GetTernary()
	return ternary.GetValue(), ternary.GetMask()
}

// Priority ranks the entries of a table with ternary fields. The highest wins.
func (r Row) Priority() int32 { return r.entry.GetPriority() }

// Param returns a parameter of the entry's action.
func (r Row) Param(name string) uint64 {
	action := r.entry.GetAction().GetAction()
	for _, p := range r.table.actions[action.GetActionId()].GetParams() {
		if p.GetName() == name && !r.Deleted {
			return Uint(findParam(action, p.GetId()).GetValue())
		}
	}
	return 0
}

func (t *Table) write(kind p4v1.Update_Type, e *p4v1.TableEntry) error {
	if e.GetIsDefaultAction() {
		return t.writeDefault(kind, e)
	}
	if t.info.GetIsConstTable() {
		return status.Error(codes.PermissionDenied, "the table's entries are constant")
	}
	key, err := t.key(e)
	if err != nil {
		return err
	}
	if kind != p4v1.Update_DELETE {
		if err := t.checkAction(e.GetAction(), configv1.ActionRef_DEFAULT_ONLY); err != nil {
			return err
		}
	}
	if err := checkPresence(kind, t.entries[key] != nil); err != nil {
		return err
	}
	if kind == p4v1.Update_INSERT && int64(len(t.entries)) >= t.info.GetSize() {
		return status.Errorf(codes.Unknown, "the table is full at %d entries", len(t.entries))
	}
	if t.entries[key] = e; kind == p4v1.Update_DELETE {
		delete(t.entries, key)
	}
	if t.OnWrite != nil {
		t.OnWrite(Row{Deleted: kind == p4v1.Update_DELETE, table: t, entry: e})
	}
	return nil
}

func (t *Table) writeDefault(kind p4v1.Update_Type, e *p4v1.TableEntry) error {
	switch {
	case kind != p4v1.Update_MODIFY || len(e.GetMatch()) > 0 || e.GetPriority() != 0:
		return invalid("a default entry takes MODIFY, with no key or priority")
	case t.info.GetConstDefaultActionId() != 0:
		return status.Error(codes.PermissionDenied, "the table's default action is constant")
	case e.GetAction() != nil:
		if err := t.checkAction(e.GetAction(), configv1.ActionRef_TABLE_ONLY); err != nil {
			return err
		}
	}
	t.fallback = e.GetAction()
	return nil
}

// checkAction checks an action and cuts its parameters to their shortest form.
func (t *Table) checkAction(a *p4v1.TableAction, barred configv1.ActionRef_Scope) error {
	action := a.GetAction()
	if action == nil {
		return invalid("the entry needs a direct action")
	}
	refs := t.info.GetActionRefs()
	ref := slices.IndexFunc(refs, func(r *configv1.ActionRef) bool { return r.GetId() == action.GetActionId() })
	if ref < 0 {
		return invalid("the table has no action with id %d", action.GetActionId())
	}
	if refs[ref].GetScope() == barred {
		return status.Errorf(codes.PermissionDenied, "the action is %v", barred)
	}
	params := t.actions[action.GetActionId()].GetParams()
	if len(params) != len(action.GetParams()) {
		return invalid("the action takes %d parameters, not %d", len(params), len(action.GetParams()))
	}
	for _, info := range params {
		p := findParam(action, info.GetId())
		if p == nil {
			return invalid("parameter %s is missing", info.GetName())
		}
		if err := shorten(info.GetName(), info.GetBitwidth(), &p.Value); err != nil {
			return err
		}
	}
	return nil
}

func findParam(a *p4v1.Action, id uint32) *p4v1.Action_Param {
	for _, p := range a.GetParams() {
		if p.GetParamId() == id {
			return p
		}
	}
	return nil
}

func (t *Table) read(dst *[]*p4v1.Entity, query *p4v1.TableEntry) error {
	add := func(e *p4v1.TableEntry) {
		*dst = append(*dst, &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: e}})
	}
	switch {
	case query.GetIsDefaultAction():
		add(&p4v1.TableEntry{TableId: t.info.GetPreamble().GetId(), IsDefaultAction: true, Action: t.defaultAction()})
	case len(query.GetMatch()) > 0:
		key, err := t.key(query)
		if err != nil {
			return err
		}
		if e := t.entries[key]; e != nil {
			add(e)
		}
	default:
		for _, key := range slices.Sorted(maps.Keys(t.entries)) {
			add(t.entries[key])
		}
	}
	return nil
}

func (t *Table) defaultAction() *p4v1.TableAction {
	if id := t.info.GetConstDefaultActionId(); id != 0 {
		return &p4v1.TableAction{Type: &p4v1.TableAction_Action{Action: &p4v1.Action{ActionId: id}}}
	}
	return t.fallback
}
