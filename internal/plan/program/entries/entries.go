// Package entries reads a switch's table entries, multicast groups and clone
// sessions, as the P4 tutorials' runtime JSON or as simple_switch_CLI's commands.
package entries

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/suggest"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
)

const (
	// maxSize is the largest file, in bytes.
	maxSize     = 32_000_000
	maxMistakes = 25
)

// Entry is one write, and the place that asks for it.
type Entry struct {
	Pos    config.Position
	Update *p4v1.Update
}

// reader gathers one file's entries for a program. It carries on after a mistake, to find the rest.
type reader struct {
	file     string
	info     *configv1.P4Info
	entries  []Entry
	mistakes []error
}

func (r *reader) fail(line int, err error) {
	switch {
	case len(r.mistakes) < maxMistakes:
		r.mistakes = append(r.mistakes, fmt.Errorf("%s:%d: %w", r.file, line, err))
	case len(r.mistakes) == maxMistakes:
		r.mistakes = append(r.mistakes, fmt.Errorf("%s: too many mistakes to list them all", r.file))
	}
}

func (r *reader) full() bool { return len(r.mistakes) > maxMistakes }

func (r *reader) result() ([]Entry, error) {
	if len(r.mistakes) > 0 {
		return nil, errors.Join(r.mistakes...)
	}
	return r.entries, nil
}

func (r *reader) add(line int, kind p4v1.Update_Type, entity *p4v1.Entity) {
	r.entries = append(r.entries, Entry{config.Position{File: r.file, Line: line}, &p4v1.Update{Type: kind, Entity: entity}})
}

func (r *reader) addTableEntry(line int, e *p4v1.TableEntry) {
	kind := p4v1.Update_INSERT
	if e.IsDefaultAction {
		kind = p4v1.Update_MODIFY
	}
	r.add(line, kind, &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: e}})
}

func (r *reader) addGroup(line int, group *p4v1.MulticastGroupEntry) {
	r.addReplication(line, &p4v1.PacketReplicationEngineEntry{Type: &p4v1.PacketReplicationEngineEntry_MulticastGroupEntry{MulticastGroupEntry: group}})
}

func (r *reader) addSession(line int, session *p4v1.CloneSessionEntry) {
	r.addReplication(line, &p4v1.PacketReplicationEngineEntry{Type: &p4v1.PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: session}})
}

func (r *reader) addReplication(line int, e *p4v1.PacketReplicationEngineEntry) {
	r.add(line, p4v1.Update_INSERT, &p4v1.Entity{Entity: &p4v1.Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: e}})
}

func replica(port, instance uint32) *p4v1.Replica {
	return &p4v1.Replica{EgressPort: port, Instance: instance}
}

// find returns the object with a name, or the only one whose name ends in it after a dot.
func find[T any](kind, name string, objects []T, nameOf func(T) string) (found T, err error) {
	var names, short, ending []string
	for _, object := range objects {
		whole := nameOf(object)
		if whole == name {
			return object, nil
		}
		if strings.HasPrefix(whole, guest.Prefix) {
			continue
		}
		if strings.HasSuffix(whole, "."+name) {
			found, ending = object, append(ending, whole)
		}
		names, short = append(names, whole), append(short, whole[strings.LastIndex(whole, ".")+1:])
	}
	switch {
	case len(ending) > 1:
		return found, fmt.Errorf("%s %q may be %s", kind, name, strings.Join(ending, " or "))
	case len(ending) == 1:
		return found, nil
	case len(names) == 0:
		return found, fmt.Errorf("unknown %s %.80q; there is none", kind, name)
	}
	otherwise := "choose from " + strings.Join(names[:min(len(names), 20)], ", ")
	// Names share a long beginning, so the last part tells best which was meant.
	if meant := suggest.Closest(name[strings.LastIndex(name, ".")+1:], short); meant != "" {
		otherwise = fmt.Sprintf("did you mean %q?", names[slices.Index(short, meant)])
	}
	return found, fmt.Errorf("unknown %s %.80q; %s", kind, name, otherwise)
}

func fullName[T interface{ GetPreamble() *configv1.Preamble }](object T) string {
	return object.GetPreamble().GetName()
}

func (r *reader) table(name string) (*configv1.Table, error) {
	if strings.HasPrefix(name, guest.Prefix) {
		return nil, fmt.Errorf("table %.80q is the agent's to write", name)
	}
	return find("table", name, r.info.GetTables(), fullName)
}

