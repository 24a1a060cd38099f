package adapter

import (
	"context"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"

	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

// depthEvery is how often a program that applies P4CertDepth is told of its queues.
const depthEvery = 20 * time.Millisecond

// depthReader is such a program, as of an agent's last write to it.
type depthReader struct {
	mandate
	ownTable
	edition int
}

// tellDepths keeps the depths in the last program that wants them, until ctx ends.
func (p *proxy) tellDepths(ctx context.Context) {
	var (
		reader depthReader
		ticks  <-chan time.Time
		stats  []sched.Stat
		// told has an entry for each that the table has.
		told map[queue.ID]int
	)
	for {
		select {
		case <-ctx.Done():
			return
		case next := <-p.depthReaders:
			if next.edition != reader.edition || ticks == nil {
				ticks, told = time.Tick(depthEvery), map[queue.ID]int{}
			}
			reader = next
			continue
		case <-ticks:
		}
		stats, _ = p.weights.scheduler.Stats(stats[:0]) // A port that can't be read keeps its last.
		var (
			batch   p4v1.WriteRequest
			changed []queue.ID
		)
		for _, s := range stats {
			kind := p4v1.Update_MODIFY
			if last, there := told[s.Queue]; !there {
				kind = p4v1.Update_INSERT
			} else if last == int(s.Waiting) {
				continue
			}
			told[s.Queue], changed = int(s.Waiting), append(changed, s.Queue)
			batch.Updates = append(batch.Updates, entryUpdate(kind, reader.entry([]int{s.Queue.Port, s.Queue.Class}, int(s.Waiting))))
		}
		if len(changed) == 0 {
			continue
		}
		results, answered := updateResults(&batch, p.writeOwn(ctx, reader.mandate, batch.GetUpdates()))
		for i, id := range changed {
			if answered && results[i].GetCanonicalCode() == int32(codes.AlreadyExists) {
				told[id] = -1
			} else if !answered || results[i].GetCanonicalCode() != int32(codes.OK) {
				ticks = nil // The program may be another, so an agent must write first.
			}
		}
	}
}
