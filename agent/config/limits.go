package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// maxLimits is the most limits that may apply to one port.
const maxLimits = 16

// Limit bounds a weighted sum of the rates that classes are given. Each bound
// is zero where the file gives none.
type Limit struct {
	// Number is the limit's position in the file's list, from 1.
	Number int
	Pos    Position
	// Of holds each class's factor in the sum.
	Of       []float64
	Min, Max float64
	// MinRatio and MaxRatio bound the sum as multiples of another, whose
	// factors are To.
	MinRatio, MaxRatio float64
	To                 []float64
	// Shared says that the sum runs over all the ports of the switch that have
	// this Number among their limits. It then has only a Max.
	Shared bool
}

func (p *parser) readLimits(section *yaml.Node) {
	for i, n := range p.items(section, "limits") {
		if !p.full() {
			p.readLimit(n, i+1)
		}
	}
}

func (p *parser) readLimit(n *yaml.Node, position int) {
	limit := Limit{Number: position, Pos: p.at(n.Line), Of: slices.Repeat([]float64{1}, len(p.top.Classes))}
	var (
		least, most portion
		ends        []Endpoint
	)
	before := p.failures
	given := p.object(n, "limit", keys{
		"classes":   p.factors(&limit.Of),
		"ports":     list(&ends, p.certifiedPort),
		"min":       scalar(&least, positivePortion),
		"max":       scalar(&most, positivePortion),
		"min_ratio": scalar(&limit.MinRatio, positive(number)),
		"max_ratio": scalar(&limit.MaxRatio, positive(number)),
		"to":        p.factors(&limit.To),
	})
	if p.failures > before {
		return
	}
	limit.Shared = len(ends) > 1
	switch ratio := given.has("min_ratio") || given.has("max_ratio"); {
	case !ratio && !given.has("min") && !given.has("max"):
		p.fail(n.Line, "a limit needs max, min, max_ratio or min_ratio")
	case ratio != given.has("to"):
		p.fail(n.Line, "limit: a ratio and \"to\" go together, like {classes: a, max_ratio: 2, to: b}")
	case given.has("ports") && len(ends) == 0:
		p.fail(given["ports"], "limit: ports: the list is empty; leave it out to mean every port")
	case limit.Shared && (ratio || given.has("min")):
		p.fail(given["ports"], "limit: ports can share only a max; write any other bound once for each port")
	case slices.ContainsFunc(ends, func(e Endpoint) bool { return e.Node != ends[0].Node }):
		p.fail(given["ports"], "limit: ports that share a limit must be on one switch")
	case len(ends) > 0:
		var ports []*Port
		for _, end := range ends {
			ports = append(ports, p.switches[end.Node].Port(end.Port))
		}
		p.addLimit(limit, least, most, ports...)
	default:
		for _, s := range p.top.Switches {
			for _, port := range s.Certified() {
				p.addLimit(limit, least, most, port)
			}
		}
	}
}

// addLimit gives ports a limit whose shares are of their rates together.
func (p *parser) addLimit(limit Limit, least, most portion, ports ...*Port) {
	var rate float64
	for _, port := range ports {
		rate += port.Rate
	}
	limit.Min, limit.Max = least.at(rate), most.at(rate)
	if limit.Max > 0 && limit.Min > limit.Max || limit.MaxRatio > 0 && limit.MinRatio > limit.MaxRatio {
		p.fail(limit.Pos.Line, "limit: its lower bound is above its upper bound")
	}
	for _, port := range ports {
		if len(port.Limits) == maxLimits {
			p.fail(limit.Pos.Line, "limit: a port may have at most %d limits", maxLimits)
			return
		}
		port.Limits = append(port.Limits, limit)
	}
}

// at returns the portion as a rate, given the whole.
func (p portion) at(whole float64) float64 {
	if p.isRate {
		return p.value
	}
	return p.value * whole
}

// factors stores a factor for each class, from a name, a list of names, or
// names with their factors.
func (p *parser) factors(dst *[]float64) setter {
	return func(n *yaml.Node) error {
		factors := make([]float64, len(p.top.Classes))
		*dst = factors
		if n.Kind == yaml.MappingNode {
			for _, e := range p.entries(n, "limit") {
				class, err := p.top.Class(e.key)
				if err != nil {
					return err
				}
				if err := scalar(&factors[class], positive(number))(e.value); err != nil {
					return fmt.Errorf("%s: %w", e.key, err)
				}
			}
		} else {
			var classes []int
			if err := list(&classes, p.top.Class)(n); err != nil {
				return err
			}
			for _, class := range classes {
				factors[class] = 1
			}
		}
		if !slices.ContainsFunc(factors, func(x float64) bool { return x > 0 }) {
			return errors.New("names no class")
		}
		return nil
	}
}

func (p *parser) certifiedPort(s string) (Endpoint, error) {
	if !strings.Contains(s, ":") {
		return Endpoint{}, fmt.Errorf("%.40q is not a switch's port, like \"%s:1\"", s, p.top.Switches[0].Name)
	}
	end, err := p.endpoint(s)
	if err != nil {
		return end, err
	}
	if port := p.switches[end.Node].Port(end.Port); port == nil || port.Rate == 0 {
		return end, fmt.Errorf("%s is not the start of a link with a rate", end)
	}
	return end, nil
}
