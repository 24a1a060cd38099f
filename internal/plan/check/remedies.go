package check

import (
	"fmt"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
)

// remedy is a family of changes to a port: a setting, moved from where it is towards a limit.
// If those are equal, it is the one change to that value, whatever it does to this port.
type remedy struct {
	from, to float64
	apply    func(port *config.Port, value float64)
	// changes returns the edits for a value. A class's are to its own keys, or with
	// link set, to that link's keys for it.
	changes func(value float64, link bool) []Change
	// keeps says that it keeps a promise by other means, and shared that it has the two forms.
	keeps, shared bool
}

// steps yields changes that may remove c, the most welcome first.
func (p examined) steps(c *Conflict, a *adviser) iter.Seq[[]Change] {
	return func(yield func([]Change) bool) {
		for _, r := range p.remedies(c) {
			if r.keeps && !a.keeping {
				continue
			}
			value, ok := p.mildest(c, r)
			if a.kept = a.kept || ok && r.keeps; !ok {
				continue
			}
			if !yield(r.changes(value, false)) || r.shared && len(p.Topology.Links) > 1 && !yield(r.changes(value, true)) {
				return
			}
		}
	}
}

// mildest returns the nearest value that removes c from this port, with its inflows as they are.
func (p examined) mildest(c *Conflict, r remedy) (float64, bool) {
	if r.from == r.to {
		return r.to, true
	}
	// Conflicts are not monotone in every setting, so walk there in small steps.
	const steps = 400
	for step, last := 1, r.from; step <= steps; step++ {
		value := twoFigures(r.from*math.Pow(r.to/r.from, float64(step)/steps), r.to > r.from)
		if value == last {
			continue
		}
		last = value
		if !slices.ContainsFunc(examined{p.Changed(func(port *config.Port) { r.apply(port, value) })}.conflicts(), c.same) {
			return value, true
		}
	}
	return 0, false
}

// twoFigures rounds x up or down to two significant figures.
func twoFigures(x float64, up bool) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(x))-1)
	if up {
		return math.Ceil(x/unit-1e-9) * unit
	}
	return math.Floor(x/unit+1e-9) * unit
}

func (p examined) remedies(c *Conflict) (remedies []remedy) {
	switch c.Kind {
	case BeyondChip:
		return nil
	case OpenCycle:
		return []remedy{p.coveringFloor(c.class), {changes: func(float64, bool) []Change {
			return []Change{{Path: []string{"contracts", "cycles"}, Value: "local", text: func(string) string { return `set "cycles: local"` }}}
		}}}
	case OverLimit:
		return p.limitRemedies(c.limit)
	case NoPriority:
		return []remedy{p.switchRemedy(c.class, false, "set %s's priority to false")}
	case TooTight:
		return append(p.roomRemedies(c.class), p.rateRemedy())
	case SmallBuffer:
		buffer := p.linkRemedy("buffer", p.Config.Buffer, 4*p.Queues[c.class].LeastBuffer(), units.FormatSize, func(port *config.Port, v float64) { port.Buffer = v })
		return []remedy{buffer}
	case OverCap:
		raise := p.classRemedy(c.class, "cap", max(p.Queues[c.class].Cap, 0.001), 1, units.FormatShare, func(class *config.Class, v float64) { class.Cap = min(1, v) })
		return slices.Concat(p.priorityRemedies(c.class), []remedy{raise}, p.delayRemedies(c.class), p.demandRemedies(c.class), []remedy{p.rateRemedy()})
	}
	for _, of := range []func(int) []remedy{p.priorityRemedies, p.delayRemedies, p.demandRemedies} {
		for i := range p.Queues {
			remedies = append(remedies, of(len(p.Queues)-1-i)...)
		}
	}
	return append(remedies, p.rateRemedy(), p.floorsRemedy())
}

func bitRate(bits float64) string { return units.FormatRate(bits / 8) }

func verb(raises bool) string {
	if raises {
		return "raise"
	}
	return "lower"
}

// link returns the path of the port's link in the file, and its name.
func (p examined) link() (path []string, name string) {
	here := config.Endpoint{Node: p.Switch.Name, Port: p.Config.Number}
	i := slices.IndexFunc(p.Topology.Links, func(l config.Link) bool { return l.From == here || l.To == here })
	l := &p.Topology.Links[i]
	if slices.ContainsFunc(p.Topology.Links, func(other config.Link) bool { return other.Rate > 0 && other.From != l.From }) {
		name = fmt.Sprintf(" from %v to %v", l.From, l.To)
	}
	return []string{"links", strconv.Itoa(i)}, name
}

func (p examined) linkRemedy(key string, from, to float64, format func(float64) string, set func(*config.Port, float64)) remedy {
	return remedy{from: from, to: to, apply: set, changes: func(v float64, _ bool) []Change {
		path, name := p.link()
		return []Change{{Path: append(path, key), Value: format(v), raises: true, text: func(value string) string {
			if name == "" {
				return fmt.Sprintf("raise the link's %s to %s", key, value)
			}
			return fmt.Sprintf("raise the %s of the link%s to %s", key, name, value)
		}}}
	}}
}

func (p examined) rateRemedy() remedy {
	return p.linkRemedy("rate", 8*p.Rate, 8000*p.Rate, bitRate, func(port *config.Port, v float64) { port.Rate = v / 8 })
}

// classChange sets a key of class i, which may be several words deep.
func (p examined) classChange(i int, key, value string, raises, onLink bool, text func(value string) string) Change {
	c := Change{Path: append([]string{"classes", p.Queues[i].Name}, strings.Fields(key)...), Value: value, raises: raises, text: text}
	if path, name := p.link(); onLink {
		c.Path, c.text = append(path, c.Path...), func(value string) string { return text(value) + " on the link" + name }
	}
	return c
}

