package config

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/queue"
)

// Contracts has switches promise their neighbours what they will send. A class's
// envelope then covers only the traffic that enters the network at each port.
type Contracts struct {
	Pos Position
	// Horizon is how long a contract lasts: ten ticks unless given.
	Horizon time.Duration
	Missing MissingChoice
	Cycles  CycleChoice
}

// MissingChoice says what stands in for a contract that is absent or has expired.
type MissingChoice string

// The choices for a missing contract.
const (
	// MissingHold has nothing stand in, so the status is MISSING_ENVELOPE.
	MissingHold MissingChoice = "hold"
	// MissingLinkRate assumes that each class may fill the link.
	MissingLinkRate MissingChoice = "link_rate"
	// MissingIngressMeter polices the link at its planned envelope, and assumes that.
	MissingIngressMeter MissingChoice = "ingress_meter"
)

// CycleChoice says what becomes of a cycle that fails the small-gain test.
type CycleChoice string

// The choices for a failed cycle.
const (
	// CyclesEnlarge has its queues promise only their rate caps.
	CyclesEnlarge CycleChoice = "enlarge"
	// CyclesInvalid has them promise nothing.
	CyclesInvalid CycleChoice = "invalid"
	// CyclesLocal meters its links' traffic as if it came from hosts.
	CyclesLocal CycleChoice = "local"
)

// Inflow holds what the file assumes of the traffic that a neighbour sends to a port.
type Inflow struct {
	// ClassMap[i][j] is the most of the neighbour's class i that arrives as
	// class j. It is nil where every class stays itself.
	ClassMap [][]float64
	// Fractions is the most of a class that goes on to each queue. One that is
	// left out is derived from the routes.
	Fractions map[queue.ID]float64
}

// leastHorizon is in ticks: a contract is up to a tick old when it is used, must
// cover a whole tick more, and takes time to travel.
const leastHorizon = 3

// readContracts reads the section, which a switch's peer address implies.
func (p *parser) readContracts(section *yaml.Node) {
	c := &Contracts{Horizon: 10 * p.top.Tick, Missing: MissingHold, Cycles: CyclesEnlarge}
	if section == nil {
		if i := slices.IndexFunc(p.top.Switches, func(s *Switch) bool { return s.Peer != "" }); i >= 0 {
			c.Pos, p.top.Contracts = p.top.Switches[i].Pos, c
		}
		return
	}
	c.Pos, p.top.Contracts = p.at(section.Line), c
	var inflows *yaml.Node
	given := p.object(section, "contracts", keys{
		"horizon": scalar(&c.Horizon, durationIn(time.Microsecond, time.Hour)),
		"missing": scalar(&c.Missing, oneOf(MissingHold, MissingLinkRate, MissingIngressMeter)),
		"cycles":  scalar(&c.Cycles, oneOf(CyclesEnlarge, CyclesInvalid, CyclesLocal)),
		"inflows": deferred(&inflows),
	})
	if least := leastHorizon * p.top.Tick; c.Horizon < least {
		p.fail(given["horizon"], "contracts: horizon must be at least %d ticks (%s), or a contract would expire before it is used", leastHorizon, units.FormatDuration(least))
	}
	if c.Missing == MissingIngressMeter {
		p.refuseMeasured(given["missing"])
	}
	for _, e := range p.entries(inflows, "contracts: inflows") {
		p.readInflow(e)
	}
}

// refuseMeasured reports a class whose envelope has no rate to size a meter by.
func (p *parser) refuseMeasured(line int) {
	for _, s := range p.top.Switches {
		for _, port := range s.Ports {
			for _, class := range port.Classes {
				if class.Envelope.Kind == Quantile {
					p.fail(line, "contracts: missing: ingress_meter needs a rate for every class, but the envelope of %s is measured", class.Name)
					return
				}
			}
		}
	}
}

func (p *parser) readInflow(e entry) {
	s, port, err := p.receivingPort(e.key)
	if err != nil {
		p.fail(e.line, "contracts: inflows: %v", err)
		return
	}
	what := fmt.Sprintf("inflow at %s:%d", s.Name, port.Number)
	if port.Inflow != nil {
		p.fail(e.line, "%s is given twice", what)
	}
	port.Inflow = &Inflow{Fractions: map[queue.ID]float64{}}
	var fractions, classMap *yaml.Node
	p.object(e.value, what, keys{"fractions": deferred(&fractions), "class_map": deferred(&classMap)})

	p.readMatrix(fractions, what+": fractions", func(class int, via string, share float64) error {
		exit, err := s.exit(via)
		if err != nil {
			return err
		}
		id := queue.ID{Port: exit.Number, Class: class}
		if _, twice := port.Inflow.Fractions[id]; twice {
			return fmt.Errorf("port %d is given twice", exit.Number)
		}
		port.Inflow.Fractions[id] = share
		return nil
	})

	n := len(p.top.Classes)
	rows := make([][]float64, n)
	p.readMatrix(classMap, what+": class_map", func(from int, name string, share float64) error {
		to, err := p.top.Class(name)
		if err != nil {
			return err
		}
		if rows[from] == nil {
			rows[from] = make([]float64, n)
		}
		rows[from][to], port.Inflow.ClassMap = share, rows
		return nil
	})
	for i := range rows {
		if rows[i] == nil {
			rows[i] = make([]float64, n)
			rows[i][i] = 1
		}
	}
}

// receivingPort finds a port at which a neighbour's certified link ends.
func (p *parser) receivingPort(name string) (*Switch, *Port, error) {
	if !strings.Contains(name, ":") {
		return nil, nil, fmt.Errorf("%.40q is not a switch's port; name the one that receives, like \"%s:1\"", name, p.top.Switches[0].Name)
	}
	end, err := p.endpoint(name)
	if err != nil {
		return nil, nil, err
	}
	s := p.switches[end.Node]
	port := s.Port(end.Port)
	if port == nil {
		return nil, nil, fmt.Errorf("port %d of %s has no link", end.Port, s.Name)
	}
	if from := p.switches[port.Peer.Node]; from == nil || from.Port(port.Peer.Port).Rate == 0 {
		return nil, nil, fmt.Errorf("no contract arrives at %s, as %s is not a switch's port with a rate", end, port.Peer)
	}
	return s, port, nil
}

// readMatrix reads shares by class, and then by a name that store resolves.
func (p *parser) readMatrix(n *yaml.Node, what string, store func(class int, name string, share float64) error) {
	for _, row := range p.entries(n, what) {
		class, err := p.top.Class(row.key)
		if err != nil {
			p.fail(row.line, "%s: %v", what, err)
			continue
		}
		for _, cell := range p.entries(row.value, what+": "+row.key) {
			var share float64
			if err = scalar(&share, routingFraction)(cell.value); err == nil {
				err = store(class, cell.key, share)
			}
			if err != nil {
				p.fail(cell.line, "%s: %s: %.40s: %v", what, row.key, cell.key, err)
			}
		}
	}
}

func routingFraction(s string) (float64, error) {
	v, err := fraction(s)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a fraction from 0 to 1, such as 0.5 or 50%%", s)
	}
	return v, nil
}
