// Package suggest finds the name that a misspelt one was meant to be.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Closest returns the option nearest to word, or "" when none is close.
// Letter case and separators are ignored, and the earlier option wins a tie.
// Failing a near spelling, an option that begins or ends with word, or the
// other way round, will do.
func Closest(word string, options []string) string {
	w := fold(word)
	// Allow one edit, and another for every four letters.
	best, bestCost := "", 2+len(w)/4
	partial := ""
	for _, option := range options {
		o := fold(option)
		if partial == "" && (isEnd(w, o) || isEnd(o, w)) {
			partial = option
		}
		if max(len(w)-len(o), len(o)-len(w)) >= bestCost {
			continue
		}
		if cost := distance(w, o); cost < bestCost && cost < max(len(w), len(o)) {
			best, bestCost = option, cost
		}
	}
	if best == "" {
		return partial
	}
	return best
}

// Hint asks whether the Closest option was meant, or else returns otherwise.
func Hint(word string, options []string, otherwise string) string {
	if meant := Closest(word, options); meant != "" {
		return fmt.Sprintf("did you mean %q?", meant)
	}
	return otherwise
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

func fold(s string) string { return separators.Replace(strings.ToLower(s)) }

func isEnd(part, whole string) bool {
	return len(part) >= 3 && (strings.HasPrefix(whole, part) || strings.HasSuffix(whole, part))
}

// distance is the edit distance, but one swap of neighbours counts as one edit.
func distance(a, b string) int {
	d := levenshtein.ComputeDistance(a, b)
	if d == 2 && len(a) == len(b) {
		i := 0
		for a[i] == b[i] {
			i++
		}
		if i+1 < len(a) && a[i] == b[i+1] && a[i+1] == b[i] && a[i+2:] == b[i+2:] {
			return 1
		}
	}
	return d
}
