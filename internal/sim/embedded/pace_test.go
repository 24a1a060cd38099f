package embedded

import (
	"testing"
	"time"
)

func TestALabGivesUpOnlyWhenItKeepsLosingGround(t *testing.T) {
	const s = time.Second
	p := newPace()
	// A pause of the process, its quick catch-up, a long one that gains, and a first loss.
	for _, step := range [][2]time.Duration{{0, 5 * s}, {5 * s, s / 10}, {3 * s, 2 * s}, {s, 2 * s}} {
		if !p.keeps(step[0], step[1]) {
			t.Fatalf("gave up at %v", step)
		}
	}
	if p.keeps(2*s, 4*s) || p.keeps(4*s, 0) {
		t.Error("went on after a second loss in a row")
	}
}
