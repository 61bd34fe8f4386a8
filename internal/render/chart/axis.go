package chart

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
)

// Axis is a scale of position or of colour.
type Axis struct {
	Label    string
	Log      bool
	Min, Max float64 // fitted to the data unless Min < Max
	// Spell, if set, labels a round value in place of its digits.
	Spell func(float64) string
}

// shows reports whether v has a place on the axis, though perhaps beyond its ends.
func (a Axis) shows(v float64) bool { return math.Abs(v) < 1e300 && (!a.Log || v > 1e-300) }

// fit sets the range to that of the values, widened at each end by a share of it.
func (a Axis) fit(values []float64, margin float64) Axis {
	if a.Min < a.Max && a.shows(a.Min) && a.shows(a.Max) {
		return a
	}
	low, high := math.Inf(1), math.Inf(-1)
	for _, v := range values {
		if a.shows(v) {
			low, high = min(low, a.warp(v)), max(high, a.warp(v))
		}
	}
	pad := margin * (high - low)
	if low > high {
		low, high, pad = 0, 1, 0
	} else if high-low <= 1e-9*math.Abs(high) {
		pad = 0.1 * math.Abs(high)
		if a.Log || high == 0 {
			pad = 0.5
		}
	}
	a.Min, a.Max = low-pad, high+pad
	if a.Log {
		a.Min, a.Max = max(math.Exp(a.Min), 1e-305), min(math.Exp(a.Max), 1e305)
	} else if low >= 0 && high > 0 {
		a.Min = max(a.Min, 0)
	}
	return a
}

func (a Axis) warp(v float64) float64 {
	if a.Log {
		return math.Log(v)
	}
	return v
}

// share is how far along a fitted axis v lies, or NaN if it cannot be shown.
func (a Axis) share(v float64) float64 {
	if !a.shows(v) {
		return math.NaN()
	}
	return (a.warp(v) - a.warp(a.Min)) / (a.warp(a.Max) - a.warp(a.Min))
}

func (a Axis) clamp(v float64) float64 { return min(max(v, a.Min), a.Max) }

// ticks are round values on a fitted axis, about six of them, placed by their share.
func (a Axis) ticks() []plot.Tick {
	var ticks []plot.Tick
	add := func(v float64) {
		if share := a.share(v); share > -1e-9 && share < 1+1e-9 {
			ticks = append(ticks, plot.Tick{Value: min(max(share, 0), 1), Label: a.label(spelling.Round(v, 12))})
		}
	}
	if decades := math.Log10(a.Max) - math.Log10(a.Min); a.Log && decades > 0.8 {
		for power := math.Floor(math.Log10(a.Min)); power <= math.Log10(a.Max)+1e-9; power += math.Ceil(decades / 7) {
			add(math.Pow(10, power))
			if decades < 2.5 {
				add(2 * math.Pow(10, power))
				add(5 * math.Pow(10, power))
			}
		}
		return ticks
	}
	most := 7.0
	if a.Spell != nil {
		most = 5 // such labels are wide
	}
	step := roundUp((a.Max - a.Min) / most)
	for i := range 9 {
		add((math.Ceil(a.Min/step-1e-9) + float64(i)) * step)
	}
	return ticks
}

func (a Axis) label(v float64) string {
	if a.Spell != nil {
		return a.Spell(v)
	}
	return strconv.FormatFloat(v, 'g', -1, 64)
}

// roundUp is the least of 1, 2 and 5 times a power of ten that is at least v.
func roundUp(v float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(v)))
	for _, multiple := range []float64{1, 2, 5} {
		if multiple*power >= v {
			return multiple * power
		}
	}
	return 10 * power
}

// apply gives the plot's axis shares for coordinates, so that it need know
// nothing of logarithms.
func (a Axis) apply(to *plot.Axis) {
	to.Min, to.Max, to.Padding = 0, 1, 0
	to.Label.Text, to.Label.Padding = a.Label, 4
	to.Label.TextStyle = lettering(9.5, to.Label.TextStyle.XAlign, to.Label.TextStyle.YAlign)
	to.Tick.Label = lettering(8.5, to.Tick.Label.XAlign, to.Tick.Label.YAlign)
	to.Color, to.Tick.Color, to.Tick.Length = Grey, Grey, 3
	to.Tick.Marker = plot.ConstantTicks(a.ticks())
}

// painter lets a function draw between a plot's axes.
type painter func(draw.Canvas, *plot.Plot)

func (f painter) Plot(c draw.Canvas, p *plot.Plot) { f(c, p) }

// newPlot returns two fitted axes, with faint level lines.
func newPlot(x, y Axis, paint painter) *plot.Plot {
	p := plot.New()
	p.BackgroundColor = nil
	x.apply(&p.X)
	y.apply(&p.Y)
	p.Add(&plotter.Grid{Horizontal: stroke(faint, 0.5, false)}, paint)
	return p
}
