package writes

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/p4cert/p4cert/queue"
)

const silence = 60 * time.Millisecond

// session has two queues on port 1 and one on port 2, each holding a weight of 50.
type session struct {
	Planner
	now     time.Time
	results []Result
	// fails picks the updates that fail, and took is how long each batch takes.
	fails func(queue.ID) bool
	took  time.Duration
}

var ids = []queue.ID{{Port: 1}, {Port: 1, Class: 1}, {Port: 2}}

func newSession() *session {
	s := &session{Planner: Planner{Parts: Weight, Silence: silence}, now: time.Unix(1000, 0), results: make([]Result, len(ids))}
	for _, id := range ids {
		s.Add(id, queue.Setting{Weight: 50}, 50)
	}
	s.write(50, 50, 50)
	return s
}

// write returns the changes in each batch, by position.
func (s *session) write(weights ...int64) (batches []string) {
	var changes []Change
	for i, weight := range weights {
		changes = append(changes, Change{ids[i], queue.Setting{Weight: weight}})
	}
	s.Begin(changes, s.results, nil)
	for batch, ok := s.Next(s.now); ok; batch, ok = s.Next(s.now) {
		sent, errs := []int{}, make([]error, len(batch.Steps))
		for i, step := range batch.Steps {
			if sent = append(sent, step.Change); s.fails != nil && s.fails(ids[step.Change]) {
				errs[i] = errors.New("refused")
			}
		}
		if errors.Join(errs...) == nil {
			errs = nil
		}
		s.now, batches = s.now.Add(s.took), append(batches, fmt.Sprint(sent))
		s.Landed(errs)
	}
	return batches
}

func want(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: sent %v, want %v", what, got, want)
	}
}

func TestOnlyDifferencesAreSentAndDecreasesFirst(t *testing.T) {
	s := newSession()
	want(t, "no change", s.write(50, 50, 50), "[]")
	want(t, "a trade", s.write(60, 40, 50), "[1]", "[0]")
	s.now = s.now.Add(silence)
	want(t, "after a silence", s.write(60, 40, 50), "[1]", "[0 2]")
}

func TestAFailedDecreaseWithholdsItsPortsIncreases(t *testing.T) {
	s := newSession()
	s.fails = func(id queue.ID) bool { return id == ids[1] }
	want(t, "a failure", s.write(60, 40, 70), "[1]", "[2]")
	if !errors.Is(s.results[0].Err, ErrWithheld) || s.results[2].Err != nil || !errors.Is(s.Err(), s.results[1].Err) || s.Err() == nil {
		t.Errorf("%+v", s.results)
	}
	// The failed decrease may have landed, so even the old weight is sent again.
	s.fails = nil
	want(t, "going back", s.write(50, 50, 70), "[1]")
}

func TestASilenceDuringAWriteIsTriedOnceMore(t *testing.T) {
	s := newSession()
	s.now, s.took = s.now.Add(silence-1), 1
	want(t, "just too late", s.write(50, 50, 50), "[]", "[0 1 2]")
	if s.took = silence; s.Err() != nil {
		t.Error(s.Err())
	}
	if s.write(50, 50, 50); !errors.Is(s.Err(), ErrSilent) || !errors.Is(s.results[2].Err, ErrSilent) {
		t.Errorf("%v; %+v", s.Err(), s.results)
	}
}

// leased writes under terms to a switch whose clock is an hour ahead, and returns each batch with its lease.
func (s *session) leased(refuse int, weights ...int64) (batches []string) {
	var changes []Change
	for i, weight := range weights {
		changes = append(changes, Change{ids[i], queue.Setting{Weight: weight}})
	}
	clock := func() time.Duration { return s.now.Sub(time.Unix(1000, 0)) + time.Hour }
	s.Heard(clock(), s.now, s.now)
	s.Begin(changes, s.results, &Terms{Until: s.now.Add(silence), HoldSafe: slices.Repeat([]queue.Setting{{Weight: 50}}, 3)})
	for batch, ok := s.Next(s.now); ok; batch, ok = s.Next(s.now) {
		var errs []error
		if l := batch.Lease; len(batches) == refuse || l.Until > clock()+silence || l.Until < clock()+silence*99/100 {
			errs = slices.Repeat([]error{ErrStale}, max(1, len(batch.Steps)))
		}
		batches = append(batches, fmt.Sprint(len(batch.Steps), batch.Lease.Opens(), batch.Lease.Renews))
		s.Landed(errs)
	}
	s.now = s.now.Add(silence / 3)
	return batches
}

func TestOnlyTheLastBatchRenewsAndARefusalOpensANewRun(t *testing.T) {
	s := newSession()
	want(t, "the first write", s.leased(-1, 60, 40, 50), "1 true false", "2 false true")
	want(t, "no change", s.leased(-1, 60, 40, 50), "0 false true")
	want(t, "a trade", s.leased(-1, 70, 30, 50), "1 false false", "1 false true")
	want(t, "a refusal", s.leased(0, 70, 30, 50), "0 false true", "1 true false", "2 false true")
	s.now = s.now.Add(silence)
	want(t, "a refused opening", s.leased(0, 70, 30, 50), "1 true false")
	if !errors.Is(s.results[2].Err, ErrStale) {
		t.Errorf("%+v", s.results)
	}
}

func TestASlowReplyNeverLengthensALease(t *testing.T) {
	var c farClock
	start := time.Unix(1000, 0)
	c.read(time.Hour, start, start.Add(time.Millisecond))
	c.read(time.Hour+20*time.Millisecond, start.Add(20*time.Millisecond), start.Add(2*time.Second))
	// It reads an hour more than ours, less up to a millisecond.
	if least, most := c.bounds(start.Add(3 * time.Second)); least > time.Hour+2999*time.Millisecond || most < time.Hour+3*time.Second || most-least > 10*time.Millisecond {
		t.Errorf("it reads from %v to %v", least, most)
	}
}
