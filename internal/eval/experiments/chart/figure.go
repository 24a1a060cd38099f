package chart

import (
	"bytes"
	"fmt"
	"html"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	width     vg.Length = 760
	rowHeight vg.Length = 225
	keyHeight vg.Length = 15
	gap       vg.Length = 9
)

// Figure is rows of panels. The panels of a row share its width equally.
type Figure [][]Panel

// Colours that stay apart for colour-blind readers.
var (
	Blue      = color.NRGBA{0x00, 0x72, 0xb2, 0xff}
	Vermilion = color.NRGBA{0xd5, 0x5e, 0x00, 0xff}
	Green     = color.NRGBA{0x00, 0x9e, 0x73, 0xff}
	Orange    = color.NRGBA{0xe6, 0x9f, 0x00, 0xff}
	Purple    = color.NRGBA{0xcc, 0x79, 0xa7, 0xff}
	Ink       = color.NRGBA{0x33, 0x33, 0x33, 0xff}
)

// Style is how a series looks.
type Style struct {
	Colour color.NRGBA
	Dashed bool
}

// Styles holds the series that look the same wherever they appear. The others
// take the colours that are left, in order.
type Styles map[string]Style

// key is a panel's legend.
type key []entry

type entry struct {
	name string
	Style
}

func (s Styles) keyFor(series []string) key {
	free := []color.NRGBA{Blue, Vermilion, Green, Orange, Purple, Ink}
	for _, name := range series {
		free = slices.DeleteFunc(free, func(c color.NRGBA) bool { return c == s[name].Colour })
	}
	k := make(key, len(series))
	for i, name := range series {
		style, ok := s[name]
		if !ok {
			style, free = Style{Colour: free[0]}, append(free[1:], free[0])
		}
		k[i] = entry{name, style}
	}
	return k
}

// Fade returns c with an opacity from 0 to 1.
func Fade(c color.NRGBA, opacity float64) color.NRGBA {
	c.A = uint8(255 * opacity)
	return c
}

func (s Style) line() draw.LineStyle {
	style := draw.LineStyle{Color: s.Colour, Width: 1.4}
	if s.Dashed {
		style.Dashes = []vg.Length{3, 3}
	}
	return style
}

func lettering(size vg.Length) text.Style {
	return text.Style{Color: Ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}, Handler: plot.DefaultTextHandler}
}

// draw writes the key along the top of c, in as many lines as it needs, and returns the rest.
func (k key) draw(c draw.Canvas) draw.Canvas {
	const sample = 14
	style := lettering(9.5)
	at := vg.Point{X: c.Min.X, Y: c.Max.Y - keyHeight}
	for _, e := range k {
		length := sample + 4 + 1.12*style.Width(e.name) // room for a wider font than ours
		if at.X+length > c.Max.X {
			at = vg.Point{X: c.Min.X, Y: at.Y - keyHeight}
		}
		stroke := e.line()
		stroke.Width = 2.5
		c.StrokeLine2(stroke, at.X, at.Y+5, at.X+sample, at.Y+5)
		c.FillText(style, vg.Point{X: at.X + sample + 4, Y: at.Y}, e.name)
		at.X += length + 8
	}
	c.Max.Y = at.Y - 4
	return c
}

// SVG draws the figure from t.
func (f Figure) SVG(title string, t *Table, styles Styles) ([]byte, error) {
	height := rowHeight
	if f[0][0].Square {
		height = width/vg.Length(len(f[0])) + 2*keyHeight
	}
	canvas := vgsvg.New(width, height*vg.Length(len(f)))
	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Path())
	for y, row := range f {
		tiles := draw.Tiles{Rows: len(f), Cols: len(row), PadX: 2 * gap, PadY: gap, PadLeft: gap, PadRight: 2 * gap, PadTop: gap, PadBottom: gap}
		for x, panel := range row {
			k := styles.keyFor(panel.series(t))
			p, err := panel.plot(t, k)
			if err != nil {
				return nil, fmt.Errorf("drawing %q: %w", panel.Title, err)
			}
			c := tiles.At(page, x, y)
			c.Max.Y -= keyHeight
			c.FillText(lettering(12), vg.Point{X: c.Min.X, Y: c.Max.Y}, panel.Title)
			p.Draw(panel.labelAxes(k.draw(c)))
		}
	}
	var b bytes.Buffer
	if _, err := canvas.WriteTo(&b); err != nil {
		return nil, err
	}
	// Arial and Helvetica have the widths by which the text was laid out.
	svg := bytes.ReplaceAll(b.Bytes(), []byte("font-family:Liberation Sans;font-variant:normal;font-weight:normal;font-style:normal"),
		[]byte("font-family:Liberation Sans,Arial,Helvetica,sans-serif"))
	return bytes.Replace(svg, []byte("<g "), []byte("<title>"+html.EscapeString(title)+"</title>\n<g "), 1), nil
}
