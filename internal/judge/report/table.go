package report

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/judge/truth"
)

var modeTitles = map[control.Mode]string{
	control.Certify: "with p4cert",
	control.Direct:  "without p4cert",
	control.Monitor: "monitored only",
	control.Clip:    "clipped only",
	control.Fixed:   "set by hand",
}

// Title says in a newcomer's words what a mode does.
func Title(mode control.Mode) string { return modeTitles[mode] }

// Progress sums up a run so far in a few words.
func Progress(r *Report) string {
	text := fmt.Sprintf("promises broken %d times", r.PromisesBroken)
	if r.Mode == control.Certify {
		text += fmt.Sprintf(", %d of %d ticks valid", r.Valid, r.Ticks)
	}
	return text
}

// Outline sums up an agent's ticks in a sentence.
func Outline(s control.Summary) string {
	text := fmt.Sprintf("%d ticks: %d certified, %d valid, %d corrected", s.Ticks, s.Certified, s.Valid, s.Corrected)
	if s.Policing > 0 {
		text += fmt.Sprintf("; %d certified for policing only, with no promise of backlog or delay", s.Policing)
	}
	if s.Alarms > 0 {
		text += fmt.Sprintf(", %d with an alarm", s.Alarms)
	}
	if rest := Shortfall(s); rest != "" {
		text += "; " + rest
	}
	if s.Replaced > 0 {
		text += fmt.Sprintf("; %d proposals were late or unusable", s.Replaced)
	}
	return text + "."
}