// action looks only among a table's own.
func (r *reader) action(table *configv1.Table, name string) (*configv1.Action, error) {
	var own []*configv1.Action
	for _, action := range r.info.GetActions() {
		if slices.ContainsFunc(table.GetActionRefs(), func(ref *configv1.ActionRef) bool { return ref.GetId() == action.GetPreamble().GetId() }) {
			own = append(own, action)
		}
	}
	action, err := find("action", name, own, fullName)
	if err != nil {
		err = fmt.Errorf("table %s: %w", fullName(table), err)
	}
	return action, err
}

// call gives an action its values, which are in the order of its parameters.
func call(action *configv1.Action, values []string) (*p4v1.TableAction, error) {
	if len(values) != len(action.GetParams()) {
		return nil, fmt.Errorf("action %s takes %d parameters, not %d", fullName(action), len(action.GetParams()), len(values))
	}
	called := &p4v1.Action{ActionId: action.GetPreamble().GetId()}
	for i, param := range action.GetParams() {
		v, err := value(values[i], param.GetBitwidth())
		if err != nil {
			return nil, fmt.Errorf("%s: %w", param.GetName(), err)
		}
		called.Params = append(called.Params, &p4v1.Action_Param{ParamId: param.GetId(), Value: encode(v, param.GetBitwidth())})
	}
	return &p4v1.TableAction{Type: &p4v1.TableAction_Action{Action: called}}, nil
}

// prioritised reports whether a table's entries can overlap.
func prioritised(table *configv1.Table) bool {
	return slices.ContainsFunc(table.GetMatchFields(), func(f *configv1.MatchField) bool {
		return f.GetMatchType() != configv1.MatchField_EXACT && f.GetMatchType() != configv1.MatchField_LPM
	})
}

const maxPriority = math.MaxInt32

// paired names the second value of each kind of match that has one.
var paired = map[configv1.MatchField_MatchType]string{
	configv1.MatchField_LPM: "prefix length", configv1.MatchField_TERNARY: "mask", configv1.MatchField_RANGE: "highest value",
}

// addMatch gives e a field, whose second value is as paired says. One that matches anything is left out, as P4Runtime demands.
func addMatch(e *p4v1.TableEntry, field *configv1.MatchField, first, second string) error {
	bits, kind := field.GetBitwidth(), field.GetMatchType()
	a, err := value(first, bits)
	b := new(big.Int)
	switch {
	case err != nil:
	case kind == configv1.MatchField_LPM:
		var length uint32
		length, err = whole(second, 0, uint32(bits))
		b.Lsh(ones(int32(length)), uint(bits)-uint(length))
	case paired[kind] != "":
		b, err = value(second, bits)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", field.GetName(), err)
	}
	match := &p4v1.FieldMatch{FieldId: field.GetId()}
	switch kind {
	case configv1.MatchField_EXACT:
		match.FieldMatchType = &p4v1.FieldMatch_Exact_{Exact: &p4v1.FieldMatch_Exact{Value: encode(a, bits)}}
	case configv1.MatchField_OPTIONAL:
		match.FieldMatchType = &p4v1.FieldMatch_Optional_{Optional: &p4v1.FieldMatch_Optional{Value: encode(a, bits)}}
	case configv1.MatchField_LPM:
		if b.Sign() == 0 {
			return nil
		}
		match.FieldMatchType = &p4v1.FieldMatch_Lpm{Lpm: &p4v1.FieldMatch_LPM{Value: encode(a.And(a, b), bits), PrefixLen: bits - int32(b.TrailingZeroBits())}}
	case configv1.MatchField_TERNARY:
		if b.Sign() == 0 {
			return nil
		}
		match.FieldMatchType = &p4v1.FieldMatch_Ternary_{Ternary: &p4v1.FieldMatch_Ternary{Value: encode(a.And(a, b), bits), Mask: encode(b, bits)}}
	case configv1.MatchField_RANGE:
		if a.Cmp(b) > 0 {
			return fmt.Errorf("%s: the range from %v to %v is empty", field.GetName(), a, b)
		} else if a.Sign() == 0 && b.Cmp(ones(bits)) == 0 {
			return nil
		}
		match.FieldMatchType = &p4v1.FieldMatch_Range_{Range: &p4v1.FieldMatch_Range{Low: encode(a, bits), High: encode(b, bits)}}
	default:
		return fmt.Errorf("%s: BMv2 has no match of its kind", field.GetName())
	}
	e.Match = append(e.Match, match)
	return nil
}
