package web

import (
	"fmt"
	"math"
	"strings"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/monitor/history"
)

// plotHeight is the height of a plot's own coordinates. Its width is the number of points.
const plotHeight = 100

// plots shows one port over time.
type plots struct {
	Width int
	// From and Until label the time axis.
	From, Until string
	Each        int
	Ticks       int
	Totals      []total
	Strip       []stripe
	Classes     []classPlots
}

type total struct {
	Outcome string
	Ticks   int
}

// stripe is consecutive points with the same worst outcome.
type stripe struct {
	X, Width       int
	Outcome, Title string
}

type classPlots struct {
	Name  string
	Plots []plot
}

type plot struct {
	// Figures says what the legend gives of each line.
	Title, Figures, Top string
	Width               int
	Lines               []plotLine
}

// plotLine is one quantity. Name is also its style.
type plotLine struct {
	Name, Path, Figure string
}

// quantity is something to plot, with the figure to give in the legend.
type quantity struct {
	name  string
	value func(*history.Point, *history.Class) float64
}

var (
	backlogs = []quantity{
		{"measured", func(_ *history.Point, c *history.Class) float64 { return c.Backlog }},
		{"bound", func(_ *history.Point, c *history.Class) float64 {
			if c.Bound == 0 {
				return math.NaN()
			}
			return c.Bound
		}},
		{"cap", func(_ *history.Point, c *history.Class) float64 { return c.Cap }},
	}
	rates = []quantity{
		{"sent", func(p *history.Point, c *history.Class) float64 { return c.Served / float64(p.Decided) }},
		{"executed", func(p *history.Point, c *history.Class) float64 { return c.Executed / float64(p.Decided) }},
		{"proposed", func(p *history.Point, c *history.Class) float64 { return c.Proposed / float64(p.Decided) }},
	}
)

// newPlots returns nil for a series without a point.
func newPlots(s *history.Series) *plots {
	if len(s.Points) == 0 {
		return nil
	}
	p := &plots{Width: len(s.Points), From: clock(s.Points[0].First), Until: clock(s.Points[len(s.Points)-1].Last), Each: s.Each, Strip: strip(s)}
	var outcomes [history.Outcomes]int
	p.Ticks, outcomes = s.Totals()
	for o, n := range outcomes {
		if n > 0 {
			p.Totals = append(p.Totals, total{history.TickOutcome(o).String(), n})
		}
	}
	for i, name := range s.Names {
		class := classPlots{Name: name}
		if !s.Policing {
			class.Plots = append(class.Plots, newPlot("Backlog", s, i, backlogs, units.FormatSize, 1, "peak", peak))
		}
		class.Plots = append(class.Plots, newPlot("Rate", s, i, rates, units.FormatRate, 8, "mean", mean))
		p.Classes = append(p.Classes, class)
	}
	return p
}

func strip(s *history.Series) (stripes []stripe) {
	for x := range s.Points {
		worst := history.Valid
		for o, n := range s.Points[x].Outcomes {
			if n > 0 {
				worst = history.TickOutcome(o)
			}
		}
		if n := len(stripes); n == 0 || stripes[n-1].Outcome != worst.String() {
			stripes = append(stripes, stripe{X: x, Outcome: worst.String(), Title: worst.String() + " from " + clock(s.Points[x].First)})
		}
		stripes[len(stripes)-1].Width++
	}
	return stripes
}

// newPlot draws a class's quantities. The top of the axis is a round number of
// units, of which perByte make a byte.
func newPlot(title string, s *history.Series, class int, quantities []quantity, format func(float64) string, perByte float64,
	figureName string, figure func(*history.Series, []float64) float64) plot {
	lines, top := make([][]float64, len(quantities)), 1.0
	for k, q := range quantities {
		for x := range s.Points {
			point, value := &s.Points[x], math.NaN()
			if point.Decided > 0 {
				value = q.value(point, &point.Classes[class])
			}
			if math.IsInf(value, 0) {
				value = math.NaN()
			}
			lines[k] = append(lines[k], value)
		}
		top = max(top, peak(s, lines[k]))
	}
	top = roundUp(1.05*top*perByte) / perByte
	p := plot{Title: title, Figures: figureName, Top: format(top), Width: len(s.Points)}
	for k, q := range quantities {
		p.Lines = append(p.Lines, plotLine{q.name, steps(lines[k], top), format(figure(s, lines[k]))})
	}
	return p
}

func peak(_ *history.Series, values []float64) (top float64) {
	for _, v := range values {
		if v > top {
			top = v
		}
	}
	return top
}

func mean(s *history.Series, values []float64) float64 {
	var sum, ticks float64
	for x, v := range values {
		if weight := float64(s.Points[x].Decided); !math.IsNaN(v) {
			sum, ticks = sum+v*weight, ticks+weight
		}
	}
	return sum / max(1, ticks)
}

func roundUp(x float64) float64 {
	decade := math.Pow(10, math.Floor(math.Log10(x)))
	for _, step := range []float64{1.2, 1.5, 2, 3, 4, 5, 6, 8} {
		if x <= step*decade {
			return step * decade
		}
	}
	return 10 * decade
}

// steps returns an SVG path that holds each value for its point, and breaks at NaN.
func steps(values []float64, top float64) string {
	var path strings.Builder
	for x, v := range values {
		y := plotHeight * (1 - v/top)
		switch {
		case math.IsNaN(v):
		case x == 0 || math.IsNaN(values[x-1]):
			fmt.Fprintf(&path, "M%d %.1fh1", x, y)
		default:
			fmt.Fprintf(&path, "V%.1fh1", y)
		}
	}
	return path.String()
}
