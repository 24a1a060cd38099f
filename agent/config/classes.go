package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/queue"
)

// classSpec is a class as written, before a port's rate turns its portions
// into shares. A link overrides it by reading more keys into a copy.
type classSpec struct {
	Class
	floor, limit, flaggedLimit, driftMargin portion
	envelope                                envelopeSpec
	// match has the entries, which are read once the hosts are known.
	match    []*yaml.Node
	dscpLine int
}

// promiseKeys are the keys that a link may override.
func (p *parser) promiseKeys(c *classSpec) keys {
	return keys{
		"preset":          scalar(&c.Preset, oneOf(PresetDefault, PresetLatency, PresetThroughput)),
		"max_backlog":     scalar(&c.MaxBacklog, positive(units.ParseSize)),
		"max_delay":       scalar(&c.MaxDelay, positive(units.ParseDuration)),
		"drift_threshold": scalar(&c.DriftThreshold, positive(units.ParseShare)),
		"drift_margin":    scalar(&c.driftMargin, positivePortion),
		"floor":           scalar(&c.floor, parsePortion),
		"cap":             scalar(&c.limit, parsePortion),
		"flagged_cap":     scalar(&c.flaggedLimit, parsePortion),
		"shed":            scalar(&c.Shed, units.ParseShare),
		"priority":        scalar(&c.Priority, boolean),
		"borrow":          scalar(&c.Borrow, boolean),
		"ecn":             scalar(&c.ECN, boolean),
		"weight":          scalar(&c.Weight, positive(number)),
		"share":           scalar(&c.Share, number),
		"envelope":        p.envelope(&c.envelope, "envelope of "+c.Name),
		"remark":          p.remark(&c.Remark),
	}
}

func (p *parser) remark(dst **Remark) setter {
	return func(n *yaml.Node) error {
		return scalar(dst, func(s string) (*Remark, error) {
			if strings.EqualFold(s, "none") {
				return nil, nil
			}
			code, err := parseDSCP(s)
			return &Remark{Pos: p.at(n.Line), DSCP: code}, err
		})(n)
	}
}

func positivePortion(s string) (portion, error) {
	v, err := parsePortion(s)
	if err == nil && v.value == 0 {
		err = errors.New("must be more than zero")
	}
	return v, err
}

// on returns the class for a port of the given rate, or with 0 for no port.
func (c classSpec) on(rate float64) Class {
	class := c.Class
	class.Floor = c.floor.of(rate, 0)
	class.Cap = min(1, c.limit.of(rate, 1))
	class.FlaggedCap = min(class.Cap, c.flaggedLimit.of(rate, 1))
	class.DriftMargin = c.driftMargin.of(rate, 0)
	class.Envelope = c.envelope.value()
	return class
}

func (p *parser) readClasses(section *yaml.Node) {
	before := p.failures
	var given []keyLines
	for _, e := range p.entries(section, "classes") {
		if len(p.classes) == queue.MaxClasses {
			p.fail(e.line, "too many classes; a port has %d queues", queue.MaxClasses)
			break
		}
		if err := checkName(e.key); err != nil {
			p.fail(e.line, "class %v", err)
			continue
		}
		if i := slices.IndexFunc(p.classes, func(c classSpec) bool { return strings.EqualFold(c.Name, e.key) }); i >= 0 {
			p.fail(e.line, "class %s differs from %s only in letter case", e.key, p.classes[i].Name)
		}
		c := classSpec{
			Class:        Class{Name: e.key, Pos: p.at(e.line), Preset: PresetDefault, Borrow: true, Weight: 1, Share: 1},
			limit:        portion{value: 1},
			flaggedLimit: portion{value: 1},
			envelope:     newEnvelopeSpec(),
		}
		known := p.promiseKeys(&c)
		known["dscp"] = list(&c.DSCP, parseDSCP)
		known["default"] = scalar(&c.Default, boolean)
		known["match"] = func(n *yaml.Node) error {
			if c.match = oneOrMore(n); isNull(n) || len(c.match) == 0 {
				c.match = nil
				return errors.New("has no entry; give one, like {proto: udp, dst_port: 5060}")
			}
			return nil
		}
		given = append(given, p.object(e.value, "class "+c.Name, known))
		c.dscpLine = given[len(given)-1]["dscp"]
		p.checkPriority(&c, given[len(given)-1])
		p.classes = append(p.classes, c)
	}
	clean := p.failures == before
	if len(p.classes) == 0 && clean {
		p.fail(section.Line, "classes: a topology needs at least one class")
	}
	p.checkDSCPs()
	if len(p.classes) > 0 && clean {
		p.chooseDefault(given)
	}
	for _, c := range p.classes {
		p.top.Classes = append(p.top.Classes, c.on(0))
	}
}

