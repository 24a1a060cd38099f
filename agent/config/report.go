package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/p4cert/p4cert/internal/format/suggest"
)

// String gives the position as "file:line".
func (p Position) String() string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

// report collects the mistakes in one file.
type report struct {
	file     string
	mistakes []mistake
	// failures counts calls of fail, including repeats and those over the limit.
	failures int
}

type mistake struct {
	line  int
	cause string
}

func (r *report) at(line int) Position { return Position{File: r.file, Line: line} }

// fail records a mistake once, however many aliases or links repeat it.
func (r *report) fail(line int, format string, args ...any) {
	r.failures++
	m := mistake{line, fmt.Sprintf(format, args...)}
	if !r.full() && !slices.Contains(r.mistakes, m) {
		r.mistakes = append(r.mistakes, m)
	}
}

// full reports whether reading further is pointless.
func (r *report) full() bool { return len(r.mistakes) > maxMistakes || r.failures > 100*maxMistakes }

func (r *report) err() error {
	shown := r.mistakes[:min(len(r.mistakes), maxMistakes)]
	slices.SortStableFunc(shown, func(a, b mistake) int { return a.line - b.line })
	var errs []error
	for _, m := range shown {
		errs = append(errs, fmt.Errorf("%s: %s", r.at(m.line), m.cause))
	}
	if r.full() {
		errs = append(errs, fmt.Errorf("%s: too many mistakes to list them all", r.file))
	}
	return errors.Join(errs...)
}

// unknown says that word is not among the options, and what was probably meant.
func unknown(what, word string, options []string) error {
	if meant := suggest.Closest(word, options); meant != "" {
		return fmt.Errorf("unknown %s %.40q; did you mean %q?", what, word, meant)
	}
	if len(options) == 0 {
		return fmt.Errorf("unknown %s %.40q", what, word)
	}
	return fmt.Errorf("unknown %s %.40q; choose from %s", what, word, listed(options))
}

// listed joins names for a message, leaving out the end of a long list.
func listed(names []string) string {
	const most = 20
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