func (p examined) classRemedy(i int, key string, from, to float64, format func(float64) string, set func(*config.Class, float64)) remedy {
	return remedy{
		from: from, to: to, shared: true,
		apply: func(port *config.Port, v float64) { set(&port.Classes[i], v) },
		changes: func(v float64, onLink bool) []Change {
			return []Change{p.classChange(i, key, format(v), to >= from, onLink, func(value string) string {
				return fmt.Sprintf("%s %s's %s to %s", verb(to >= from), p.Queues[i].Name, key, value)
			})}
		},
	}
}

func (p examined) switchRemedy(i int, on bool, words string) remedy {
	return remedy{keeps: on, shared: true, changes: func(_ float64, onLink bool) []Change {
		return []Change{p.classChange(i, "priority", strconv.FormatBool(on), on, onLink, func(string) string { return fmt.Sprintf(words, p.Queues[i].Name) })}
	}}
}

// priorityRemedies give priority to a class whose delay target no floor that fits would meet.
func (p examined) priorityRemedies(i int) []remedy {
	if q := &p.Queues[i]; q.MaxDelay == 0 || q.Priority || q.Shed > 0 || !p.Config.Classes[i].Envelope.Enforce || !p.givesPriority() {
		return nil
	}
	// It is no help unless it meets the target, and takes less of the port than the floor does.
	with := &p.Changed(func(port *config.Port) { port.Classes[i].Priority = true }).Queues[i]
	need, _ := with.Need()
	if now, _ := p.Queues[i].Need(); with.Delay() > with.MaxDelay || need >= now && p.Queues[i].LeastDelay() <= with.MaxDelay {
		return nil
	}
	return []remedy{p.switchRemedy(i, true, `give %s "priority: true", as only priority meets its max_delay here`)}
}

func (p examined) delayRemedies(i int) []remedy {
	seconds := func(v float64) time.Duration { return time.Duration(math.Round(v*1e6)) * time.Microsecond }
	delay := p.Queues[i].MaxDelay.Seconds()
	if delay == 0 {
		return nil
	}
	return []remedy{p.classRemedy(i, "max_delay", delay, 1000*delay,
		func(v float64) string { return units.FormatDuration(seconds(v)) },
		func(class *config.Class, v float64) { class.MaxDelay = seconds(v) })}
}

func (p examined) floorRemedy(i int, from, to float64) remedy {
	r := p.classRemedy(i, "floor", from, to, bitRate, func(class *config.Class, v float64) { class.Floor = min(1, v/8/p.Rate) })
	r.keeps = true
	return r
}

// coveringFloor keeps a class's bursts from growing to its cap at each port on its way.
func (p examined) coveringFloor(i int) remedy {
	bits := twoFigures(8*max(p.RateStep, p.Queues[i].Declared().Rate), true)
	return p.floorRemedy(i, bits, bits)
}

// roomRemedies let class i keep its delay target and its backlog cap.
func (p examined) roomRemedies(i int) (remedies []remedy) {
	q := &p.Queues[i]
	if q.MaxDelay > 0 && !q.Priority && q.Floor < 1 {
		remedies = append(remedies, p.floorRemedy(i, 8*q.Floor*p.Rate, 8*p.Rate))
	}
	if q.Inflow.Rate > 0 && q.Declared().Rate < p.Rate && !q.Priority {
		remedies = append(remedies, p.coveringFloor(i))
	}
	remedies = slices.Concat(remedies, p.priorityRemedies(i), p.delayRemedies(i))
	if q.MaxBacklog > 0 {
		remedies = append(remedies, p.classRemedy(i, "max_backlog", q.MaxBacklog, 2*max(q.MaxBacklog, q.LeastCap(q.Carrying(0))), units.FormatSize,
			func(class *config.Class, v float64) { class.MaxBacklog = v }))
	}
	return remedies
}

// demandRemedies lower what class i needs in the worst case.
func (p examined) demandRemedies(i int) (remedies []remedy) {
	q := &p.Config.Classes[i]
	if q.Floor > 0 && !q.Priority {
		remedies = append(remedies, p.classRemedy(i, "floor", q.Floor, q.Floor/10, units.FormatShare, func(class *config.Class, v float64) { class.Floor = v }))
	}
	if bits := 8 * q.Envelope.Rate; bits > 0 {
		lower := p.classRemedy(i, "envelope rate", bits, bits/100, bitRate, func(class *config.Class, v float64) { class.Envelope.Rate = v / 8 })
		if remedies = append(remedies, lower); p.Queues[i].Inflow.Rate > 0 {
			// Most of it may come from other ports, so this port can't tell how much would do.
			lower.from, lower.to, lower.shared = twoFigures(bits*0.7, false), twoFigures(bits*0.7, false), false
			remedies = append(remedies, lower)
		}
	}
	if q.Shed < 1 && !q.Priority {
		remedies = append(remedies, p.classRemedy(i, "shed", max(q.Shed, 0.01), 1, units.FormatShare, func(class *config.Class, v float64) { class.Shed = min(1, v) }))
	}
	return remedies
}

// floorsRemedy cuts all floors alike.
func (p examined) floorsRemedy() remedy {
	return remedy{
		from: 1, to: 0.01, shared: true,
		apply: func(port *config.Port, v float64) {
			for i := range port.Classes {
				port.Classes[i].Floor *= v
			}
		},
		changes: func(v float64, onLink bool) (changes []Change) {
			for i, class := range p.Config.Classes {
				if class.Floor > 0 {
					changes = append(changes, p.classRemedy(i, "floor", 1, 0, units.FormatShare, nil).changes(twoFigures(v*class.Floor, false), onLink)...)
				}
			}
			return changes
		},
	}
}
