package traffic

import (
	"math/rand/v2"
	"time"
)

// worst cycles through three stages. It saves up a full bucket, sending only
// what would overflow; releases all of it at once; then follows the burst at
// the full rate for a few ticks, so that the queue gets no rest.
type worst struct {
	rand        *rand.Rand
	rate, burst float64
	size        float64
	tick        time.Duration

	now           time.Duration
	tokens        float64
	release, rest time.Duration // the burst leaves at release; saving resumes at rest
}

// Worst sends nearly all that a token bucket allows and never more. It
// releases whole bursts just before a multiple of tick, just after one, or at
// a random phase. rate and tick must be positive, and burst above 60 bytes.
func Worst(rate, burst float64, size int, tick time.Duration, seed uint64) Generator {
	// A byte is held back for meters that round their rate or their clock.
	burst--
	w := &worst{rand: newRand(seed), rate: rate, burst: burst, tick: tick, tokens: burst}
	w.size = float64(min(size, int(burst)))
	w.plan()
	return w
}

// plan picks the next release, no sooner than the bucket is full.
func (w *worst) plan() {
	w.release = (w.when(w.burst)/w.tick + 1) * w.tick
	switch nudge := w.tick / 1000; w.rand.IntN(3) {
	case 0:
		w.release = max(w.release-nudge, w.when(w.burst))
	case 1:
		w.release += nudge
	default:
		w.release += time.Duration(w.rand.Int64N(int64(w.tick)))
	}
	w.rest = w.release + time.Duration(w.rand.Int64N(4*int64(w.tick)))
}

// when is the time at which the bucket will have gathered the given tokens.
func (w *worst) when(tokens float64) time.Duration {
	return w.now + min(duration(max(0, tokens-w.tokens)/w.rate), Never/4)
}

func (w *worst) wait(until time.Duration) {
	w.tokens = min(w.burst, w.tokens+(until-w.now).Seconds()*w.rate)
	w.now = until
}

func (w *worst) send(size float64) (time.Duration, int) {
	w.tokens -= size
	return w.now, int(size)
}

func (w *worst) Next() (time.Duration, int) {
	for w.now < Never/4 {
		switch {
		case w.now < w.release && w.when(w.burst+w.size) < w.release:
			w.wait(w.when(w.burst))
			return w.send(w.size)
		case w.now < w.release:
			w.wait(w.release)
		case w.now == w.release && w.tokens >= min(minFrame, w.size):
			return w.send(min(w.size, float64(int(w.tokens))))
		case w.when(w.size) <= w.rest:
			w.wait(w.when(w.size))
			return w.send(w.size)
		default:
			w.plan()
		}
	}
	return Never, 0
}
