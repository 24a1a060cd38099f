package config

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
)

// depthSources lists what can see each target's queues, the default first.
var depthSources = map[Target][]TelemetryKind{
	Embedded: {GNMI, INT},
	BMv2:     {Probes, INT},
	BMv2HTB:  {GNMI},
	Other:    {GNMI, INT},
	Tofino:   {GNMI},
	Tofino2:  {GNMI},
}

// both stands in a file for the two sources of a target that has two.
const both TelemetryKind = "both"

// Retarget changes the switch's target, and its telemetry to that target's default.
func (s *Switch) Retarget(target Target) {
	s.Target, s.Telemetry = target, nil
	if sources := depthSources[target]; len(sources) > 0 {
		s.Telemetry = []TelemetryKind{sources[0]}
	}
}

func (p *parser) readSwitches(section *yaml.Node) {
	before := p.failures
	for _, e := range p.entries(section, "switches") {
		if len(p.switches) == maxSwitches {
			p.fail(e.line, "too many switches; the limit is %d", maxSwitches)
			return
		}
		if err := p.claimName(e.key); err != nil {
			p.fail(e.line, "switch %v", err)
			continue
		}
		s := p.readSwitch(e)
		p.switches[s.Name] = s
		p.top.Switches = append(p.top.Switches, s)
	}
	if len(p.switches) == 0 && p.failures == before {
		p.fail(section.Line, "switches: a topology needs at least one switch")
	}
}

// claimName reserves the name of a new switch or host.
func (p *parser) claimName(name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	if other, taken := p.nodes[strings.ToLower(name)]; taken {
		return fmt.Errorf("%s differs from %s only in letter case", name, other)
	}
	p.nodes[strings.ToLower(name)] = name
	return nil
}

func (p *parser) readSwitch(e entry) *Switch {
	tick, what := p.top.Tick, "switch "+e.key
	s := &Switch{
		Name: e.key, Pos: p.at(e.line), ID: len(p.top.Switches) + 1, Target: Embedded, DeviceID: 1,
		SampleInterval: tick / 2, WriteDeadline: tick / 2, Silence: 3 * tick,
	}
	var (
		adapter bool
		sources []TelemetryKind
	)
	before := p.failures
	given := p.object(e.value, what, p.withDeployment(s, keys{
		"target":          scalar(&s.Target, oneOf(Embedded, BMv2, BMv2HTB, Tofino, Tofino2, Other)),
		"adapter":         scalar(&adapter, boolean),
		"device_id":       scalar(&s.DeviceID, unsigned),
		"p4runtime":       scalar(&s.P4Runtime, address),
		"gnmi":            scalar(&s.GNMI, address),
		"peer":            scalar(&s.Peer, address),
		"int":             scalar(&s.INT, address),
		"operator":        scalar(&s.Operator, address),
		"http":            scalar(&s.HTTP, address),
		"telemetry":       list(&sources, oneOf(GNMI, INT, Probes, both)),
		"sample_interval": scalar(&s.SampleInterval, durationIn(time.Microsecond, time.Hour)),
		"write_deadline":  scalar(&s.WriteDeadline, positive(units.ParseDuration)),
		"silence":         scalar(&s.Silence, durationIn(time.Microsecond, time.Hour)),
	}))
	if p.failures > before {
		return s
	}

	switch {
	case !given.has("adapter"):
		if s.Target == BMv2 && s.GNMI != "" { // BMv2 itself serves no gNMI
			s.Target = BMv2HTB
		}
	case s.Target.IsTofino():
		if !adapter {
			p.fail(given["adapter"], "%s: target %s needs the adapter", what, s.Target)
		}
	case adapter && s.Target == Embedded && given.has("target"):
		p.fail(given["adapter"], "%s: the embedded switch takes no adapter; use \"target: bmv2\"", what)
	case adapter:
		s.Target = BMv2HTB
	case s.Target == BMv2HTB:
		p.fail(given["adapter"], "%s: target bmv2-htb needs the adapter; use \"target: bmv2\"", what)
	}
	s.Retarget(s.Target)
	if given.has("telemetry") {
		s.Telemetry = sources
		if len(sources) == 1 && sources[0] == both && len(depthSources[s.Target]) == 2 {
			s.Telemetry = slices.Clone(depthSources[s.Target])
		}
		p.checkTelemetry(s, given["telemetry"])
	}
	p.checkDeployment(s, given)
	if s.WriteDeadline > tick {
		p.fail(given["write_deadline"], "%s: write_deadline must lie within the tick of %s", what, units.FormatDuration(tick))
	}
	if s.Silence <= tick {
		p.fail(given["silence"], "%s: silence must be longer than the tick of %s, or it would pass between writes", what, units.FormatDuration(tick))
	}
	return s
}

func (p *parser) checkTelemetry(s *Switch, line int) {
	var usable []string
	for _, source := range depthSources[s.Target] {
		usable = append(usable, string(source))
	}
	choice := strings.Join(usable, " or ")
	if len(s.Telemetry) == 0 {
		p.fail(line, "switch %s: telemetry is empty; use %s", s.Name, choice)
	}
	for _, source := range s.Telemetry {
		if !slices.Contains(usable, string(source)) {
			p.fail(line, "switch %s: telemetry %s cannot see the queues of target %s; use %s", s.Name, source, s.Target, choice)
		}
	}
}
