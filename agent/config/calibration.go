package config

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/textfile"
	"github.com/p4cert/p4cert/internal/format/units"
)

// CalibrationVersion is the version of the calibration file's format.
const CalibrationVersion = 1

// Measurement is how well a target's scheduler tracked its weights at one
// rate and tick.
type Measurement struct {
	Target           Target
	Rate             float64
	Tick             time.Duration
	MaxPacket        int
	Kappa, Allowance float64
}

// Matches reports whether two measurements were made under the same conditions.
func (m Measurement) Matches(other Measurement) bool {
	return m.Target == other.Target && math.Abs(m.Rate-other.Rate) < 1 && m.Tick == other.Tick && m.MaxPacket == other.MaxPacket
}

// LoadCalibration reads a file that "p4cert calibrate" wrote.
func LoadCalibration(path string) ([]Measurement, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	r := &report{file: path}
	var all []Measurement
	if root := r.mapping(text, "calibration", "version and measurements"); root != nil {
		all = r.readCalibration(root)
	}
	if err := r.err(); err != nil {
		return nil, err
	}
	return all, nil
}

func (r *report) readCalibration(root *yaml.Node) (all []Measurement) {
	if !r.hasVersion(root, CalibrationVersion) {
		return nil
	}
	var section *yaml.Node
	r.require(root, "a calibration", r.object(root, "", keys{"version": ignored, "measurements": deferred(&section)}), "version", "measurements")
	const most = 1000
	for _, n := range r.items(section, "measurements") {
		if len(all) == most {
			r.fail(n.Line, "too many measurements; the limit is %d", most)
			break
		}
		m := Measurement{MaxPacket: defaultFrame}
		before := r.failures
		given := r.object(n, "measurement", keys{
			"target":     scalar(&m.Target, oneOf(Embedded, BMv2HTB)),
			"rate":       scalar(&m.Rate, portRate),
			"tick":       scalar(&m.Tick, positive(units.ParseDuration)),
			"max_packet": scalar(&m.MaxPacket, frameSize(maxFrame)),
			"kappa":      scalar(&m.Kappa, positive(fraction)),
			"allowance":  scalar(&m.Allowance, positive(units.ParseSize)),
		})
		r.require(n, "a measurement", given, "target", "rate", "tick", "kappa", "allowance")
		if r.failures == before && slices.ContainsFunc(all, m.Matches) {
			r.fail(n.Line, "measurement: an earlier one has the same target, rate, tick and max_packet")
		}
		all = append(all, m)
	}
	return all
}

// calibrate gives each certified port its measurements from the file that n
// names. Every port of a target that can be measured must find one.
func (p *parser) calibrate(n *yaml.Node) {
	var path string
	var all []Measurement
	err := scalar(&path, p.path)(n)
	if err == nil {
		all, err = LoadCalibration(path)
	}
	if err != nil {
		p.fail(n.Line, "calibration: %v", err)
		return
	}
	for _, s := range p.top.Switches {
		for _, port := range s.Certified() {
			for _, m := range all {
				if m.Matches(Measurement{Target: m.Target, Rate: port.Rate, Tick: p.top.Tick, MaxPacket: p.top.MaxPacket}) {
					port.Measurements = append(port.Measurements, m)
				}
			}
			if _, found := port.Measured(s.Target); !found && (s.Target == Embedded || s.Target == BMv2HTB) {
				p.fail(n.Line, "calibration: the file has nothing for target %s at %s; add it with: p4cert calibrate --target %s --rate %s --tick %v --max-packet %d --output %s",
					s.Target, units.FormatRate(port.Rate), s.Target, exactRate(port.Rate), p.top.Tick, p.top.MaxPacket, path)
			}
		}
	}
}

// exactRate spells a rate so that it reads back unchanged.
func exactRate(rate float64) string {
	short := strings.ReplaceAll(units.FormatRate(rate), " ", "")
	if read, err := units.ParseRate(short); err == nil && read == rate {
		return short
	}
	return fmt.Sprintf("%.0fbit/s", 8*rate)
}

// String gives the measurement as an entry of a calibration file.
func (m Measurement) String() string {
	return fmt.Sprintf("{target: %s, rate: %s, tick: %v, max_packet: %d, kappa: %g, allowance: %.0fB}",
		m.Target, exactRate(m.Rate), m.Tick, m.MaxPacket, m.Kappa, math.Ceil(m.Allowance))
}

// Measured returns what the calibration file says of the port under a target.
func (p *Port) Measured(target Target) (Measurement, bool) {
	for _, m := range p.Measurements {
		if m.Target == target {
			return m, true
		}
	}
	return Measurement{}, false
}