// checkPriority refuses a priority class that could starve the rest, or be starved itself.
func (p *parser) checkPriority(c *classSpec, given keyLines) {
	line := cmp.Or(given["priority"], given["envelope"], given["shed"])
	switch e := c.envelope.value(); {
	case !c.Priority || line == 0:
	case e.Kind == Quantile:
		p.fail(line, "class %s: a priority class could starve the rest unless a meter holds it; give it an envelope, like {rate: 1Mbit, burst: 3kB}", c.Name)
	case !e.Enforce:
		p.fail(line, "class %s: a priority class could starve the rest unless a meter holds it; remove \"enforce: false\" from its envelope", c.Name)
	case c.Shed > 0:
		p.fail(line, "class %s: a priority class is never shed; remove \"shed\", or \"priority\"", c.Name)
	}
}

func (p *parser) checkDSCPs() {
	owners := map[uint8]string{}
	for _, c := range p.classes {
		for _, code := range c.DSCP {
			if owner, taken := owners[code]; taken {
				p.fail(c.dscpLine, "class %s: DSCP %d already belongs to class %s", c.Name, code, owner)
			}
			owners[code] = c.Name
		}
	}
}

// chooses reports whether the class says which packets are its own.
func (c *classSpec) chooses() bool { return len(c.DSCP) > 0 || c.match != nil }

// chooseDefault leaves exactly one default class, and none that no packet reaches.
func (p *parser) chooseDefault(given []keyLines) {
	first := slices.IndexFunc(p.classes, func(c classSpec) bool { return c.Default })
	if first < 0 {
		first = len(p.classes) - 1
		last := &p.classes[first]
		if given[first].has("default") || first > 0 && last.chooses() {
			p.fail(last.Pos.Line, "no class takes the unlisted DSCPs; give one \"default: true\"")
		}
		last.Default = true
	}
	for i, c := range p.classes {
		switch {
		case c.Default && i != first:
			p.fail(given[i]["default"], "class %s: only one class can be the default, and %s already is", c.Name, p.classes[first].Name)
		case !c.Default && !c.chooses() && (p.top.Control == nil || p.top.Control.Class != c.Name):
			p.fail(c.Pos.Line, "class %s would get no packets; give it a dscp, like \"dscp: [AF21]\", or a match", c.Name)
		}
	}
}

// classesOn returns the classes for a link's rate, with the link's overrides.
func (p *parser) classesOn(line int, rate float64, overrides *yaml.Node) []Class {
	specs := slices.Clone(p.classes)
	for _, e := range p.entries(overrides, "link: classes") {
		i, err := p.top.Class(e.key)
		if err != nil {
			p.fail(e.line, "link: %v", err)
			continue
		}
		known := p.promiseKeys(&specs[i])
		for _, key := range []string{"dscp", "match", "default"} {
			known[key] = func(*yaml.Node) error {
				return errors.New("is the same on every link; set it under the top-level classes")
			}
		}
		specs[i].Pos = p.at(e.line)
		p.checkPriority(&specs[i], p.object(e.value, "link: class "+e.key, known))
	}
	classes := make([]Class, len(specs))
	for i, spec := range specs {
		classes[i] = spec.on(rate)
		if classes[i].Floor > 1 {
			p.fail(line, "link: the floor of class %s, %s, is above the link's rate", spec.Name, units.FormatRate(spec.floor.value))
		}
		if classes[i].DriftMargin > 1 {
			p.fail(line, "link: the drift_margin of class %s, %s, is above the link's rate", spec.Name, units.FormatRate(spec.driftMargin.value))
		}
	}
	return classes
}

// dscpNames and dscpCodes are the IANA registry's code points, and BE for best effort.
var dscpNames, dscpCodes = func() ([]string, []uint8) {
	names, codes := []string{"EF", "VOICE-ADMIT", "VA", "LE", "BE", "DF"}, []uint8{46, 44, 44, 1, 0, 0}
	for class := range uint8(8) {
		names, codes = append(names, fmt.Sprintf("CS%d", class)), append(codes, class<<3)
		for drop := uint8(1); drop <= 3 && class >= 1 && class <= 4; drop++ {
			names, codes = append(names, fmt.Sprintf("AF%d%d", class, drop)), append(codes, class<<3|drop<<1)
		}
	}
	return names, codes
}()

func parseDSCP(s string) (uint8, error) {
	if i := slices.Index(dscpNames, strings.ToUpper(s)); i >= 0 {
		return dscpCodes[i], nil
	}
	digits, base := s, 10
	if hex, ok := strings.CutPrefix(strings.ToLower(s), "0x"); ok {
		digits, base = hex, 16
	}
	switch code, err := strconv.ParseInt(digits, base, 64); {
	case err != nil:
		return 0, unknown("DSCP", s, dscpNames)
	case code >= 0 && code < 64:
		return uint8(code), nil
	case code > 0 && code < 256 && code%4 == 0:
		return 0, fmt.Errorf("%.40s is not from 0 to 63; as a TOS byte it means DSCP %d", s, code/4)
	}
	return 0, fmt.Errorf("%.40s is not from 0 to 63", s)
}
