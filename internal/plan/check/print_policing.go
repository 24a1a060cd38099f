package check

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/p4cert/p4cert/internal/format/units"
)

// printPolicing is print for a port that has meters only.
func (p *Port) printPolicing(w io.Writer) {
	fmt.Fprintf(w, "%s port %d: %s, policing only\n", p.Switch, p.Port, units.FormatRate(p.RateBps/8))
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "  class\tnever refused\trate cap\tmeter burst\tpromise")
	for _, c := range p.Classes {
		fmt.Fprintf(table, "  %s\t%s\t%s\t%s\t%s\n", c.Class, units.FormatRate(c.NeverRefusedBps/8), units.FormatRate(c.CapBps/8), units.FormatSize(c.MeterBurst), c.InWords())
	}
	_ = table.Flush() // w keeps its error
	for _, warning := range p.Warnings {
		fmt.Fprintln(w, "  note:", warning)
	}
	fmt.Fprintln(w)
}

// certificate names what a topology can be given.
func (r *Result) certificate() string {
	switch {
	case !slices.ContainsFunc(r.Ports, func(p Port) bool { return p.Policing }):
		return "the certificate"
	case slices.ContainsFunc(r.Ports, func(p Port) bool { return !p.Policing }):
		return "the certificate (policing only, where so marked)"
	}
	return "the policing certificate"
}
