package agent

import (
	"sync"

	"github.com/p4cert/p4cert/telemetry"
)

// inbox carries samples from the sources to the loop, without holding up either.
type inbox struct {
	limit int
	// taken belongs to the loop until its next take.
	taken []telemetry.Sample

	mu      sync.Mutex
	waiting []telemetry.Sample
}

// put adds samples. When the loop lags, the older half of those waiting goes.
func (in *inbox) put(samples []telemetry.Sample) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.waiting) > in.limit {
		dropped, kept := in.waiting[:len(in.waiting)/2], in.waiting[len(in.waiting)/2:]
		// Totals make up for lost samples, unless they were reset meanwhile.
		for _, old := range dropped {
			for i := 0; old.Reset && i < len(kept); i++ {
				if kept[i].Queue == old.Queue && kept[i].Source == old.Source {
					kept[i].Reset, old.Reset = true, false
				}
			}
		}
		in.waiting = append(in.waiting[:0], kept...)
	}
	in.waiting = append(in.waiting, samples...)
}

// take returns the samples that have come, which stay valid until the next call.
func (in *inbox) take() []telemetry.Sample {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.taken, in.waiting = in.waiting, in.taken[:0]
	return in.taken
}
