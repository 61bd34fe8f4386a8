package chart

import (
	"bytes"
	"encoding/xml"
	"errors"
	"image/color"
	"image/png"
	"math"
	"math/cmplx"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

func ring(count int) Network {
	n := Network{Title: "A ring", Scale: Axis{Label: "error"}, Ringed: "critical"}
	for i := range count {
		n.Nodes = append(n.Nodes, Node{Label: "s" + string(rune('a'+i)), Value: float64(i), Ring: i == 2})
		n.Edges = append(n.Edges, Edge{From: i, To: (i + 1) % count})
	}
	return n
}

// gallery draws the values in every kind of panel.
func gallery(values []float64, log bool) Figure {
	var low, high, twice []float64
	for _, v := range values {
		low, high, twice = append(low, 0.8*v), append(high, 1.2*v), append(twice, 2*v)
	}
	series := []Series{{Name: "a < b & c", Y: values, Low: low, High: high}, {Name: "twice", Y: twice, Markers: true}, {Name: "floor", Y: low, Dashed: true, Color: Black}}
	y, names, graph := Axis{Label: "error", Log: log}, []string{"one", "two", "three", "four"}, ring(7)
	graph.Edges = append(graph.Edges, Edge{From: 0, To: 3, Dashed: true, Color: Green, Name: "new", Label: "12"})
	return Figure{Title: "Gallery", Columns: 3, Width: 4, Height: 3, Panels: []Panel{
		Lines{Title: "Lines", X: Axis{Label: "tick"}, Y: y, Series: series},
		Groups{Title: "Bars", Y: y, Categories: names, Series: series, Values: true},
		Groups{Title: "Dots", Y: y, Categories: names, Series: series, Dots: true},
		HeatMap{Title: "Map", Values: mat.NewDense(2, 2, values), Scale: y, Marks: []Mark{{0.2, 0.3, "s1"}}},
		graph, Lines{}, Groups{}, Network{}, Network{Nodes: []Node{{}}},
	}}
}

func saved(t *testing.T, name string, figure Figure) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	file, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := file.Save(figure); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestAnyValuesGiveAWellFormedSVG(t *testing.T) {
	inf, nan := math.Inf(1), math.NaN()
	for _, values := range [][]float64{{1, 3, 20, 8}, {0, 0, 0, 0}, {5, 5, 5, 5}, {nan, inf, -inf, nan}, {-1, 0, inf, 2}, {1e-200, 1, 1e299, 3}} {
		for _, log := range []bool{false, true} {
			data := saved(t, "plot.SVG", gallery(values, log))
			var svg struct {
				Text []string `xml:"g>text"`
			}
			if err := xml.Unmarshal(data, &svg); err != nil || !slices.Contains(svg.Text, "a < b & c") {
				t.Errorf("%v, log %v: error %v, text %q", values, log, err, svg.Text)
			}
			if bytes.Contains(data, []byte("NaN")) || bytes.Contains(data, []byte("Inf")) {
				t.Errorf("%v, log %v: a coordinate is not finite", values, log)
			}
		}
	}
}

func TestBarsHaveAreasInProportion(t *testing.T) {
	bars := Groups{Categories: []string{"a"}, Series: []Series{{Y: []float64{1}}, {Y: []float64{3}}}}
	image, err := png.Decode(bytes.NewReader(saved(t, "plot.png", Figure{Panels: []Panel{bars}})))
	if err != nil {
		t.Fatal(err)
	}
	area := map[color.Color]float64{}
	for y := range image.Bounds().Dy() {
		for x := range image.Bounds().Dx() {
			area[color.NRGBAModel.Convert(image.At(x, y))]++
		}
	}
	if ratio := area[Orange.alpha(0xFF)] / area[Blue.alpha(0xFF)]; !(math.Abs(ratio-3) < 0.06) {
		t.Errorf("the bars' areas are as 1 to %.3f, want 3", ratio)
	}
}

func TestAWrongExtensionWritesNothing(t *testing.T) {
	dir := t.TempDir()
	if _, err := Create(filepath.Join(dir, "plot.jpg")); !errors.Is(err, ErrFormat) {
		t.Errorf("got %v, want ErrFormat", err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		t.Errorf("left %v behind", entries)
	}
}

func TestTicksAreRound(t *testing.T) {
	for want, axis := range map[string]Axis{
		"0 0.2 0.4 0.6 0.8 1": {Max: 1},
		"-10 0 10 20":         {Min: -14, Max: 25},
		"1 2 5 10 20":         {Min: 0.9, Max: 30, Log: true},
		"0.01 0.1 1 10 100":   {Min: 0.01, Max: 100, Log: true},
	} {
		var labels []string
		for _, tick := range axis.ticks() {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestARingIsLaidOutAsACircle(t *testing.T) {
	places := ring(12).layout()
	centre := (places[0] + places[6]) / 2
	for i, p := range places {
		if ratio := cmplx.Abs(p-centre) / cmplx.Abs(places[0]-centre); !(math.Abs(ratio-1) < 0.05) {
			t.Errorf("node %d is at %.3f of the radius", i, ratio)
		}
	}
}

func TestAValueIsWrittenClearOfDashedLines(t *testing.T) {
	c := draw.Canvas{Rectangle: vg.Rectangle{Max: vg.Point{X: 128, Y: 128}}}
	label := valueLabel{top: vg.Point{Y: 50}}
	for _, want := range []struct {
		lines  []float64
		bottom vg.Length
	}{{nil, 54}, {[]float64{20, 90}, 54}, {[]float64{58}, 62}, {[]float64{68, 58}, 72}} {
		g := Groups{Y: Axis{Max: 128}}
		for _, y := range want.lines {
			g.Series = append(g.Series, Series{Y: []float64{y}, Dashed: true})
		}
		if got := g.labelHeight(c, label); got != want.bottom {
			t.Errorf("with lines at %v the label is at %v, want %v", want.lines, got, want.bottom)
		}
	}
}
