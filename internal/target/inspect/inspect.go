// Package inspect says how the agent could drive a pipeline, from its P4Info.
package inspect

import (
	"fmt"
	"slices"
	"strings"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"

	"github.com/p4cert/p4cert/internal/plan/program/guest"
)

// Result is what a pipeline offers.
type Result struct {
	Arch string `json:"arch"`
	// Usable says that the agent can drive it. Otherwise Reason says why not.
	Usable bool   `json:"usable"`
	Reason string `json:"reason,omitempty"`
	// Own says that it is p4cert's pipeline, or one with the same names.
	Own bool `json:"own"`
	// Includes says that it is a user's program that includes p4cert.p4.
	Includes bool    `json:"includes_p4cert"`
	Meters   []Array `json:"meters"`
	Counters []Array `json:"counters"`
	// WeightTables have the shape of one. P4Info can't say whether a scheduler obeys them.
	WeightTables []WeightTable `json:"weight_tables"`
	// Fragment is the switches section of a topology, if the pipeline is usable.
	Fragment string `json:"fragment,omitempty"`
}

// Array is a meter or a counter.
type Array struct {
	Name string `json:"name"`
	// Cells is zero for a direct one.
	Cells  int64  `json:"cells"`
	Usable bool   `json:"usable"`
	Reason string `json:"reason,omitempty"`
}

// WeightTable has the keys of a topology's weights.
type WeightTable struct {
	Table    string `json:"table"`
	Action   string `json:"action"`
	PortKey  string `json:"port_key"`
	ClassKey string `json:"class_key"`
	Weight   string `json:"weight"`
	Ceiling  string `json:"ceiling,omitempty"`
}

// P4Info inspects a pipeline.
func P4Info(info *configv1.P4Info) *Result {
	arch := strings.ToLower(strings.TrimSpace(info.GetPkgInfo().GetArch()))
	r := &Result{Arch: arch, Meters: []Array{}, Counters: []Array{}, WeightTables: weightTables(info)}
	for _, m := range info.GetMeters() {
		r.Meters = append(r.Meters, array(m.GetPreamble(), m.GetSize(), false, m.GetSpec().GetUnit() == configv1.MeterSpec_BYTES))
	}
	for _, m := range info.GetDirectMeters() {
		r.Meters = append(r.Meters, array(m.GetPreamble(), 0, true, m.GetSpec().GetUnit() == configv1.MeterSpec_BYTES))
	}
	countsBytes := func(s *configv1.CounterSpec) bool {
		return s.GetUnit() == configv1.CounterSpec_BYTES || s.GetUnit() == configv1.CounterSpec_BOTH
	}
	for _, c := range info.GetCounters() {
		r.Counters = append(r.Counters, array(c.GetPreamble(), c.GetSize(), false, countsBytes(c.GetSpec())))
	}
	for _, c := range info.GetDirectCounters() {
		r.Counters = append(r.Counters, array(c.GetPreamble(), 0, true, countsBytes(c.GetSpec())))
	}

	const needed = "the agent needs an indirect meter that counts bytes"
	switch r.Usable = len(usable(r.Meters)) > 0; {
	case r.Usable:
		r.Includes = guest.Is(info)
		r.Own = !r.Includes && isOwn(info)
		r.Fragment = r.fragment()
	case len(r.Meters) == 0:
		r.Reason = "it has no meter, and " + needed
	case len(r.Meters) == 1:
		r.Reason = fmt.Sprintf("its only meter, %s, %s; %s", plain(r.Meters[0].Name), r.Meters[0].Reason, needed)
	default:
		r.Reason = fmt.Sprintf("none of its %d meters fits; %s", len(r.Meters), needed)
	}
	return r
}

func array(p *configv1.Preamble, cells int64, direct, bytes bool) Array {
	var faults []string
	if direct {
		faults = append(faults, "is direct (its cells belong to a table's entries)")
	} else if cells <= 0 {
		faults = append(faults, "has no cells")
	}
	if !bytes {
		faults = append(faults, "counts packets, not bytes")
	}
	return Array{Name: p.GetName(), Cells: cells, Usable: faults == nil, Reason: strings.Join(faults, " and ")}
}

func usable(all []Array) []Array {
	return slices.DeleteFunc(slices.Clone(all), func(a Array) bool { return !a.Usable })
}

// isOwn reports whether info has the weight table and every meter of p4cert's pipeline.
func isOwn(info *configv1.P4Info) bool {
	for _, own := range []string{"ingress_meter", "contract_meter", "shed_meter"} {
		if !slices.ContainsFunc(info.GetMeters(), func(m *configv1.Meter) bool { return m.GetPreamble().GetAlias() == own }) {
			return false
		}
	}
	return slices.ContainsFunc(info.GetTables(), func(t *configv1.Table) bool { return t.GetPreamble().GetAlias() == "queue_weight" })
}

func mentions(name string, words ...string) bool {
	name = strings.ToLower(name[strings.LastIndexByte(name, '.')+1:])
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(name, word) })
}

// weightTables finds tables keyed exactly by a port and a class, whose action
// takes a weight and perhaps a ceiling. It goes by their names.
func weightTables(info *configv1.P4Info) []WeightTable {
	actions := map[uint32]*configv1.Action{}
	for _, a := range info.GetActions() {
		actions[a.GetPreamble().GetId()] = a
	}
	found := []WeightTable{}
	for _, t := range info.GetTables() {
		w := WeightTable{Table: t.GetPreamble().GetName()}
		for _, key := range t.GetMatchFields() {
			switch name := key.GetName(); {
			case key.GetMatchType() != configv1.MatchField_EXACT:
			case mentions(name, "port", "egress"):
				w.PortKey = name
			case mentions(name, "class", "queue", "qid", "tc", "prio"):
				w.ClassKey = name
			}
		}
		if len(t.GetMatchFields()) != 2 || w.PortKey == "" || w.ClassKey == "" || t.GetIsConstTable() || t.GetImplementationId() != 0 {
			continue
		}
		for _, ref := range t.GetActionRefs() {
			if w.take(actions[ref.GetId()]) && ref.GetScope() != configv1.ActionRef_DEFAULT_ONLY {
				found = append(found, w)
			}
		}
	}
	return found
}

// take fills in an action, and reports whether it looks like one that sets a weight.
func (w *WeightTable) take(a *configv1.Action) bool {
	w.Action, w.Weight, w.Ceiling = a.GetPreamble().GetName(), "", ""
	for _, p := range a.GetParams() {
		switch name := p.GetName(); {
		case w.Ceiling == "" && mentions(name, "ceil", "max", "peak", "pir"):
			w.Ceiling = name
		case w.Weight == "" && mentions(name, "weight", "rate", "min", "cir", "quantum"):
			w.Weight = name
		default:
			return false
		}
	}
	return w.Weight != ""
}
