package chart

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Mark annotates a panel.
type Mark = plot.Plotter

// Level is a dashed line across a panel.
type Level struct {
	Label string
	Y     float64
}

// Plot implements plot.Plotter.
func (l Level) Plot(c draw.Canvas, p *plot.Plot) {
	_, toY := p.Transforms(&c)
	c.StrokeLine2(rule, c.Min.X, toY(l.Y), c.Max.X, toY(l.Y))
	c.FillText(lettering(9), vg.Point{X: c.Min.X + 3, Y: toY(l.Y) + 1}, l.Label)
}

// DataRange keeps the line in view.
func (l Level) DataRange() (xMin, xMax, yMin, yMax float64) {
	return math.Inf(1), math.Inf(-1), l.Y, l.Y * 1.08
}

// Span shades a stretch of the x axis. One of no width is a dashed line.
type Span struct {
	Label    string
	From, To float64
}

// Plot implements plot.Plotter.
func (s Span) Plot(c draw.Canvas, p *plot.Plot) {
	toX, _ := p.Transforms(&c)
	left, right := toX(s.From), min(toX(s.To), c.Max.X)
	if s.From == s.To {
		c.StrokeLine2(rule, left, c.Min.Y, left, c.Max.Y)
	} else {
		c.FillPolygon(Fade(Ink, 0.08), []vg.Point{{X: left, Y: c.Min.Y}, {X: right, Y: c.Min.Y}, {X: right, Y: c.Max.Y}, {X: left, Y: c.Max.Y}})
	}
	c.FillText(lettering(9), vg.Point{X: left + 3, Y: c.Max.Y - 10}, s.Label)
}

var rule = draw.LineStyle{Color: Ink, Width: 0.8, Dashes: []vg.Length{4, 3}}

// roundTicks labels a linear axis at steps of 1, 2 or 5 times a power of ten.
type roundTicks struct{}

func (roundTicks) Ticks(low, high float64) (ticks []plot.Tick) {
	step := math.Pow(10, math.Floor(math.Log10((high-low)/7)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 7 {
			step *= factor
		}
	}
	for i := int(math.Ceil(low/step - 1e-9)); float64(i) <= high/step+1e-9; i++ {
		ticks = append(ticks, plot.Tick{Value: float64(i) * step, Label: format(float64(i) * step)})
	}
	return ticks
}

// decadeTicks labels a logarithmic axis at powers of ten, and at 2 and 5 times them if it is short.
type decadeTicks struct{}

func (decadeTicks) Ticks(low, high float64) (ticks []plot.Tick) {
	decades := math.Log10(high / low)
	factors, stride := []float64{1}, 1+int(decades/8)
	if decades < 2.5 {
		factors = []float64{1, 2, 5}
	}
	for exponent := int(math.Floor(math.Log10(low))); math.Pow10(exponent) <= high; exponent++ {
		for _, factor := range factors {
			if v := factor * math.Pow10(exponent); exponent%stride == 0 && v >= low*(1-1e-9) && v <= high {
				label := format(v)
				if exponent < -3 || exponent > 4 {
					label = format(factor) + "e" + strconv.Itoa(exponent)
				}
				ticks = append(ticks, plot.Tick{Value: v, Label: label})
			}
		}
	}
	return ticks
}
