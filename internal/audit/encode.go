// Package audit writes the log of an agent's decisions and verdicts, and reads
// it back to verify or explain them. docs/audit.md lists the keys.
package audit

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/format/certifyio"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// version is the version of the format. Every line carries it.
const version = 1

// lineStart is how every line begins, and recordStart how it does in this version.
const (
	lineStart   = `{"version":`
	recordStart = lineStart + `1,"type":"`
)

// The values of the key "type".
const (
	typeDecision = "decision"
	typeVerdict  = "verdict"
	typeGap      = "gap"
)

// The values of the key "verdict".
const (
	verdictValid       = "valid"
	verdictVoid        = "void"
	verdictUncertified = "uncertified"
	verdictMissed      = "missed"
)

// Gap is a stretch of the log whose records were lost.
type Gap struct {
	From  time.Time `json:"time"`
	Until time.Time `json:"until"`
	// Records is how many were lost, at least.
	Records int    `json:"records"`
	Cause   string `json:"cause"`
}

// extend adds a later loss to g, which keeps its first cause.
func (g *Gap) extend(later Gap) {
	if g.Records == 0 {
		*g = later
	} else if later.Records > 0 {
		g.Until, g.Records = later.Until, g.Records+later.Records
	}
}

// line is JSON text under construction.
type line []byte

func (l line) key(name string) line {
	return append(append(append(l, ',', '"'), name...), '"', ':')
}

func (l line) integer(n int64) line { return strconv.AppendInt(l, n, 10) }

func (l line) milliseconds(d time.Duration) line {
	return strconv.AppendFloat(l, float64(d)/1e6, 'f', -1, 64)
}

func (l line) time(t time.Time) line {
	return append(t.UTC().AppendFormat(append(l, '"'), "2006-01-02T15:04:05.000000Z"), '"')
}

func (l line) text(s string) line {
	if strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
		quoted, _ := json.Marshal(s) // a string always encodes
		return append(l, quoted...)
	}
	return append(append(append(l, '"'), s...), '"')
}

// mark adds a key that is true or absent.
func (l line) mark(name string, set bool) line {
	if !set {
		return l
	}
	return append(l.key(name), "true"...)
}

// list appends n items in brackets.
func (l line) list(n int, item func(l line, i int) line) line {
	l = append(l, '[')
	for i := range n {
		if i > 0 {
			l = append(l, ',')
		}
		l = item(l, i)
	}
	return append(l, ']')
}

func (l line) numbers(values []float64) line {
	return l.list(len(values), func(l line, i int) line { return strconv.AppendFloat(l, values[i], 'f', -1, 64) })
}

func (l line) causes(c control.Causes) line {
	names := c.Names()
	return l.list(len(names), func(l line, i int) line { return l.text(names[i]) })
}

func (l line) begin(kind string, at time.Time) line {
	return append(l, lineStart...).integer(version).key("type").text(kind).key("time").time(at)
}

func (l line) end() line { return append(l, '}', '\n') }

func (l line) beginTick(kind string, s *control.Switch, t *control.Tick) line {
	l = l.begin(kind, s.Origin.Add(t.Start)).key("switch").text(s.Config.Name)
	return l.key("port").integer(int64(t.Port)).key("tick").integer(t.Index)
}

func (l line) decision(s *control.Switch, t *control.Tick) line {
	port, n := s.Port(t.Port), len(t.Settings)
	l = l.beginTick(typeDecision, s, t).key("tick_ms").milliseconds(t.End - t.Start).key("mode").text(string(s.Mode))
	l = l.mark("dry_run", s.DryRun).mark("corrected", t.Corrected).mark("overfull", t.Overfull).mark("local", t.Local).mark("policing", t.Policing)
	if t.Alarm != nil {
		l = l.key("alarm").text(t.Alarm.Error())
	}
	l = l.key("names").list(n, func(l line, i int) line { return l.text(port.Plan.Queues[i].Name) })
	var footings [queue.MaxClasses]plan.Footing
	var promised bool
	for i := range n {
		footings[i], promised = s.Footing(port, i)
	}
	if promised {
		l = l.key("promises").list(n, func(l line, i int) line { return l.text(footings[i].Kind.String()) })
		l = l.key("rests_on").list(n, func(l line, i int) line { return l.text(footings[i].RestsOn) })
	}
	flagged := false
	l = l.key("measured").list(n, func(l line, i int) line {
		view := port.View(i)
		flagged = flagged || view.Flagged
		return l.integer(int64(view.Backlog))
	})
	if flagged {
		l = l.key("flagged").list(n, func(l line, i int) line { return strconv.AppendBool(l, port.View(i).Flagged) })
	}
	if !t.Policing {
		l = l.key("backlog_caps").numbers(t.Caps)
	}
	if slices.Contains(t.Limited, true) && !t.Policing {
		l = l.key("limited").list(n, func(l line, i int) line { return strconv.AppendBool(l, t.Limited[i]) })
	}
	l = certifyio.AppendProblem(append(l, ','), &t.Problem)
	if s.Mode == control.Certify {
		l = certifyio.AppendResult(append(l, ','), &t.Result)
	} else {
		l = l.key("service").numbers(t.Result.Service).key("shed").numbers(t.Result.Shed)
	}
	if s.DryRun {
		return l.end()
	}
	l = l.key("written").list(n, func(l line, i int) line { return l.setting(&t.Settings[i]) })
	l = l.key("confirmed_ms").milliseconds((t.Confirmed - t.Start).Truncate(time.Microsecond))
	return l.key("deadline_ms").milliseconds(s.Config.WriteDeadline).end()
}

func (l line) setting(s *queue.Setting) line {
	l = append(l, `{"weight":`...).integer(s.Weight).key("ceiling").integer(s.Ceiling)
	return append(l.meter("contract_meter", s.Contract).meter("shed_meter", s.Shed), '}')
}

func (l line) meter(name string, m queue.Meter) line {
	if !m.Set {
		return l
	}
	values, n := [...]int64{m.Limit.Rate, m.Limit.Burst, m.Mark.Rate, m.Mark.Burst}, 4
	if m.Mark == (queue.Bucket{}) {
		n = 2
	}
	return l.key(name).list(n, func(l line, i int) line { return l.integer(values[i]) })
}

func (l line) verdict(s *control.Switch, t *control.Tick) line {
	l = l.beginTick(typeVerdict, s, t).key("verdict").text(verdictOf(t))
	if t.Missed {
		return l.end()
	}
	l = l.key("served").list(len(t.Served), func(l line, i int) line { return l.integer(int64(t.Served[i] + 0.5)) })
	if t.Causes != 0 {
		l = l.key("causes").causes(t.Causes)
		l = l.key("class_causes").list(len(t.ClassCauses), func(l line, i int) line { return l.causes(t.ClassCauses[i]) })
	}
	return l.end()
}

func verdictOf(t *control.Tick) string {
	switch {
	case t.Missed:
		return verdictMissed
	case t.Valid():
		return verdictValid
	case t.Certified:
		return verdictVoid
	}
	return verdictUncertified
}

// gap appends g's record, unless g is empty.
func (l line) gap(g Gap) line {
	if g.Records == 0 {
		return l
	}
	return l.begin(typeGap, g.From).key("until").time(g.Until).key("records").integer(int64(g.Records)).key("cause").text(g.Cause).end()
}
