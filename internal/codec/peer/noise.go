package peer

import (
	"math"
	"slices"
)

// A sensor's R goes packed, row by row. A large one is usually diagonal, and then
// goes as a list of its variances: 400 rows take 4 KB and not 1.3 MB.
const (
	fewestDiagonalRows = 8
	// maxExpanded bounds the memory that one message's diagonals may claim. It is that
	// of the largest scenario: 10,000 rows, in sensors of 500.
	maxExpanded = 10_000 * 500
)

func (c *Codec) writeNoise(r []float64) {
	rows := int(math.Sqrt(float64(len(r))))
	if rows < fewestDiagonalRows || rows*rows != len(r) || c.expanded+len(r) > maxExpanded || !isDiagonal(r, rows) {
		c.w.Packed(r)
		return
	}
	c.expanded += len(r)
	c.w.Array(rows)
	for i := range rows {
		c.w.Float(r[i*(rows+1)])
	}
}

func isDiagonal(r []float64, rows int) bool {
	for i := range rows {
		for j, v := range r[i*rows:][:rows] {
			if v != 0 && i != j {
				return false
			}
		}
	}
	return true
}

func (c *Codec) readNoise() []float64 {
	if !c.r.IsArray() {
		return c.r.Packed(nil)
	}
	variances := c.r.Floats(nil)
	rows := len(variances)
	if rows > (maxExpanded-c.expanded)/max(rows, 1) {
		c.r.Fail("its sensors have too many rows")
		return nil
	}
	c.expanded += rows * rows
	r := make([]float64, rows*rows)
	for i, v := range variances {
		if math.IsNaN(v) || math.IsInf(v, 0) {
			c.r.Fail("a variance is not finite")
		}
		r[i*(rows+1)] = v
	}
	return r
}

// Row is what a row of a sensor has beyond a white noise of known size.
type Row struct {
	Degrees bool // it is an angle in that unit
	Slow    SlowError
	Unknown Unknown
}

// SlowError is an estimator.SlowError.
type SlowError struct{ Bias, Gain, Wander, WanderTicks float64 }

// Unknown is an estimator.Unknown.
type Unknown struct{ R, Bias, Gain, Wander bool }

const rowFields = 9

func (c *Codec) writeRow(r *Row) {
	c.w.Array(rowFields)
	c.w.Bool(r.Degrees)
	for _, size := range [...]float64{r.Slow.Bias, r.Slow.Gain, r.Slow.Wander, r.Slow.WanderTicks} {
		c.w.Float(size)
	}
	for _, unknown := range [...]bool{r.Unknown.R, r.Unknown.Bias, r.Unknown.Gain, r.Unknown.Wander} {
		c.w.Bool(unknown)
	}
}

func (c *Codec) readRow() Row {
	c.r.Tuple(rowFields)
	return Row{
		Degrees: c.r.Bool(),
		Slow:    SlowError{c.readSize(), c.readSize(), c.readSize(), c.readSize()},
		Unknown: Unknown{c.r.Bool(), c.r.Bool(), c.r.Bool(), c.r.Bool()},
	}
}

func (c *Codec) readSize() float64 {
	size := c.r.Float()
	if !(size >= 0 && size <= math.MaxFloat64) {
		c.r.Fail("a sensor's error is negative or not finite")
	}
	return size
}

// HasVaryingNoise reports whether any row has a slow error, or noise that is learned.
func (s Sensor) HasVaryingNoise() bool {
	return slices.ContainsFunc(s.Rows, func(r Row) bool { return r != Row{Degrees: r.Degrees} })
}
