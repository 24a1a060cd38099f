package report

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"text/tabwriter"

	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/format/units"
)

// Contract is how one class's contract over a link was kept, as its receiver saw it.
type Contract struct {
	Switch string `json:"switch"`
	contract.Received
	// Tightness is the bytes realised over those that the contract's rate allowed.
	Tightness float64 `json:"tightness"`
}

// AddContracts adds what the switches have received and refused.
func (r *Report) AddContracts(switches []contract.Snapshot) {
	for _, s := range switches {
		for _, received := range s.Received {
			tightness := float64(int(1e4*received.RealisedBytes/max(1, received.PromisedBytes))) / 1e4
			r.Contracts = append(r.Contracts, Contract{Switch: s.Switch, Received: received, Tightness: tightness})
		}
		for kind, n := range s.Refused {
			if r.Refused == nil {
				r.Refused = map[contract.RefusalKind]int{}
			}
			r.Refused[kind] += n
		}
	}
}

func (r *Report) printContracts(w io.Writer) {
	if len(r.Contracts) == 0 {
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "\ncontract\tclass\trate\tburst\trealised\tstate")
	for _, c := range r.Contracts {
		state := string(c.State)
		if c.Reason != "" {
			state += " (" + c.Reason + ")"
		}
		if c.Breaches > 0 {
			state += fmt.Sprintf(", BROKEN by %s %d times", c.Neighbour, c.Breaches)
		}
		fmt.Fprintf(table, "%s -> %s:%d\t%s\t%s\t%s\t%.0f%%\t%s\n", c.Neighbour, c.Switch, c.Port, c.Class,
			units.FormatRate(c.RateBps/8), units.FormatSize(c.Burst), 100*c.Tightness, state)
	}
	_ = table.Flush() // the caller's next write fails too
	for _, kind := range slices.Sorted(maps.Keys(r.Refused)) {
		fmt.Fprintf(w, "Messages refused as %s: %d.\n", kind, r.Refused[kind])
	}
	if r.Local > 0 {
		fmt.Fprintf(w, "%d ticks were certified locally, without a neighbour's contract.\n", r.Local)
	}
}
