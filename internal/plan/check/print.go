package check

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

// Print writes r for a person to read.
func (r *Result) Print(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, text := range inBatches(len(r.Ports), r.printPorts) {
		_, _ = text.WriteTo(out) // out keeps its error
	}
	if r.Network != nil {
		r.Network.print(out)
	}
	if len(r.Sorting) > 0 {
		fmt.Fprintf(out, "%s\n\n", strings.Join(r.Sorting, "\n"))
	}
	if len(r.Ports) == 0 {
		fmt.Fprintf(out, "%s: nothing is certified, since no link has a rate. Give one to each link whose queues matter, like \"rate: 10Mbit\".\n", r.File)
		return out.Flush()
	} else if r.OK {
		fmt.Fprintf(out, "%s: %s can be met on every tick of %s, for traffic within these envelopes.\n", r.File, r.certificate(), units.FormatMilliseconds(r.TickMs))
		r.printKinds(out)
		return out.Flush()
	}
	for _, c := range r.Conflicts {
		fmt.Fprintf(out, "%s:%d: %s\n", c.File, c.Line, c.Problem)
	}
	for i, advice := range r.Advice {
		fmt.Fprintf(out, "  %s: %s\n", [...]string{"a change that would do", "or else"}[i], advice.Text)
	}
	if len(r.Advice) == 0 {
		fmt.Fprintln(out, "  no change was found that would do for the whole file")
	}
	fmt.Fprintf(out, "\n%s: the certificate can't always be met.\n", r.File)
	return out.Flush()
}

// printKinds explains the kinds of promise that are made.
func (r *Result) printKinds(w io.Writer) {
	for kind, meaning := range [...]string{
		plan.Standing: "holds on every tick, even if agent and adapter die",
		plan.Leased:   "holds on every tick, whatever happens to the agent, while the switch's side can apply hold-safe",
		plan.Watched:  "holds on the ticks on which telemetry confirms what it rests on",
	} {
		made := func(c Class) bool { return c.Kind == plan.Kind(kind) }
		if slices.ContainsFunc(r.Ports, func(p Port) bool { return slices.ContainsFunc(p.Classes, made) }) {
			fmt.Fprintf(w, "  A %v promise %s.\n", plan.Kind(kind), meaning)
		}
	}
}

func (r *Result) printPorts(from, to int) *bytes.Buffer {
	var text bytes.Buffer
	table := tabwriter.NewWriter(&text, 0, 0, 3, ' ', 0)
	for i := from; i < to; i++ {
		if r.Ports[i].OK {
			r.Ports[i].print(&text, table)
		}
	}
	return &text
}

// print is given a table that writes to w.
func (p *Port) print(w io.Writer, table *tabwriter.Writer) {
	if p.Policing {
		p.printPolicing(w)
		return
	}
	fmt.Fprintf(w, "%s port %d: %s, target %s (kappa %.3g, allowance %s)\n",
		p.Switch, p.Port, units.FormatRate(p.RateBps/8), p.Target, p.Kappa, units.FormatSize(p.Allowance))
	fmt.Fprintln(table, "  class\tguaranteed rate\trate cap\tbacklog cap\tbuffer\tdelay bound\tpromise")
	for _, c := range p.Classes {
		delay := "none"
		if c.DelayBoundMs != nil {
			delay = units.FormatMilliseconds(*c.DelayBoundMs)
		}
		if c.Priority {
			delay += ", by priority"
		}
		rate := units.FormatRate(c.GuaranteedRateBps / 8)
		if c.LargestFrame > 0 {
			rate += fmt.Sprintf(", in frames of up to %.0f B", c.LargestFrame)
		}
		fmt.Fprintf(table, "  %s\t%s\t%s\t%s\t%s\t%s\t%s\n", c.Class, rate, units.FormatRate(c.CapBps/8),
			units.FormatSize(c.QMax), units.FormatSize(c.Buffer), delay, c.InWords())
	}
	_ = table.Flush() // w keeps its error
	if p.AverageBacklogBound != nil {
		var caps float64
		for _, c := range p.Classes {
			caps += c.QMax
		}
		fmt.Fprintf(w, "  average total backlog, by the paper's drift bound: at most %s", units.FormatSize(*p.AverageBacklogBound))
		if caps < *p.AverageBacklogBound {
			fmt.Fprintf(w, " (the caps give %s)", units.FormatSize(caps))
		}
		fmt.Fprintln(w)
	}
	for _, warning := range p.Warnings {
		fmt.Fprintln(w, "  note:", warning)
	}
	fmt.Fprintln(w)
}
