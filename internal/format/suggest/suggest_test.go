package suggest

import "testing"

func TestClosest(t *testing.T) {
	options := []string{"max_backlog", "max_delay", "cap", "floor", "envelope", "to", "x"}
	for word, want := range map[string]string{
		"max_backlgo": "max_backlog", "MaxDelay": "max_delay", "cpa": "cap", "flor": "floor",
		"delay": "max_delay", "env": "envelope", "colour": "", "y": "", "": "",
	} {
		if got := Closest(word, options); got != want {
			t.Errorf("Closest(%q) = %q, want %q", word, got, want)
		}
	}
}
