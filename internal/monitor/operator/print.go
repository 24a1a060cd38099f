package operator

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/monitor/status"
)

// PrintStatus writes the state of each switch as tables.
func PrintStatus(w io.Writer, switches []*operatorpb.Switch) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	if len(switches) == 0 {
		fmt.Fprintln(table, "The agent is starting.")
	}
	for i, s := range switches {
		if i > 0 {
			fmt.Fprintln(table)
		}
		fmt.Fprintf(table, "%s: %s\n", s.Name, status.Describe(s))
		if s.Lapsed != "" {
			fmt.Fprintf(table, "  warning: %s\n", s.Lapsed)
		}
		for _, p := range s.Ports {
			printPort(table, p)
		}
		if len(s.Contracts) > 0 {
			fmt.Fprintln(table, "\n  contract\tport\tclass\trate\tburst\tstate")
		}
		for _, c := range s.Contracts {
			fmt.Fprintf(table, "  %s to %s\t%d\t%s\t%s\t%s\t%s\n", c.From, c.To, c.Port, c.Class, units.FormatRate(c.Rate), units.FormatSize(c.Burst), status.DescribeContract(c))
		}
		if refused := counts(s.PeerRefusals); refused != "" {
			fmt.Fprintln(table, "  refused from neighbours:", refused)
		}
	}
	return table.Flush()
}

func printPort(table io.Writer, p *operatorpb.Port) {
	fmt.Fprintf(table, "\nport %d, %s: %s, %.1f%% valid in the last minute\n",
		p.Port, units.FormatRate(p.Capacity), cmp.Or(p.Status, "not certified"), 100*p.RecentValidShare)
	fmt.Fprintln(table, "  class\tbacklog\tproposed\texecuted\tshed\tfloor\tpromise\trate cap")
	for _, c := range p.Classes {
		fmt.Fprintf(table, "  %s\t%s\t%s\t%s\t%s\t%s\t%s\t%s", c.Name, status.DescribeBacklog(c),
			units.FormatRate(c.Proposed), units.FormatRate(c.Executed), rateOrDash(c.Shed), rateOrDash(c.Floor), status.DescribePromise(c), units.FormatRate(c.Cap))
		if c.Flag != nil {
			fmt.Fprint(table, ", ", status.DescribeFlag(c.Flag))
		}
		fmt.Fprintln(table)
	}
	if p.Ticks > 0 {
		fmt.Fprintf(table, "  %d ticks: %s; %d corrected\n", p.Ticks, counts(p.Outcomes), p.Corrected)
	}
	if p.Local > 0 {
		fmt.Fprintf(table, "  %d certified without a neighbour's contract\n", p.Local)
	}
	if p.Alarms > 0 {
		fmt.Fprintf(table, "  %d alarms\n", p.Alarms)
	}
	if n := len(p.RecentVoids); n > 0 {
		last := p.RecentVoids[n-1]
		fmt.Fprintf(table, "  void by cause: %s; last on tick %d (%s)\n", counts(p.VoidCauses), last.LastTick, strings.Join(last.Causes, ", "))
	}
	if p.KappaFloored {
		fmt.Fprintln(table, "  The scheduler tracks its weights worse than the agent assumes: run p4cert calibrate.")
	}
}

func rateOrDash(rate float64) string {
	if rate == 0 {
		return "-"
	}
	return units.FormatRate(rate)
}

// counts lists what has happened at all, the most frequent first.
func counts(byName map[string]uint64) string {
	var parts []string
	for _, name := range slices.SortedFunc(maps.Keys(byName), func(a, b string) int { return cmp.Or(cmp.Compare(byName[b], byName[a]), cmp.Compare(a, b)) }) {
		if byName[name] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", byName[name], name))
		}
	}
	return strings.Join(parts, ", ")
}

// PrintFlag says what a request to set or clear a flag has done.
func PrintFlag(w io.Writer, r *operatorpb.FlagResponse) error {
	where, state := fmt.Sprintf("%s on %s port %d", r.Class.GetName(), r.Switch, r.Port), "not flagged"
	if !r.Applied {
		_, err := fmt.Fprintf(w, "%s: the agent is not deciding just now; the change applies from its next decision.\n", where)
		return err
	}
	if flag := r.Class.GetFlag(); flag != nil {
		state = status.DescribeFlag(flag)
	}
	_, err := fmt.Fprintf(w, "%s is %s. It may send up to %s.\n", where, state, units.FormatRate(r.Class.GetCap()))
	return err
}
