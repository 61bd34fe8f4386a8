package chart

import (
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Groups shows each series' value in each category, as bars side by side or as
// dots. Confidence intervals are drawn as whiskers.
type Groups struct {
	Title      string
	XLabel     string
	Y          Axis
	Categories []string
	Series     []Series // with a Y for each category
	Dots       bool
	Values     bool // write each value above its bar or dot
}

func (g Groups) draw(c draw.Canvas) {
	values, margin := heights(g.Series), 0.06
	if !g.Dots {
		values = append(values, 0)
	}
	if g.Values {
		margin = 0.1
	}
	g.Y = g.Y.fit(values, margin)
	var keys []key
	for i, s := range g.Series {
		switch paint := s.Color.or(i); {
		case s.Dashed:
			keys = append(keys, lineKey(s.Name, stroke(paint, 1.2, true)))
		case g.Dots:
			keys = append(keys, markerKey(s.Name, marker(paint, i, 3)))
		default:
			keys = append(keys, markerKey(s.Name, draw.GlyphStyle{Color: paint, Radius: 5, Shape: draw.BoxGlyph{}}))
		}
	}
	p := newPlot(Axis{Label: g.XLabel, Max: 1}, g.Y, g.paint)
	g.nameCategories(&p.X, c.Size().X-50)
	p.Draw(heading(c, g.Title, keys))
}

// nameCategories turns the names upright if they do not fit, and then skips some.
func (g Groups) nameCategories(axis *plot.Axis, room vg.Length) {
	style, widest := &axis.Tick.Label, vg.Length(0)
	for _, name := range g.Categories {
		widest = max(widest, style.Width(name))
	}
	stride := 1
	if each := room / vg.Length(len(g.Categories)); widest+3 > each {
		style.Rotation, style.XAlign, style.YAlign = math.Pi/2, draw.XRight, draw.YCenter
		stride = max(int(math.Ceil(float64(11/each))), 1)
	}
	var ticks plot.ConstantTicks
	for i := 0; i < len(g.Categories); i += stride {
		ticks = append(ticks, plot.Tick{Value: (float64(i) + 0.5) / float64(len(g.Categories)), Label: g.Categories[i]})
	}
	axis.Tick.Marker = ticks
}

func (g Groups) paint(c draw.Canvas, _ *plot.Plot) {
	slot, abreast := c.Size().X/vg.Length(max(len(g.Categories), 1)), 0
	for _, s := range g.Series {
		if !s.Dashed {
			abreast++
		}
	}
	width := 0.76 * slot / vg.Length(max(abreast, 1))
	if g.Dots {
		width = min(width, 7)
	}
	offset := slot/2 - width*vg.Length(abreast-1)/2
	var labels []valueLabel
	for index, s := range g.Series {
		if s.Dashed {
			continue
		}
		for i, y := range s.Y {
			if !g.Y.shows(y) {
				continue
			}
			if top := g.mark(c, index, i, c.Min.X+slot*vg.Length(i)+offset, width); g.Values {
				labels = append(labels, valueLabel{top, i, y})
			}
		}
		offset += width
	}
	for index, s := range g.Series {
		if s.Dashed {
			g.steps(c, s.Y, stroke(s.Color.or(index), 1.2, true), slot)
		}
	}
	for _, label := range labels {
		at := vg.Point{X: label.top.X, Y: g.labelHeight(c, label)}
		c.FillText(lettering(labelSize, draw.XCenter, draw.YBottom), at, strconv.FormatFloat(label.value, 'g', 4, 64))
	}
}

// valueLabel is the number written above one bar or dot.
type valueLabel struct {
	top      vg.Point // of the bar or dot, with its whisker
	category int
	value    float64
}

// labelSize is the height of a label's letters, and labelGap the space below them.
const labelSize, labelGap = 8, 4

// labelHeight is where a label's lower edge goes: just above its bar, or above any dashed
// line that would strike through it there.
func (g Groups) labelHeight(c draw.Canvas, label valueLabel) vg.Length {
	var lines []vg.Length
	for _, s := range g.Series {
		if s.Dashed && label.category < len(s.Y) && g.Y.shows(s.Y[label.category]) {
			lines = append(lines, g.height(c, s.Y[label.category]))
		}
	}
	slices.Sort(lines)
	bottom := label.top.Y + labelGap
	for _, line := range lines {
		if line < bottom+labelSize+labelGap {
			bottom = max(bottom, line+labelGap)
		}
	}
	return bottom
}

func (g Groups) height(c draw.Canvas, v float64) vg.Length { return c.Y(g.Y.share(g.Y.clamp(v))) }

// mark draws one value of the series with the given index, and returns its highest point.
func (g Groups) mark(c draw.Canvas, index, i int, x, width vg.Length) vg.Point {
	s := g.Series[index]
	paint, top, whisker := s.Color.or(index), vg.Point{X: x, Y: g.height(c, s.Y[i])}, Black
	if g.Dots {
		c.DrawGlyphNoClip(marker(paint, index, min(max(width, 1.2), 3)), top)
		whisker = paint
	} else {
		fill(c, paint, box(x-0.47*width, g.height(c, 0), x+0.47*width, top.Y))
	}
	if i < min(len(s.Low), len(s.High)) && g.Y.shows(s.High[i]) && !math.IsNaN(s.Low[i]) {
		top.Y = g.height(c, s.High[i])
		c.StrokeLine2(stroke(whisker, 0.8, false), x, g.height(c, s.Low[i]), x, top.Y)
	}
	return top
}

// steps draws a level line over each category.
func (g Groups) steps(c draw.Canvas, values []float64, style draw.LineStyle, slot vg.Length) {
	var line []vg.Point
	for i, v := range values {
		if g.Y.shows(v) {
			x, y := c.Min.X+slot*vg.Length(i), g.height(c, v)
			line = append(line, vg.Point{X: x, Y: y}, vg.Point{X: x + slot, Y: y})
		}
	}
	c.StrokeLines(style, line)
}
