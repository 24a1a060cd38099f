package truth

import (
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// Sum compares observations of several queues with one of the topology's limits.
type Sum struct {
	Ledger
	plan.LimitPromise

	ahead drift
	// at and sent are the last observation. The weights have been beyond the bound since outside.
	at, outside time.Duration
	sent        float64
	beyond      bool
}

func (s *Sum) of(value func(queue.ID) float64) (sum float64) {
	for _, term := range s.Terms {
		sum += term.Factor * value(term.Queue)
	}
	return sum
}

// ObserveSent records each queue's running total of bytes sent.
func (s *Sum) ObserveSent(at time.Duration, sent func(queue.ID) float64) {
	if s.Burst > 0 {
		total := s.of(sent)
		s.ahead.add(&s.Ledger, Limit, at, total-s.sent-s.Bound*(at-s.at).Seconds(), s.Burst)
		s.at, s.sent = at, total
	}
}

// ObserveWeights records the weights that are in force from now on.
func (s *Sum) ObserveWeights(at time.Duration, weight func(queue.ID) float64) {
	if s.Burst > 0 {
		return
	}
	if s.beyond && at > s.outside+s.Grace {
		s.during(Limit, max(s.outside+s.Grace, s.at), at, s.Grace)
	}
	if !s.beyond {
		s.outside = at
	}
	s.at, s.beyond = at, s.of(weight) > s.Bound+1
}