// Print writes runs of one topology side by side.
func Print(w io.Writer, runs ...*Report) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	row := func(name, promise string, cell func(*Report) string) {
		cells := []string{name, promise}
		for _, r := range runs {
			cells = append(cells, cell(r))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	blank := func(*Report) string { return "" }

	fmt.Fprintf(w, "%s\n\n", introduction(runs[len(runs)-1]))
	row("", "promise", func(r *Report) string { return modeTitles[r.Mode] })
	first := runs[0].Queues
	manyPorts := first[0].Switch != first[len(first)-1].Switch || first[0].Port != first[len(first)-1].Port
	for i, q := range first {
		name, bound := q.Class, ""
		if manyPorts {
			name = fmt.Sprintf("%s:%d %s", q.Switch, q.Port, q.Class)
		}
		if q.DelayBoundMs != nil {
			bound = "at most " + units.FormatMilliseconds(*q.DelayBoundMs)
		}
		row(name, q.InWords(), blank)
		row("  longest queue", "at most "+units.FormatSize(q.QMax), func(r *Report) string {
			return units.FormatSize(float64(r.Queues[i].PeakBacklog)) + r.Queues[i].Broken.mark(truth.Backlog)
		})
		row("  delay, 99th percentile", bound, func(r *Report) string {
			return units.FormatMilliseconds(r.Queues[i].DelayP99Ms) + r.Queues[i].Broken.mark(truth.Delay)
		})
		row("  delivered", "", func(r *Report) string {
			return units.FormatRate(float64(r.Queues[i].DeliveredBytes)/r.Seconds) + r.Queues[i].Broken.mark(truth.Floor, truth.Cap, truth.FlaggedCap)
		})
		for _, cause := range lossCauses(&q) {
			if slices.ContainsFunc(runs, func(r *Report) bool { return cause.bytes(&r.Queues[i]) > 0 }) {
				row("  lost: "+cause.name, "", func(r *Report) string { return cause.share(&r.Queues[i]) })
			}
		}
	}
	row("", "", blank)
	row("busiest link in use", "", func(r *Report) string { return fmt.Sprintf("%.1f%%", 100*r.Utilisation) })
	row("promises broken", "", func(r *Report) string { return fmt.Sprintf("%d times", r.PromisesBroken) })
	row("valid ticks", "", validTicks)
	row("false certificates", "none", func(r *Report) string {
		if r.Mode != control.Certify {
			return "-"
		}
		return fmt.Sprint(r.FalseCertificates) + broken(r.FalseCertificates > 0)
	})
	if err := table.Flush(); err != nil {
		return err
	}
	for _, r := range runs {
		if r.Mode == control.Certify {
			r.printContracts(w)
		}
		if r.PromisesBroken > 0 {
			fmt.Fprintf(w, "\nPromises broken %s: %v (%v).\n", Title(r.Mode), r.Broken, r.BrokenAs)
		}
		if rest := Shortfall(r.Summary); r.Mode == control.Certify && rest != "" {
			fmt.Fprintf(w, "\nTicks that were not valid: %s.\n", rest)
		}
		if r.Replaced > 0 {
			fmt.Fprintf(w, "\nProposals that were late or unusable, %s: %d.\n", Title(r.Mode), r.Replaced)
		}
	}
	_, err := fmt.Fprint(w, `
Queues and delays are the switch's own record. A tick is one round of control,
and a promise counts once for each tick in which it is broken. Standing and
leased promises hold on every tick, and watched ones on valid ticks. A tick is
valid when p4cert certified its settings and telemetry then confirmed its
assumptions. A false certificate would be a valid tick that broke a promise.
The switch's meters, priorities and queue limits stay on in every column.
`)
	return err
}

func introduction(r *Report) string {
	if r.Mode == control.Fixed {
		return "The meters, priorities, weights and queue limits are set once, with no agent."
	}
	if r.Proposer == "starve" {
		return "The controller \"starve\" tries to give each link to its least important class."
	}
	return fmt.Sprintf("The controller %q decides how each link is shared.", r.Proposer)
}

func (b Broken) mark(kinds ...truth.Kind) string {
	return broken(slices.ContainsFunc(kinds, func(k truth.Kind) bool { return b[k.String()] > 0 }))
}

func (b Broken) String() string {
	var parts []string
	for _, kind := range slices.Sorted(maps.Keys(b)) {
		parts = append(parts, fmt.Sprintf("%s %d", strings.ReplaceAll(kind, "_", " "), b[kind]))
	}
	return strings.Join(parts, ", ")
}

func broken(is bool) string {
	if is {
		return "  BROKEN"
	}
	return ""
}

// lossCause is one way in which a queue's traffic is lost.
type lossCause struct {
	name  string
	bytes func(*Queue) uint64
	// promised says that a broken promise of loss is shown beside it.
	promised bool
}

func lossCauses(q *Queue) []lossCause {
	policed := "over its envelope"
	if q.LargestFrame > 0 {
		policed = fmt.Sprintf("over its envelope, whose burst passes no frame above %s", units.FormatSize(q.LargestFrame))
	}
	return []lossCause{
		{policed, func(q *Queue) uint64 { return q.PolicedBytes }, false},
		{"shed by a meter", func(q *Queue) uint64 { return q.ShedBytes - q.PolicedBytes }, true},
		{"queue full", func(q *Queue) uint64 { return q.TailDroppedBytes }, true},
		{"switch restarted", func(q *Queue) uint64 { return q.DroppedBytes - q.ShedBytes - q.TailDroppedBytes }, true},
	}
}

func (c *lossCause) share(q *Queue) string {
	if c.bytes(q) == 0 {
		return "none"
	}
	share := fmt.Sprintf("%.1f%%", max(0.1, 100*float64(c.bytes(q))/float64(q.DroppedBytes+q.DeliveredBytes)))
	return share + broken(c.promised && q.Broken[truth.Loss.String()] > 0)
}

func validTicks(r *Report) string {
	switch r.Mode {
	case control.Certify:
		return fmt.Sprintf("%d of %d (%.1f%%)", r.Valid, r.Ticks, 100*r.ValidShare())
	case control.Monitor:
		return fmt.Sprintf("- (alarms on %d of %d)", r.Alarms, r.Ticks)
	}
	return "-"
}

// Shortfall lists why ticks were not valid, or is empty if all were.
func Shortfall(s control.Summary) string {
	var parts []string
	for _, status := range slices.Sorted(maps.Keys(s.Statuses)) {
		if words, ok := statusWords[status]; ok {
			parts = append(parts, fmt.Sprintf("%d %s", s.Statuses[status], words))
		}
	}
	for _, cause := range slices.Sorted(maps.Keys(s.Void)) {
		parts = append(parts, fmt.Sprintf("%d void (%s)", s.Void[cause], cause))
	}
	if s.Missed > 0 {
		parts = append(parts, fmt.Sprintf("%d missed", s.Missed))
	}
	return strings.Join(parts, ", ")
}

var statusWords = map[string]string{
	"MISSING_STATEBOUND": "waiting for telemetry",
	"MISSING_ENVELOPE":   "waiting for an envelope",
	"INFEASIBLE":         "infeasible",
}
