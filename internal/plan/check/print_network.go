package check

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

var outcomeWords = map[plan.Closure]string{
	plan.Closed:    "the envelopes close",
	plan.Enlarged:  "not below 1, so its queues promise only their rate caps",
	plan.Invalid:   "not below 1, so its queues promise nothing",
	plan.Localised: "not below 1, so its links are metered like hosts and certified locally",
}

var basisWords = map[plan.Basis]string{
	plan.FromArrivals: "what arrives",
	plan.FromCeiling:  "its rate cap",
	plan.NoBasis:      "nothing: it is invalid",
}

func (n *Network) print(w io.Writer) {
	fmt.Fprintln(w, "order of ports, with cycles in braces:")
	var words []string
	for _, ports := range n.Order {
		if len(ports) > 1 {
			ports = strings.Fields("{" + strings.Join(ports, " ") + "}")
		}
		words = append(words, ports...)
	}
	printWrapped(w, words)
	for _, c := range n.Cycles {
		c.print(w)
	}
	n.printLinks(w)
	n.printPaths(w)
	fmt.Fprintln(w)
}

func printWrapped(w io.Writer, words []string) {
	const width = 100
	line := " "
	for _, word := range words {
		if len(line)+len(word) >= width {
			fmt.Fprintln(w, line)
			line = " "
		}
		line += " " + word
	}
	fmt.Fprintln(w, line)
}

func (c *Cycle) print(w io.Writer) {
	fmt.Fprintf(w, "\ncycle of %d ports:\n", len(c.Ports))
	printWrapped(w, c.Ports)
	for _, class := range c.Classes {
		fmt.Fprintf(w, "  %s: gain %.3f", class.Class, class.Gain)
		if class.Gain == 0 && class.Outcome == plan.Closed {
			fmt.Fprintln(w, ", as no envelope depends on itself")
			continue
		}
		fmt.Fprintf(w, " (1-norm %.3f), %s", class.Norm, outcomeWords[class.Outcome])
		if class.Outcome == plan.Closed {
			fmt.Fprintf(w, " in %d iterations, residual %.1g B", class.Iterations, class.Residual)
		}
		fmt.Fprintln(w)
	}
}

// linksInTable limits a table, which is held in memory until it is aligned.
const linksInTable = 100

func (n *Network) printLinks(w io.Writer) {
	if len(n.Links) == 0 {
		return
	}
	fmt.Fprintf(w, "\ncontracts, each lasting %s:\n", units.FormatMilliseconds(n.HorizonMs))
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for i, link := range n.Links {
		if i%linksInTable == 0 {
			_ = table.Flush() // w keeps its error
			fmt.Fprintln(table, "  link\tclass\trate\tburst\trests on")
		}
		for _, e := range link.Classes {
			fmt.Fprintf(table, "  %s -> %s\t%s\t%s\t%s\t%s\n", link.From, link.To, e.Class, units.FormatRate(e.RateBps/8), units.FormatSize(e.Burst), basisWords[e.Basis])
		}
	}
	_ = table.Flush() // w keeps its error
}

func (n *Network) printPaths(w io.Writer) {
	switch {
	case len(n.Paths) == 0:
		fmt.Fprintln(w, "\nno path has a delay bound, which needs priority or a floor, and a feasible real queue at every hop")
		return
	case n.AllPaths:
		fmt.Fprintln(w, "\ndelay bounds from end to end, on the paths that have one:")
	default:
		fmt.Fprintln(w, "\ndelay bounds from end to end, on the slowest paths into each host:")
	}
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "  path\t%s\tvia\n", strings.Join(n.classes, "\t"))
	for _, p := range n.Paths {
		fmt.Fprintf(table, "  %s -> %s\t", p.From, p.To)
		for _, class := range n.classes {
			bound := "none"
			if ms, ok := p.DelayBoundMs[class]; ok {
				bound = units.FormatMilliseconds(ms) + ", " + p.Promise[class].String()
			}
			fmt.Fprint(table, bound, "\t")
		}
		if p.Via == nil {
			fmt.Fprintln(table, p.Hops, "ports")
		} else {
			fmt.Fprintln(table, strings.Join(p.Via, " "))
		}
	}
	_ = table.Flush() // w keeps its error
}
