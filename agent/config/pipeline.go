package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/queue"
)

// Pipeline names what the agent may use in a pipeline that is not p4cert's.
// Names are P4Info's, in full or by alias.
type Pipeline struct {
	Pos Position
	// Meter is an indirect byte meter whose red packets the pipeline drops.
	// With Weights, it enforces envelopes and ShedMeter, if any, follows it.
	Meter, ShedMeter string
	// Offered, Admitted and Shed are indirect byte counters. Each may be empty.
	Offered, Admitted, Shed string
	// A queue's cell in every meter and counter is
	// Base + PortStride·port + ClassStride·ClassIDs[class].
	Base, PortStride, ClassStride int64
	// ClassIDs are the pipeline's numbers for the classes, in order.
	ClassIDs []int
	// Weights is nil where the pipeline offers meters only.
	Weights *WeightTable
}

// WeightTable is a table whose entries the switch's scheduler obeys.
type WeightTable struct {
	Table, Action string
	// PortKey and ClassKey are its two exact keys. Weight and Ceiling are the
	// action's parameters; without a Ceiling, any queue may fill its port.
	PortKey, ClassKey, Weight, Ceiling string
	// Unit is the rate that one step of either parameter stands for.
	Unit float64
}

// Cell returns a queue's index in the meters and counters.
func (p *Pipeline) Cell(id queue.ID) int64 {
	return p.Base + p.PortStride*int64(id.Port) + p.ClassStride*int64(p.ClassIDs[id.Class])
}

func (p *parser) readPipeline(s *Switch, n *yaml.Node, what string) {
	pipeline := &Pipeline{Pos: p.at(n.Line)}
	s.Pipeline = pipeline
	for class := range p.classes {
		pipeline.ClassIDs = append(pipeline.ClassIDs, class)
	}
	var index [3]int64
	var counters, weights *yaml.Node
	given := p.object(n, what, keys{
		"meter":      scalar(&pipeline.Meter, shortText),
		"shed_meter": scalar(&pipeline.ShedMeter, shortText),
		"index":      scalar(&index, parseIndex),
		"class_ids":  perClass(p, &pipeline.ClassIDs, integerIn(0, math.MaxInt32)),
		"counters":   deferred(&counters),
		"weights":    deferred(&weights),
	})
	p.require(n, what, given, "meter", "index")
	pipeline.Base, pipeline.PortStride, pipeline.ClassStride = index[0], index[1], index[2]
	p.object(counters, what+": counters", keys{
		"offered":  scalar(&pipeline.Offered, shortText),
		"admitted": scalar(&pipeline.Admitted, shortText),
		"shed":     scalar(&pipeline.Shed, shortText),
	})
	if weights != nil {
		pipeline.Weights = p.readWeightTable(weights, what+": weights")
	} else if given.has("shed_meter") {
		p.fail(given["shed_meter"], "%s: shed_meter goes with weights; with meters only, the one meter sheds too", what)
	}
}

func (p *parser) readWeightTable(n *yaml.Node, what string) *WeightTable {
	w := &WeightTable{}
	given := p.object(n, what, keys{
		"table":     scalar(&w.Table, shortText),
		"action":    scalar(&w.Action, shortText),
		"port_key":  scalar(&w.PortKey, shortText),
		"class_key": scalar(&w.ClassKey, shortText),
		"weight":    scalar(&w.Weight, shortText),
		"ceiling":   scalar(&w.Ceiling, shortText),
		"unit":      scalar(&w.Unit, portRate),
	})
	p.require(n, what, given, "table", "action", "port_key", "class_key", "weight", "unit")
	if math.Mod(w.Unit, queue.RateStep) != 0 {
		p.fail(given["unit"], "%s: unit must be a multiple of %s", what, units.FormatRate(queue.RateStep))
	}
	return w
}

