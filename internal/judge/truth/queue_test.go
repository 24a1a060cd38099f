package truth

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
)

const ms = time.Millisecond

func record(p plan.Promise, observations ...observation) *Queue {
	q := NewQueue(p, Ledger{Tick: 20 * ms})
	for _, o := range observations {
		q.Observe(o.at, o.depth, o.sent)
	}
	return q
}

// Each promise has a case just within it and one just beyond.
func TestPromises(t *testing.T) {
	backlog := plan.Promise{Backlog: 1000}
	floor := plan.Promise{Floor: 1000, Allowance: 100} // a byte a millisecond
	ceiling := plan.Promise{Cap: 1000, CapBurst: 100}
	for name, c := range map[string]struct {
		limits plan.Promise
		seen   []observation
		want   Counts
	}{
		"at the cap":              {backlog, []observation{{0, 0, 0}, {ms, 1000, 0}}, Counts{}},
		"above the cap":           {backlog, []observation{{0, 0, 0}, {ms, 1001, 0}}, Counts{Backlog: 1}},
		"staying above it":        {backlog, []observation{{0, 1001, 0}, {ms, 2000, 0}}, Counts{Backlog: 1}},
		"above it twice":          {backlog, []observation{{0, 1001, 0}, {ms, 1000, 1}, {20 * ms, 1001, 1}}, Counts{Backlog: 2}},
		"the allowance used":      {floor, []observation{{0, 500, 0}, {110 * ms, 490, 10}}, Counts{}},
		"the allowance passed":    {floor, []observation{{0, 500, 0}, {111 * ms, 490, 10}}, Counts{Floor: 1}},
		"passed bit by bit":       {floor, []observation{{0, 500, 0}, {60 * ms, 500, 0}, {110 * ms, 500, 0}}, Counts{Floor: 1}},
		"an idle queue":           {floor, []observation{{0, 0, 0}, {time.Hour, 500, 0}}, Counts{}},
		"it may have emptied":     {floor, []observation{{0, 500, 0}, {time.Hour, 500, 500}}, Counts{}},
		"a new busy period":       {floor, []observation{{0, 5, 0}, {90 * ms, 5, 0}, {90 * ms, 0, 5}, {90 * ms, 5, 5}, {180 * ms, 5, 5}}, Counts{}},
		"good service isn't kept": {floor, []observation{{0, 9000, 0}, {ms, 4000, 5000}, {102 * ms, 4000, 5000}}, Counts{Floor: 1}},
		"the burst used":          {ceiling, []observation{{0, 0, 0}, {10 * ms, 0, 110}}, Counts{}},
		"the burst passed":        {ceiling, []observation{{0, 0, 0}, {10 * ms, 0, 111}}, Counts{Cap: 1}},
		"idleness isn't kept":     {ceiling, []observation{{0, 0, 0}, {time.Hour, 0, 0}, {time.Hour, 0, 101}}, Counts{Cap: 1}},
		"a restart":               {ceiling, []observation{{0, 0, 5000}, {ms, 0, 0}, {2 * ms, 0, 50}}, Counts{}},
		"no promise":              {plan.Promise{}, []observation{{0, 1e9, 0}, {time.Hour, 1e9, 0}, {time.Hour, 0, 1e9}}, Counts{}},
	} {
		if got := record(c.limits, c.seen...).Broken(); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestTimeAboveTheCapCountsInEachTick(t *testing.T) {
	q := record(plan.Promise{Backlog: 1000}, observation{10 * ms, 1500, 0}, observation{95 * ms, 1100, 400}, observation{200 * ms, 0, 1500})
	if q.Broken()[Backlog] != 5 || q.Over != 85*ms || q.Overruns != 1 {
		t.Errorf("%v, for %v in %d overruns", q.Broken(), q.Over, q.Overruns)
	}
}

// The debt from before 50 ms must neither count against the time after, nor excuse it.
func TestEachStartIsJudgedByItself(t *testing.T) {
	for end, want := range map[time.Duration]bool{145 * ms: false, 155 * ms: true} {
		var proved bool
		q := NewQueue(plan.Promise{Floor: 1000, Allowance: 100}, Ledger{Tick: 20 * ms, Proof: func(_ Kind, from, _ time.Duration) { proved = proved || from >= 50*ms }})
		q.Observe(0, 500, 0)
		if q.Observe(end, 500, 0); proved != want || q.Broken()[Floor] != 3 {
			t.Errorf("stalled until %v: proved from 50 ms on: %t; %v", end, proved, q.Broken())
		}
	}
}

func TestASlowDriftIsFoundInBoundedMemory(t *testing.T) {
	q, most := record(plan.Promise{Cap: 1e6, CapBurst: 10_000}), 0
	for i := range uint64(11_000) {
		q.Observe(time.Duration(i)*ms, 0, 1001*i)
		most = max(most, len(q.ahead.starts))
	}
	if q.Broken()[Cap] == 0 || most > 1002 {
		t.Errorf("%v, with up to %d starts", q.Broken(), most)
	}
}

func TestOnlyAFlaggedQueueIsHeldToItsFlaggedCap(t *testing.T) {
	q := record(plan.Promise{Cap: 10_000, FlaggedCap: 1000, CapBurst: 100}, observation{}, observation{100 * ms, 0, 900})
	q.Flag(true)
	if q.Observe(200*ms, 0, 1100); q.Broken().Total() > 0 {
		t.Errorf("within the burst: %v", q.Broken())
	}
	if q.Observe(200*ms, 0, 1101); q.Broken() != (Counts{FlaggedCap: 1}) {
		t.Errorf("beyond it: %v", q.Broken())
	}
}

func TestALatePacketCountsWhileItWaits(t *testing.T) {
	q := record(plan.Promise{Delay: 30 * ms})
	if q.Waited(0, 30*ms); q.Broken().Total() > 0 {
		t.Error("a packet on time was late")
	}
	if q.Waited(0, 70*ms); q.Broken() != (Counts{Delay: 3}) {
		t.Errorf("got %v", q.Broken())
	}
}

func TestLoss(t *testing.T) {
	within := &plan.Bucket{Rate: 1000, Burst: 200}
	lossless := plan.Promise{Loss: &plan.Loss{Within: within, Packet: 100}}
	half := plan.Promise{Rate: 500, Loss: &plan.Loss{Within: within, Most: plan.Bucket{Rate: 500, Burst: 200}, Packet: 100, Slack: 300}}
	for name, c := range map[string]struct {
		promise plan.Promise
		// Packets of 100 bytes come every gap, and meet these fates in turn.
		gap    time.Duration
		fates  []Fate
		broken bool
	}{
		"all queued":                      {lossless, 100 * ms, []Fate{Queued}, false},
		"a drop":                          {lossless, 100 * ms, []Fate{Queued, Queued, Dropped}, true},
		"policed within the envelope":     {lossless, 100 * ms, []Fate{Queued, Queued, Policed}, true},
		"policed beyond it":               {lossless, 50 * ms, []Fate{Queued, Policed}, false},
		"half shed":                       {half, 100 * ms, []Fate{Queued, Dropped}, false},
		"two thirds shed":                 {half, 100 * ms, []Fate{Queued, Dropped, Dropped}, true},
		"all of the guaranteed rate shed": {half, 200 * ms, []Fate{Dropped}, true},
	} {
		q := record(c.promise)
		q.Arrived(0, 100, false, Queued) // this uses up the burst
		for i := range 100 {
			q.Arrived(time.Duration(i)*c.gap, 100, false, c.fates[i%len(c.fates)])
		}
		if got := q.Broken()[Loss] > 0; got != c.broken {
			t.Errorf("%s: broken is %t", name, got)
		}
	}
}

func TestCountersProveALossOnlyWhereTheEnvelopeHadRoom(t *testing.T) {
	for admitted, want := range map[float64]uint64{800: 1, 900: 0} {
		q := record(plan.Promise{Loss: &plan.Loss{Within: &plan.Bucket{Rate: 1000, Burst: 1000}, Packet: 100}})
		if q.Counted(0, 10*ms, admitted, 100); q.Broken()[Loss] != want {
			t.Errorf("%g bytes admitted: %v", admitted, q.Broken())
		}
	}
}

// A poller must never blame a queue that the full record clears.
func TestSparseSamplesInventNothing(t *testing.T) {
	limits := plan.Promise{Backlog: 3000, Floor: 40_000, Allowance: 700, Cap: 60_000, CapBurst: 700}
	var clean, caught int
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		full, sparse := record(limits), record(limits)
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
		if sparse.Broken().Total() > 0 {
			caught++
		}
		if full.Broken().Total() == 0 {
			if clean++; sparse.Broken().Total() > 0 {
				t.Errorf("seed %d: invented %v", seed, sparse.Broken())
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
