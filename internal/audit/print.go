package audit

import (
	"fmt"
	"io"
	"strings"
)

// Print says how the verification went, and what the log lacks.
func (v *Verification) Print(w io.Writer) error {
	var text strings.Builder
	say := func(applies bool, format string, args ...any) {
		if applies {
			fmt.Fprintf(&text, format+"\n", args...)
		}
	}
	say(true, "Decisions: %d, of which %d CERTIFIED.", v.Decisions, v.Certified)
	say(true, "Verdicts: %d valid, %d void, %d missed, %d not in the log.", v.Valid, v.Void, v.Missed, v.Unsettled)
	say(v.Orphans > 0, "Verdicts whose decision is not in the log: %d.", v.Orphans)
	say(v.Gaps > 0, "Gaps: %d, in which %d records were lost.", v.Gaps, v.Lost)
	say(v.Torn > 0, "A last line is cut short, as a crash leaves it, and was skipped.")
	say(v.Failures > 0, "Failures: %d.", v.Failures)
	say(v.Failures == 0 && v.Certified > 0, "Every CERTIFIED decision passed the checker.")
	say(v.Failures == 0 && v.Certified == 0, "There was no CERTIFIED decision to check.")
	_, err := io.WriteString(w, text.String())
	return err
}

// PrintExplanations writes each explanation as a paragraph.
func PrintExplanations(w io.Writer, found []Explanation) error {
	var paragraphs []string
	for _, x := range found {
		paragraphs = append(paragraphs, fmt.Sprintf("%s (%s UTC; %s, line %d)\n  %s\n",
			x.Title(), x.Time.UTC().Format("2006-01-02 15:04:05.000"), x.File, x.Line, strings.Join(x.Sentences, "\n  ")))
	}
	_, err := io.WriteString(w, strings.Join(paragraphs, "\n"))
	return err
}
