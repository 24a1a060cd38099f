package control

import (
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan"
)

// Each port is certified by itself, so a limit that ports share is divided among
// them before each tick, and each certifies against its part.

// claim is one port's side of a shared limit, in bytes per second.
type claim struct {
	port *Port
	row  int
	// reserve is what the port can need, and asked what is proposed beyond that.
	reserve, asked float64
	// held is the most that its weights in force may use, or else its reserve.
	held float64
	// part is its bound for the tick.
	part float64
}

func newClaims(ports []*Port, plans []*plan.Port) (limits [][]claim) {
	for _, parts := range plan.Shared(plans) {
		claims := make([]claim, len(parts))
		for i, part := range parts {
			c, port := &claims[i], ports[part.Port]
			*c = claim{port: port, row: part.Row, part: port.Plan.Rows[part.Row].Bound}
			port.claims = append(port.claims, c)
		}
		limits = append(limits, claims)
	}
	return limits
}

// divideLimits sets each port's parts for the tick.
func (s *Switch) divideLimits(proposal *propose.Proposal) {
	if len(s.shared) == 0 {
		return
	}
	for i := range proposal.Ports {
		if port := s.Port(proposal.Ports[i].Port); len(port.claims) > 0 {
			rates := proposal.Ports[i].RatesAt(port.Plan.Rate)
			for _, c := range port.claims {
				c.measure(rates)
			}
		}
	}
	for _, claims := range s.shared {
		divide(claims, claims[0].port.Plan.Rows[claims[0].row].Limit.Max)
	}
}

func (c *claim) measure(rates []float64) {
	p, row := c.port, &c.port.Plan.Rows[c.row]
	var proposed, inForce, needed float64
	for i, factor := range row.Factors {
		if factor == 0 {
			continue
		}
		q := &p.queues[i]
		proposed += factor * min(max(0, rates[i]), p.rateCap(q)*p.Plan.Rate)
		inForce += factor * q.line[len(q.line)-1].ceiling
		// A measured or contracted envelope may be wider than the one planned for.
		needed += factor * (1 - min(1, q.Shed)) * max(0, q.envelope.Rate-q.Declared().Rate)
	}
	// The standing parts fit together, so reserves that stay within them do too.
	c.reserve = min(row.Bound, (row.Reserve*p.Plan.Kappa+needed)/p.kappa.value+p.Plan.RateStep)
	c.asked, c.held = max(0, proposed-c.reserve), max(c.reserve, inForce)
}

// divide gives each port its reserve, and the rest of the limit as the proposal
// asks. A part grows only by what the switch has confirmed to be free, so the
// limit holds whichever of the tick's writes land, and in whatever order.
func divide(claims []claim, limit float64) {
	spare, free := limit, limit
	var asked, rate float64
	for i := range claims {
		c := &claims[i]
		spare, free = spare-c.reserve, free-c.held
		asked, rate = asked+c.asked, rate+c.port.Plan.Rate
	}
	granted, growth := min(asked, max(0, spare)), 0.0
	for i := range claims {
		c := &claims[i]
		if c.part = c.reserve + (spare-granted)*c.port.Plan.Rate/rate; c.asked > 0 {
			c.part += granted * c.asked / asked
		}
		growth += max(0, c.part-c.held)
	}
	for i := range claims {
		if c := &claims[i]; c.part > c.held && growth > free {
			c.part = c.held + (c.part-c.held)*max(0, free)/growth
		}
	}
}

// applyParts puts the port's parts of shared limits in place of its standing ones.
func (p *Port) applyParts(problem *certop.Problem) {
	for _, c := range p.claims {
		problem.Limits[c.row].Bound = c.part * p.Plan.Tick.Seconds()
	}
}
