package p4rt

import (
	"errors"
	"fmt"
	"slices"

	"github.com/antoninbas/p4runtime-go-client/pkg/util/conversion"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/queue"
)

// Rule gives a class to the frames of its pattern that no earlier rule took.
// config.Topology.Rules makes them.
type Rule = classify.Rule

// Remark has a class's IP packets leave a port with a code point.
type Remark struct {
	Queue queue.ID
	DSCP  uint8
}

func (s *Setup) validateSorting() error {
	for i, r := range s.Rules {
		if err := checkID(queue.ID{Class: r.Class}); err != nil {
			return fmt.Errorf("rule %d: %w", i, err)
		}
	}
	remarked := map[queue.ID]bool{}
	for _, r := range s.Remarks {
		if err := errors.Join(checkID(r.Queue), once(remarked, r.Queue)); err != nil {
			return fmt.Errorf("the remark of %v: %w", r.Queue, err)
		}
	}
	if err := checkMeter(s.controlMeter()); err != nil {
		return fmt.Errorf("control frames: %w", err)
	}
	return nil
}

func (s *Setup) controlMeter() queue.Meter { return queue.Meter{Set: true, Limit: s.Control} }

// wantSorting adds what chooses classes and marks, beyond the code points' table.
func (b *binding) wantSorting(want entries, setup *Setup) error {
	if b.rules == nil {
		return setup.doesWithoutSorting()
	}
	if err := b.control.check(queue.ID{Port: queue.MaxPort, Class: queue.MaxClasses - 1}); err != nil {
		return err
	}
	// A class's rules share a priority, so a change to one moves no other.
	priority, seen := int32(classify.MaxRules), map[classify.Pattern]bool{}
	for i, r := range setup.Rules {
		if i > 0 && r.Class != setup.Rules[i-1].Class {
			priority--
		}
		if !seen[r.Pattern] {
			e := b.rules.entry(b.rules.ternary(r.Pattern), uint64(r.Class))
			e.Priority, seen[r.Pattern], want[b.rules] = priority, true, append(want[b.rules], e)
		}
	}
	for _, r := range setup.Remarks {
		want.add(b.remarks, b.queueMatch(b.remarks, r.Queue), uint64(r.DSCP))
	}
	for _, p := range setup.Ports {
		if p.Untrusted {
			want.add(b.trust, b.trust.exact(uint64(p.Number)))
		}
	}
	return nil
}

// doesWithoutSorting says why s can't, on a pipeline that drops all but IPv4 and knows only code points.
func (s *Setup) doesWithoutSorting() error {
	cause := s.Requires
	onlyControl := classify.Pattern{}.With(classify.Network, classify.Control)
	if cause == "" && (len(s.Remarks) > 0 || slices.ContainsFunc(s.Ports, func(p Port) bool { return p.Untrusted }) ||
		slices.ContainsFunc(s.Rules, func(r Rule) bool { return r.Pattern != onlyControl })) {
		cause = "the setup"
	}
	if cause == "" {
		return nil
	}
	return fmt.Errorf("%s needs a newer pipeline: the switch's program has no table match_class, so it carries only IPv4 and sorts it by DSCP; compile it again from this p4cert's source", cause)
}

// ternary returns the match of a pattern. A field that it doesn't read is left out, as P4Runtime requires.
func (t *table) ternary(p classify.Pattern) (match []*p4v1.FieldMatch) {
	for f := range classify.Fields {
		if value, mask := p.Value.Bytes(f), p.Mask.Bytes(f); p.Reads(f) {
			match = append(match, &p4v1.FieldMatch{FieldId: t.keys[f].GetId(), FieldMatchType: &p4v1.FieldMatch_Ternary_{Ternary: &p4v1.FieldMatch_Ternary{
				Value: conversion.ToCanonicalBytestring(value[:]), Mask: conversion.ToCanonicalBytestring(mask[:]),
			}}})
		}
	}
	return match
}

// wantControlMeters bounds control frames at every port, even one that the setup doesn't list.
func (b *binding) wantControlMeters(want map[cell]queue.Meter, setup *Setup) {
	for port := 0; port <= queue.MaxPort && b.control != nil; port++ {
		class := classify.Sort(setup.Rules, classify.Key{}.With(classify.Port, uint64(port)), setup.ClassOfDSCP[0])
		want[cell{b.control, queue.ID{Port: port, Class: class}}] = setup.controlMeter()
	}
}
