// Package chart draws kalmesh's figures in one look, as PNG or SVG.
//
// Values that an axis cannot show (NaN, infinite, or not positive on a log axis)
// are left out, so callers need not filter them.
package chart

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
)

// Figure is one or more panels, filled in row by row.
type Figure struct {
	Title   string
	Panels  []Panel
	Columns int // 0 puts all panels in one row
	// Width and Height are each panel's, in inches; 0 means 5.6 and 4.
	Width, Height float64
}

// Panel is a [Lines], [Groups], [HeatMap] or [Network].
type Panel interface {
	draw(c draw.Canvas)
}

func (f Figure) render(format string) io.WriterTo {
	const dpi, margin, titleHeight = 144, 12, 24
	columns := max(cmp.Or(f.Columns, len(f.Panels)), 1)
	tiles := draw.Tiles{
		Cols: columns, Rows: max((len(f.Panels)+columns-1)/columns, 1),
		PadTop: margin, PadBottom: margin, PadLeft: margin, PadRight: margin, PadX: 2 * margin, PadY: 1.5 * margin,
	}
	width := vg.Length(float64(tiles.Cols)*cmp.Or(f.Width, 5.6)) * vg.Inch
	height := vg.Length(float64(tiles.Rows)*cmp.Or(f.Height, 4)) * vg.Inch
	if f.Title != "" {
		height += titleHeight
		tiles.PadTop += titleHeight
	}

	var canvas vg.CanvasWriterTo = vgsvg.New(width, height)
	if format == ".png" {
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(dpi))}
	}
	c := draw.New(canvas)
	fill(c, paper, c.Rectangle)
	c.FillText(lettering(14, draw.XLeft, draw.YTop), vg.Point{X: margin, Y: height - margin + 4}, f.Title)
	for i, panel := range f.Panels {
		panel.draw(tiles.At(c, i%columns, i/columns))
	}
	return canvas
}

// ErrFormat reports a path whose extension is not that of a format we draw.
var ErrFormat = errors.New("a plot's name must end in .png or .svg")

// File is where a figure will go.
type File struct {
	out    *atomicfile.File
	format string
}

// Create fails now, before any long work, if no figure could be saved at path.
// Defer Discard, and call Save.
func Create(path string) (*File, error) {
	format := strings.ToLower(filepath.Ext(path))
	if format != ".png" && format != ".svg" {
		return nil, fmt.Errorf("%q: %w", path, ErrFormat)
	}
	out, err := atomicfile.Create(path)
	if err != nil {
		return nil, err
	}
	return &File{out, format}, nil
}

// Save draws the figure and puts the file in place.
func (f *File) Save(figure Figure) error {
	var image bytes.Buffer
	if _, err := figure.render(f.format).WriteTo(&image); err != nil {
		return err
	}
	if _, err := image.WriteTo(f.out); err != nil {
		return err
	}
	return f.out.Commit()
}

// Discard leaves the path as it was. After Save, or on a nil File, it does nothing.
func (f *File) Discard() {
	if f != nil {
		f.out.Discard()
	}
}
