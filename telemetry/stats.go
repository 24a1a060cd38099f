package telemetry

import (
	"sync"
	"time"

	"go.uber.org/zap"
)

// Stats counts what a source has delivered, and what it has dropped and why.
type Stats struct {
	// Samples were delivered; Resets of them had Reset set.
	Samples uint64 `json:"samples"`
	Resets  uint64 `json:"resets"`
	// Repeated and OutOfOrder readings were no newer than one already delivered.
	Repeated   uint64 `json:"repeated"`
	OutOfOrder uint64 `json:"out_of_order"`
	// Malformed messages or values could not be decoded.
	Malformed uint64 `json:"malformed"`
	// Unmatched messages were about no queue that the source watches.
	Unmatched uint64 `json:"unmatched"`
	// Unusable readings lacked a timestamp or any known quantity, or could not
	// be dated.
	Unusable uint64 `json:"unusable"`
	// Stale readings arrived too late to be of use.
	Stale uint64 `json:"stale"`
	// Lost counts the datagrams missing from INT sequence numbers. It falls
	// again when one turns up late.
	Lost uint64 `json:"lost"`
	// ClockSteps counts the times that the switch's stamps jumped.
	ClockSteps uint64 `json:"clock_steps"`
	// Faults counts failed or abandoned streams and reads. Silences of them
	// were streams that stayed open and gave nothing new.
	Faults   uint64 `json:"faults"`
	Silences uint64 `json:"silences"`
}

// tally holds a source's Stats for readers on other goroutines.
type tally struct {
	mu    sync.Mutex
	stats Stats
}

func (t *tally) update(change func(*Stats)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(&t.stats)
}

func (t *tally) snapshot() Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.stats
}

// warnEvery is the least time between two warnings of one source.
const warnEvery = 5 * time.Second

// faultLog reports a recurring fault without flooding the log. It is not safe
// for concurrent use.
type faultLog struct {
	log        *zap.Logger
	last       time.Time
	suppressed int
	warned     bool
}

func newFaultLog(log *zap.Logger, fields ...zap.Field) faultLog {
	if log == nil {
		log = zap.NewNop()
	}
	return faultLog{log: log.With(fields...)}
}

func (f *faultLog) warn(msg string, err error) {
	if time.Since(f.last) < warnEvery {
		f.suppressed++
		return
	}
	f.log.Warn(msg, zap.Error(err), zap.Int("faults_not_logged", f.suppressed))
	f.last, f.suppressed, f.warned = time.Now(), 0, true
}

// recovered logs msg if a warning is outstanding.
func (f *faultLog) recovered(msg string) {
	if f.warned {
		f.log.Info(msg)
		f.warned = false
	}
}
