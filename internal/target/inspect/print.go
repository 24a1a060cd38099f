package inspect

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/p4cert/p4cert/internal/plan"
)

var ordinaryName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.$]*$`)

// plain makes a name from a file safe in a terminal and in YAML.
func plain(name string) string {
	if ordinaryName.MatchString(name) && !strings.EqualFold(name, "null") {
		return name
	}
	return strconv.QuoteToASCII(name)
}

func (r *Result) fragment() string {
	var b strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	tofino := r.Arch == "tna" || r.Arch == "t2na"
	line("switches:\n  s1:")
	if r.Own || r.Includes {
		target := cmp.Or(map[string]string{"tna": "tofino", "t2na": "tofino2"}[r.Arch], "bmv2")
		if r.Includes {
			target = "bmv2-htb"
		}
		line("    target: %s", target)
		line(`    p4runtime: "127.0.0.1:9559"`)
		if tofino || r.Includes {
			line(`    gnmi: "127.0.0.1:9339"`)
		}
		return b.String()
	}
	line("    target: other")
	line(`    p4runtime: "127.0.0.1:9559"`)
	if tofino {
		line("    server: stratum  # or bf_switchd")
	}
	line("    # role: qos  # needed where another controller is the primary")
	line("    pipeline:")
	meter := slices.MaxFunc(usable(r.Meters), func(a, b Array) int { return cmp.Compare(promise(a), promise(b)) })
	line("      meter: %s", plain(meter.Name))
	line("      # P4Info doesn't say how the program picks one of the %d cells; read its source.", meter.Cells)
	line(`      index: class  # or a sum, like "port*8 + class"`)
	line("      # class_ids: {voice: 1, bulk: 0}  # the program's numbers for the classes")
	// Only a counter of the meter's size is likely to share its index.
	for _, c := range usable(r.Counters) {
		if c.Cells == meter.Cells {
			line("      # counters: {admitted: %s}  # if it counts what the meter passed", plain(c.Name))
			break
		}
	}
	if len(r.WeightTables) > 0 {
		w, ceiling := r.WeightTables[0], ""
		if w.Ceiling != "" {
			ceiling = ", ceiling: " + plain(w.Ceiling)
		}
		line("      # weights: {table: %s, action: %s, port_key: %s, class_key: %s, weight: %s%s, unit: 1kbit}",
			plain(w.Table), plain(w.Action), plain(w.PortKey), plain(w.ClassKey), plain(w.Weight), ceiling)
	}
	return b.String()
}

// promise ranks a meter by whether its name suggests a cell for each class.
func promise(a Array) int {
	if mentions(a.Name, "class", "tc", "qos", "queue", "slice") {
		return 1
	}
	return 0
}

// Print writes r for a person to read. It leaves out the Reason.
func (r *Result) Print(w io.Writer) error {
	out := bufio.NewWriter(w)
	if r.Arch != "" {
		fmt.Fprintf(out, "Architecture: %s\n\n", plain(r.Arch))
	}
	printArrays(out, "Meters", r.Meters, len(r.Meters))
	// A large pipeline has dozens of direct counters, none of them of use.
	printArrays(out, "Counters", usable(r.Counters), len(r.Counters))
	if len(r.WeightTables) == 0 {
		fmt.Fprintln(out, "Weight tables: none")
	} else {
		fmt.Fprintln(out, "Tables that may hold weights:")
	}
	for _, t := range r.WeightTables {
		fmt.Fprintf(out, "  %s, action %s\n", plain(t.Table), plain(t.Action))
	}
	switch {
	case !r.Usable:
		return out.Flush()
	case r.Own:
		fmt.Fprint(out, "\nThis is p4cert's own pipeline, and can have the whole certificate.\n")
	case r.Includes:
		fmt.Fprint(out, "\nThis program includes p4cert.p4, and can have the whole certificate behind the adapter.\n")
	case len(r.WeightTables) > 0:
		fmt.Fprint(out, "\nThe agent can police with this pipeline. The whole certificate also needs a scheduler\nthat obeys the weight table, and queue depths over gNMI.\n")
	default:
		fmt.Fprintf(out, "\nThe agent can police with this pipeline, if it drops what the meter marks red.\nWith %s.\n", plan.PolicingLimits)
	}
	fmt.Fprintf(out, "\nFor a topology, beside its classes and links:\n\n%s", r.Fragment)
	return out.Flush()
}

func printArrays(w io.Writer, title string, shown []Array, total int) {
	if total == 0 {
		fmt.Fprintf(w, "%s: none\n\n", title)
		return
	}
	fmt.Fprintf(w, "%s:\n", title)
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, a := range shown {
		if a.Usable {
			fmt.Fprintf(table, "  %s\tusable: counts bytes, %d cells\n", plain(a.Name), a.Cells)
		} else {
			fmt.Fprintf(table, "  %s\tnot usable: %s\n", plain(a.Name), a.Reason)
		}
	}
	_ = table.Flush() // w keeps its error
	if total > len(shown) {
		fmt.Fprintf(w, "  not usable, as they are direct or count packets: %d\n", total-len(shown))
	}
	fmt.Fprintln(w)
}