// perClass stores a distinct value for every class, written as {class: value}.
func perClass[T comparable](p *parser, dst *[]T, parse func(string) (T, error)) setter {
	return func(n *yaml.Node) error {
		if n.Kind != yaml.MappingNode {
			return errors.New("expected a value for each class, like {voice: 1, bulk: 0}")
		}
		values, owners := make([]T, len(p.classes)), map[T]string{}
		for _, e := range p.entries(n, "") {
			class, err := p.top.Class(e.key)
			if err != nil {
				return err
			}
			if err := scalar(&values[class], parse)(e.value); err != nil {
				return fmt.Errorf("%s: %w", e.key, err)
			}
			if other, taken := owners[values[class]]; taken {
				return fmt.Errorf("%s and %s are both %v", other, e.key, values[class])
			}
			owners[values[class]] = e.key
		}
		for class, c := range p.classes {
			if owners[values[class]] != c.Name {
				return fmt.Errorf("class %s is left out", c.Name)
			}
		}
		*dst = values
		return nil
	}
}

// parseIndex reads a sum such as "port*8 + class - 8", and returns its constant
// and its multiples of port and of class.
func parseIndex(s string) (sum [3]int64, err error) {
	bad := fmt.Errorf("%.40q is not a sum of numbers, port and class, like \"port*8 + class\"", s)
	if len(s) > 200 {
		return sum, bad
	}
	for term := range strings.SplitSeq(strings.ReplaceAll(strings.ToLower(s), "-", "+-1*"), "+") {
		if term == "" && s != "" && s[0] == '-' {
			continue
		}
		factor, variable := int64(1), 0
		for word := range strings.SplitSeq(term, "*") {
			word = strings.TrimSpace(word)
			if v := map[string]int{"port": 1, "class": 2}[word]; v != 0 && variable == 0 {
				variable = v
				continue
			}
			n, err := strconv.ParseInt(word, 10, 32)
			if factor *= n; err != nil || factor > math.MaxInt32 || factor < math.MinInt32 {
				return sum, bad
			}
		}
		sum[variable] += factor
	}
	return sum, nil
}

// checkPipelines runs once the ports are known.
func (p *parser) checkPipelines() {
	for _, s := range p.top.Switches {
		if s.Pipeline == nil || p.failures > 0 {
			continue
		}
		if p.top.Contracts != nil {
			p.fail(s.Pipeline.Pos.Line, "switch %s: contracts need p4cert's own pipeline in every switch, to tell neighbours' traffic from hosts'", s.Name)
		}
		owners := map[int64]string{}
		for _, port := range s.Certified() {
			if s.Policing() && len(port.Limits) > 0 {
				p.fail(s.Pipeline.Pos.Line, "switch %s: limits bound weights, but port %d has meters only", s.Name, port.Number)
			}
			for class := range port.Classes {
				c := &port.Classes[class]
				name, cell := fmt.Sprintf("%s on port %d", c.Name, port.Number), s.Pipeline.Cell(queue.ID{Port: port.Number, Class: class})
				if other, taken := owners[cell]; taken {
					p.fail(s.Pipeline.Pos.Line, "switch %s: pipeline: %s and %s both have index %d; "+
						"a meter that doesn't tell ports apart can serve only one link with a rate", s.Name, other, name, cell)
				} else if cell < 0 {
					p.fail(s.Pipeline.Pos.Line, "switch %s: pipeline: %s has the negative index %d", s.Name, name, cell)
				}
				owners[cell] = name
				if lack := s.Pipeline.lacks(c); lack != "" {
					p.fail(c.Pos.Line, "class %s on switch %s: %s", c.Name, s.Name, lack)
				}
			}
		}
	}
}

// lacks says why the pipeline can't do what a class asks, if it can't.
func (p *Pipeline) lacks(c *Class) string {
	switch {
	case c.ECN:
		return "only p4cert's own pipeline is known to mark ECN; remove ecn"
	case p.Weights == nil && c.Envelope.Kind != TokenBucket:
		return "with meters only, an envelope must be a rate and a burst"
	case p.Weights == nil:
	case c.Shed > 0 && p.ShedMeter == "":
		return "shedding needs the pipeline's shed_meter; name one, or remove shed"
	case p.Weights.Ceiling == "" && (c.FlaggedCap < 1 || !c.Borrow):
		return "cap, flagged_cap and \"borrow: false\" need a ceiling among the pipeline's weights"
	}
	return ""
}
