package sched

import "github.com/p4cert/p4cert/queue"

// Change is a queue's new weight and ceiling, in bytes per second.
type Change struct {
	Queue           queue.ID
	Weight, Ceiling int64
}

// Batcher is a Scheduler for which each call is a round trip.
type Batcher interface {
	// SetWeights makes changes in order. After an error any of them may be in force.
	SetWeights([]Change) error
}

// Apply makes changes in order, in one call where s allows it. It returns the
// queues whose change may not be in force.
func Apply(s Scheduler, changes []Change) map[queue.ID]error {
	failed := map[queue.ID]error{}
	batcher, batched := s.(Batcher)
	var err error
	if batched && len(changes) > 0 {
		err = batcher.SetWeights(changes)
	}
	for _, c := range changes {
		if !batched {
			err = s.SetWeight(c.Queue, c.Weight, c.Ceiling)
		}
		if err != nil {
			failed[c.Queue] = err
		}
	}
	return failed
}
