package check

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/p4cert/p4cert/internal/format/units"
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
	if r.OK {
		fmt.Fprintf(out, "%s: %s can be met on every tick of %s, for traffic within these envelopes.\n", r.File, r.certificate(), units.FormatMilliseconds(r.TickMs))
		return out.Flush()
	}
	for _, c := range r.Conflicts {
		fmt.Fprintf(out, "%s:%d: %s\n", c.File, c.Line, c.Problem)
		if c.Fix != "" {
			fmt.Fprintf(out, "  a change that would do: %s\n", c.Fix)
		}
	}
	fmt.Fprintf(out, "\n%s: the certificate can't always be met.\n", r.File)
	return out.Flush()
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
	fmt.Fprintln(table, "  class\tguaranteed rate\trate cap\tbacklog cap\tbuffer\tdelay bound")
	for _, c := range p.Classes {
		delay := "none"
		if c.DelayBoundMs != nil {
			delay = units.FormatMilliseconds(*c.DelayBoundMs)
		}
		fmt.Fprintf(table, "  %s\t%s\t%s\t%s\t%s\t%s\n", c.Class, units.FormatRate(c.GuaranteedRateBps/8), units.FormatRate(c.CapBps/8),
			units.FormatSize(c.QMax), units.FormatSize(c.Buffer), delay)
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
