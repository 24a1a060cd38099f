package plan

import "github.com/p4cert/p4cert/agent/config"

// Owed is service that a promise rests on: over any part of a busy period, a queue
// sends at Rate, less Allowance bytes. The zero Owed asks for nothing.
type Owed struct{ Kappa, Least, Most, Allowance float64 }

// Rate is what is owed while a weight is in force.
func (o *Owed) Rate(weight float64) float64 { return min(max(o.Kappa*weight, o.Least), o.Most) }

// owed returns what q's floor and delay bound rest on, and then what its backlog bound does.
// Beneath a priority class neither implies the other, since a higher rate has a larger
// allowance. Both are zero where the target can't count a queue's debt.
func (q *Queue) owed() (owed [2]Owed) {
	p := q.port
	if p.Switch.Target != config.Embedded {
		return owed
	}
	promise := q.Promise()
	owed[0] = Owed{Kappa: p.Kappa, Most: promise.Floor, Allowance: promise.Allowance}
	if rate, allowance := q.PriorityService(); rate > 0 {
		owed[0] = Owed{Least: rate, Most: rate, Allowance: allowance}
	}
	owed[1] = Owed{Kappa: p.Kappa, Most: min(q.MostRelied(), p.Rate), Allowance: q.Allowance}
	return owed
}
