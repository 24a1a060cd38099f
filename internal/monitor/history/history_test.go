package history

import (
	"testing"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
)

// fill adds n valid ticks of a second each, but for one void tick with a high backlog.
func fill(s *Series, n, odd int) {
	tick := &control.Tick{Caps: []float64{0}, End: time.Second, Problem: certop.Problem{Classes: []certop.Class{{Service: 2}}}, Result: certop.Result{Service: []float64{3}}}
	for i := range n {
		outcome, backlog := Valid, 1.0
		if i == odd {
			outcome, backlog = Void, 99
		}
		s.Add(time.Unix(int64(i), 0), tick, outcome, []float64{backlog})
	}
}

func TestAWholeSeriesLosesNoTickAndNoPeak(t *testing.T) {
	s := Whole([]string{"a"})
	fill(s, 100_001, 777)
	var sum Class
	for _, p := range s.Points {
		sum.add(p.Classes[0])
	}
	ticks, outcomes := s.Totals()
	if len(s.Points) > MaxPoints || ticks != 100_001 || outcomes[Void] != 1 || sum.Backlog != 99 || sum.Executed != 300_003 || sum.Proposed != 200_002 {
		t.Errorf("%d points, %d ticks, %v, %+v", len(s.Points), ticks, outcomes, sum)
	}
}

func TestALatestSeriesForgetsAndItsCloneDoesNot(t *testing.T) {
	s := Latest([]string{"a"}, 480*time.Second, time.Second)
	fill(s, 10, 0)
	clone := s.Clone()
	fill(s, 1000, -1)
	if ticks, outcomes := s.Totals(); ticks != 480 || outcomes[Void] != 0 || s.Points[MaxPoints-1].Classes[0].Executed != 6 {
		t.Errorf("%d ticks: %v", ticks, outcomes)
	}
	if ticks, _ := clone.Totals(); ticks != 10 || clone.Points[0].Classes[0].Backlog != 99 {
		t.Errorf("the clone changed: %+v", clone.Points[0])
	}
}
