package config

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/telemetry"
)

// readGNMIProfile reads a profile's name, or keys that adjust or replace one.
func (p *parser) readGNMIProfile(s *Switch, n *yaml.Node, what string) {
	profile := &telemetry.GNMIProfile{}
	s.GNMIProfile = profile
	named := scalar(profile, func(text string) (telemetry.GNMIProfile, error) {
		name, err := oneOf(telemetry.GNMIProfileNames()...)(text)
		found, _ := telemetry.NamedGNMIProfile(name)
		return found, err
	})
	if n.Kind != yaml.MappingNode {
		if err := named(n); err != nil {
			p.fail(n.Line, "%s: %v", what, err)
		}
		return
	}
	before := p.failures
	for _, e := range p.entries(n, what) { // The base comes first, wherever it is written.
		if _, err := oneOf("base")(e.key); err == nil {
			if err := named(e.value); err != nil {
				p.fail(e.line, "%s: base: %v", what, err)
			}
		}
	}
	given := p.object(n, what, keys{
		"base":          ignored,
		"target":        scalar(&profile.Target, shortText),
		"origin":        scalar(&profile.Origin, shortText),
		"encoding":      scalar(&profile.Encoding, oneOf("json", "json_ietf", "proto")),
		"queue":         scalar(&profile.Queue, shortText),
		"subscribe":     scalar(&profile.Subscribe, shortText),
		"queue_names":   perClass(p, &profile.QueueNames, shortText),
		"depth":         p.leaf(&profile.Depth, what+": depth"),
		"sent":          p.leaf(&profile.Sent, what+": sent"),
		"dropped":       p.leaf(&profile.Dropped, what+": dropped"),
		"min_interval":  scalar(&profile.MinInterval, units.ParseDuration),
		"interval_unit": scalar(&profile.IntervalUnit, units.ParseDuration),
		"lag":           scalar(&profile.Lag, units.ParseDuration),
	})
	if given.has("queue") && !given.has("subscribe") {
		profile.Subscribe = ""
	}
	if !given.has("base") {
		p.require(n, what, given, "queue", "depth", "sent")
	}
	if err := profile.Check(); err != nil && p.failures == before {
		p.fail(n.Line, "%s: %v", what, err)
	}
}

// leaf reads a path, or a path and a unit.
func (p *parser) leaf(dst *telemetry.GNMILeaf, what string) setter {
	return func(n *yaml.Node) error {
		*dst = telemetry.GNMILeaf{}
		if n.Kind != yaml.MappingNode {
			return scalar(&dst.Path, shortText)(n)
		}
		p.require(n, what, p.object(n, what, keys{"path": scalar(&dst.Path, shortText), "unit": scalar(&dst.Unit, unitSize)}), "path")
		return nil
	}
}

func unitSize(s string) (uint64, error) {
	size, err := units.ParseSize(s)
	if err == nil && (size < 1 || size > 1<<20 || size != math.Trunc(size)) {
		err = fmt.Errorf("%.40q is not a whole number of bytes from 1 B to 1 MiB", s)
	}
	return uint64(size), err
}

// bitField reads a decimal or 0x number of at most so many bits.
func bitField[T uint8 | uint16 | uint32 | uint64](bits int) func(string) (T, error) {
	return func(s string) (T, error) {
		v, err := strconv.ParseUint(s, 10, bits)
		if len(s) > 2 && (s[:2] == "0x" || s[:2] == "0X") {
			v, err = strconv.ParseUint(s[2:], 16, bits)
		}
		if err != nil {
			return 0, fmt.Errorf("%.40q is not a whole number of at most %d bits", s, bits)
		}
		return T(v), nil
	}
}

func (p *parser) readINTFormat(s *Switch, n *yaml.Node, what string) {
	f := &telemetry.INTOptions{Node: uint32(s.ID)}
	s.INTFormat = f
	given := p.object(n, what, keys{
		"node":         scalar(&f.Node, bitField[uint32](32)),
		"queue_ids":    perClass(p, &f.QueueIDs, bitField[uint8](8)),
		"depth_unit":   scalar(&f.DepthUnit, unitSize),
		"time_unit":    scalar(&f.TimeUnit, positive(units.ParseDuration)),
		"transit":      scalar(&f.Transit, positive(units.ParseDuration)),
		"undated_age":  scalar(&f.UndatedAge, units.ParseDuration),
		"udp_port":     scalar(&f.Marking.UDPPort, bitField[uint16](16)),
		"dscp":         scalar(&f.Marking.DSCP, parseDSCP),
		"dscp_mask":    scalar(&f.Marking.DSCPMask, bitField[uint8](6)),
		"probe_marker": scalar(&f.Marking.ProbeMarker, bitField[uint64](64)),
	})
	p.require(n, what, given, "depth_unit")
	if given.has("dscp") && !given.has("dscp_mask") {
		f.Marking.DSCPMask = 0x3F
	}
}

// checkDepthSources refuses telemetry that can't bound a backlog each tick.
func (p *parser) checkDepthSources(s *Switch, given keyLines, fail func(key, format string, args ...any)) {
	tick, usesGNMI := p.top.Tick, slices.Contains(s.Telemetry, GNMI)
	if s.Target == Other {
		switch {
		case slices.Contains(s.Telemetry, INT) && (s.INTFormat == nil || s.INT == ""):
			fail("telemetry", "another pipeline's reports need int, the address that they are sent to, and int_format")
		case !usesGNMI:
			fail("telemetry", "another pipeline's reports don't say what a queue has sent, so its weights can't be verified; add gnmi")
		}
	}
	if s.SampleInterval > tick && (s.Target == Other || s.GNMIProfile != nil) {
		fail("sample_interval", "a sample every %s is too slow for the tick of %s", units.FormatDuration(s.SampleInterval), units.FormatDuration(tick))
	}
	if s.GNMIProfile == nil {
		return
	}
	shortest := s.GNMIProfile.ShortestInterval()
	var err error
	switch {
	case !usesGNMI:
		err = errors.New("the switch's telemetry doesn't include gnmi")
	case !s.GNMIProfile.Fields().Has(telemetry.Depth):
		err = errors.New("it has no current depth, without which no backlog can be bounded; add the vendor's leaf, like {base: openconfig, depth: PATH}")
	case !s.GNMIProfile.Fields().Has(telemetry.Sent):
		err = errors.New("it has no count of bytes sent, without which weights can't be verified")
	case shortest > tick:
		err = fmt.Errorf("the server gives a new reading every %s at best, too slow for the tick of %s; lengthen the tick, "+
			"or state the server's own min_interval and lag", units.FormatDuration(shortest), units.FormatDuration(tick))
	case shortest > s.SampleInterval && given.has("sample_interval"):
		err = fmt.Errorf("the server gives a new reading every %s at best, but sample_interval is shorter", units.FormatDuration(shortest))
	default:
		s.SampleInterval = max(s.SampleInterval, shortest)
	}
	if err != nil {
		fail("gnmi_profile", "gnmi_profile: %v", err)
	}
}
