package truth

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

type observation struct {
	at          time.Duration
	depth, sent uint64
}

func record(l Limits, observations ...observation) *Recorder {
	r := NewRecorder(l)
	for _, o := range observations {
		r.Observe(o.at, o.depth, o.sent)
	}
	return r
}

// Each promise has a case just within it and one just beyond.
func TestPromises(t *testing.T) {
	backlog := Limits{QMax: 1000}
	floor := Limits{Floor: 1000, Allowance: 100} // a byte a millisecond
	ceiling := Limits{Cap: 1000, CapBurst: 100}
	for name, c := range map[string]struct {
		limits Limits
		seen   []observation
		want   Counts
	}{
		"at the cap":              {backlog, []observation{{0, 0, 0}, {ms, 1000, 0}}, Counts{}},
		"above the cap":           {backlog, []observation{{0, 0, 0}, {ms, 1001, 0}}, Counts{Backlog: 1}},
		"staying above it":        {backlog, []observation{{0, 1001, 0}, {ms, 2000, 0}}, Counts{Backlog: 1}},
		"above it twice":          {backlog, []observation{{0, 1001, 0}, {ms, 1000, 1}, {2 * ms, 1001, 1}}, Counts{Backlog: 2}},
		"the allowance used":      {floor, []observation{{0, 500, 0}, {110 * ms, 490, 10}}, Counts{}},
		"the allowance passed":    {floor, []observation{{0, 500, 0}, {111 * ms, 490, 10}}, Counts{Floor: 1}},
		"passed bit by bit":       {floor, []observation{{0, 500, 0}, {60 * ms, 500, 0}, {120 * ms, 500, 0}}, Counts{Floor: 1}},
		"an idle queue":           {floor, []observation{{0, 0, 0}, {time.Hour, 500, 0}}, Counts{}},
		"it may have emptied":     {floor, []observation{{0, 500, 0}, {time.Hour, 500, 500}}, Counts{}},
		"a new busy period":       {floor, []observation{{0, 5, 0}, {90 * ms, 5, 0}, {90 * ms, 0, 5}, {90 * ms, 5, 5}, {180 * ms, 5, 5}}, Counts{}},
		"good service isn't kept": {floor, []observation{{0, 9000, 0}, {ms, 4000, 5000}, {102 * ms, 4000, 5000}}, Counts{Floor: 1}},
		"the burst used":          {ceiling, []observation{{0, 0, 0}, {10 * ms, 0, 110}}, Counts{}},
		"the burst passed":        {ceiling, []observation{{0, 0, 0}, {10 * ms, 0, 111}}, Counts{Cap: 1}},
		"idleness isn't kept":     {ceiling, []observation{{0, 0, 0}, {time.Hour, 0, 0}, {time.Hour, 0, 101}}, Counts{Cap: 1}},
		"a restart":               {ceiling, []observation{{0, 0, 5000}, {ms, 0, 0}, {2 * ms, 0, 50}}, Counts{}},
		"no promise":              {Limits{}, []observation{{0, 1e9, 0}, {time.Hour, 1e9, 0}, {time.Hour, 0, 1e9}}, Counts{}},
	} {
		r := record(c.limits, c.seen...)
		if got := r.Counts(); got != c.want || uint64(len(r.Drain(nil))) != c.want.Total() {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestAStallIsDatedEachTimeTheAllowanceRunsOut(t *testing.T) {
	r := record(Limits{Floor: 1000, Allowance: 100}, observation{0, 500, 0}, observation{350 * ms, 500, 0})
	var times []time.Duration
	for _, v := range r.Drain(nil) {
		times = append(times, v.At.Round(ms))
	}
	if want := []time.Duration{100 * ms, 200 * ms, 300 * ms}; !slices.Equal(times, want) {
		t.Errorf("violations at %v, want %v", times, want)
	}
	if again := r.Drain(nil); len(again) > 0 {
		t.Errorf("drained twice: %v", again)
	}
}

func TestViolationsBeyondTheListAreCounted(t *testing.T) {
	r := record(Limits{Floor: 1000, Allowance: 100}, observation{0, 500, 0}, observation{time.Hour + 50*ms, 500, 0})
	if listed := uint64(len(r.Drain(nil))); listed != MaxViolations || r.Counts().Floor != 36_000 || listed+r.Unlisted() != 36_000 {
		t.Errorf("%d listed and %d unlisted of %+v", listed, r.Unlisted(), r.Counts())
	}
}

// A poller must never blame a queue that the full record clears.
func TestSparseSamplesInventNothing(t *testing.T) {
	limits := Limits{QMax: 3000, Floor: 40_000, Allowance: 700, Cap: 60_000, CapBurst: 700}
	var clean, caught int
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		full, sparse := NewRecorder(limits), NewRecorder(limits)
		var depth, sent uint64
		for at := time.Duration(0); at < 200*ms; at += ms {
			depth += random.Uint64N(110)
			full.Observe(at, depth, sent)
			served := min(depth, random.Uint64N(60+seed/4))
			depth, sent = depth-served, sent+served
			full.Observe(at, depth, sent)
			if random.IntN(20) == 0 {
				sparse.Observe(at, depth, sent)
			}
		}
		if sparse.Counts().Total() > 0 {
			caught++
		}
		if full.Counts().Total() == 0 {
			if clean++; sparse.Counts().Total() > 0 {
				t.Errorf("seed %d: invented %v", seed, sparse.Drain(nil))
			}
		}
	}
	if clean < 30 || caught < 30 {
		t.Errorf("%d clean runs and %d caught: the test needs both", clean, caught)
	}
}

func TestQuantilesNeverUnderstate(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var h Histogram
	if h.Quantile(0.99) != 0 || h.Mean() != 0 {
		t.Error("an empty histogram has a delay")
	}
	delays := make([]time.Duration, 1000)
	for i := range delays {
		delays[i] = time.Duration(random.Int64N(1 << random.IntN(45)))
		h.Add(delays[i])
	}
	slices.Sort(delays)
	before := h.Clone()
	h.Add(time.Hour * 100)
	for rank, exact := range delays {
		if got := before.Quantile((float64(rank) + 0.5) / 1000); got < exact || float64(got) > 1.01*float64(exact) {
			t.Fatalf("rank %d: got %v, want %v to 1%% more", rank, got, exact)
		}
	}
	if before.Max() != delays[999] || before.Count() != 1000 {
		t.Errorf("max %v of %d", before.Max(), before.Count())
	}
}
