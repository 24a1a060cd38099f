package chart

import (
	"cmp"
	"errors"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Kind is a way to draw a metric.
type Kind int

// The kinds of panel.
const (
	// Lines draws each series' median against x, in a band from the lowest seed to the highest.
	Lines Kind = iota
	// Dots draws a dot for each seed and a bar at their median, by category.
	Dots
	// Pairs is Dots with each seed's dots joined.
	Pairs
)

// Panel is one plot of one metric.
type Panel struct {
	Title, Metric string
	Kind          Kind
	// X and Y label the axes, with units.
	X, Y       string
	LogX, LogY bool
	// Square, on a figure's first panel, makes each row about as high as that is wide.
	Square bool
	// The y axis includes Bottom and Top, unless they are zero.
	Bottom, Top float64
	// Only, unless empty, picks the series.
	Only  []string
	Marks []Mark
	// Custom, unless nil, draws the data in place of Kind. Only then makes the key.
	Custom func(*plot.Plot) error
}

func (panel *Panel) series(t *Table) []string {
	if len(panel.Only) > 0 {
		return panel.Only
	}
	return t.Series(panel.Metric)
}

func (panel *Panel) plot(t *Table, k key) (*plot.Plot, error) {
	p := plot.New()
	p.BackgroundColor = nil
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Tick.Label.Font, axis.Tick.Length, axis.Tick.Marker = lettering(9).Font, 3, roundTicks{}
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xe4}
	p.Add(grid)

	var err error
	switch {
	case panel.Custom != nil:
		err = panel.Custom(p)
	case panel.Kind == Lines:
		err = panel.addLines(p, t, k)
	default:
		err = panel.addDots(p, t, k)
	}
	if err != nil {
		return nil, err
	}
	if p.Y.Min > p.Y.Max {
		return nil, errors.New("there is nothing to draw")
	}
	for _, mark := range panel.Marks {
		p.Add(mark)
	}
	p.Y.Min, p.Y.Max = min(p.Y.Min, cmp.Or(panel.Bottom, p.Y.Min)), max(p.Y.Max, panel.Top)
	if panel.LogX {
		p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, decadeTicks{}
	}
	if panel.LogY {
		p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, decadeTicks{}
		p.Y.Min, p.Y.Max = math.Pow(10, math.Floor(math.Log10(p.Y.Min))), p.Y.Max*1.5
	} else if panel.Custom == nil {
		p.Y.Min = min(0, p.Y.Min)
		room := max(p.Y.Max-p.Y.Min, 1e-9) / 25
		p.Y.Min, p.Y.Max = p.Y.Min-room/2, p.Y.Max+room
	}
	return p, nil
}

// labelAxes writes the labels along two edges of c, and returns the rest. The
// library would reserve room for them wrongly on a logarithmic axis.
func (panel *Panel) labelAxes(c draw.Canvas) draw.Canvas {
	const room = 16
	style := lettering(10)
	style.XAlign = draw.XCenter
	c.FillText(style, vg.Point{X: c.Center().X + room, Y: c.Min.Y}, panel.X)
	style.Rotation, style.YAlign = math.Pi/2, draw.YTop
	c.FillText(style, vg.Point{X: c.Min.X, Y: c.Center().Y + room}, panel.Y)
	return draw.Crop(c, room, 0, room, 0)
}

// drawable reports whether the y axis has a place for v.
func (panel *Panel) drawable(v float64) bool {
	return !math.IsNaN(v) && !math.IsInf(v, 0) && (v > 0 || !panel.LogY)
}

func (panel *Panel) addLines(p *plot.Plot, t *Table, k key) error {
	var medians []plot.Plotter
	for _, e := range k {
		var low, middle, high plotter.XYs
		for _, x := range t.xs[line{panel.Metric, e.name}] {
			v := t.At(panel.Metric, e.name, x)
			if at, ok := x.(float64); ok && panel.drawable(v.Min()) && panel.drawable(v.Max()) {
				low = append(low, plotter.XY{X: at, Y: v.Min()})
				middle = append(middle, plotter.XY{X: at, Y: v.Median()})
				high = append(high, plotter.XY{X: at, Y: v.Max()})
			}
		}
		if len(middle) == 0 {
			continue
		}
		slices.Reverse(high)
		band, err := plotter.NewPolygon(append(low, high...))
		if err != nil {
			return err
		}
		band.Color, band.LineStyle = Fade(e.Colour, 0.17), draw.LineStyle{Color: color.Transparent}
		if !e.Dashed {
			p.Add(band)
		}
		medians = append(medians, &plotter.Line{XYs: middle, LineStyle: e.line()})
		if len(middle) <= 16 {
			medians = append(medians, Scatter(middle, e.Colour))
		}
	}
	p.Add(medians...)
	return nil
}

// Scatter draws a dot at each point.
func Scatter(points plotter.XYs, c color.Color) plot.Plotter {
	return &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: c, Radius: 1.9, Shape: draw.CircleGlyph{}}}
}

// Segment draws a line between two points.
func Segment(from, to plotter.XY, c color.Color, width vg.Length) plot.Plotter {
	return &plotter.Line{XYs: plotter.XYs{from, to}, LineStyle: draw.LineStyle{Color: c, Width: width}}
}

func (panel *Panel) addDots(p *plot.Plot, t *Table, k key) error {
	var categories []any
	for _, e := range k {
		for _, x := range t.xs[line{panel.Metric, e.name}] {
			if !slices.Contains(categories, x) {
				categories = append(categories, x)
			}
		}
	}
	lane := 0.8 / float64(len(k))
	var ticks plot.ConstantTicks
	for c, category := range categories {
		ticks = append(ticks, plot.Tick{Value: float64(c), Label: format(category)})
		var previous plotter.XYs
		for s, e := range k {
			values, centre := t.At(panel.Metric, e.name, category), float64(c)-0.4+lane*(float64(s)+0.5)
			if len(values) == 0 {
				continue
			}
			if !panel.drawable(values.Min()) || !panel.drawable(values.Max()) {
				return errors.New("a value has no place on the axis")
			}
			dots, spread := make(plotter.XYs, len(values)), min(lane, 0.3)
			for i, v := range values {
				dots[i] = plotter.XY{X: centre + spread*0.6*((float64(i)+0.5)/float64(len(values))-0.5), Y: v}
				if panel.Kind == Pairs && i < len(previous) {
					p.Add(Segment(previous[i], dots[i], Fade(Ink, 0.3), 0.5))
				}
			}
			previous = dots
			left, right := plotter.XY{X: centre - spread*0.45, Y: values.Median()}, plotter.XY{X: centre + spread*0.45, Y: values.Median()}
			p.Add(Scatter(dots, Fade(e.Colour, 0.6)), Segment(left, right, e.Colour, 1.4))
		}
	}
	p.X.Min, p.X.Max, p.X.Tick.Marker = -0.5, float64(len(categories))-0.5, ticks
	return nil
}
