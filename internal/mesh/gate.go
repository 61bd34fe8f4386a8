package mesh

import "math"

// Gate rejects outliers in one row of readings, without locking out a real jump
// in the state. The zero value rejects only what would poison a filter.
type Gate struct {
	Width float64 // in standard deviations; 0 is off

	proven    bool    // a reading has been accepted
	rejected  int     // in a row
	steady    int     // of those, how many continued the ones before
	deviation float64 // at the first of them
	last      [2]float64
}

const (
	// A value this many standard deviations out is taken for a fault even with
	// the gate off, unless it persists. Nothing past impossible is ever taken.
	absurd     = 1e3
	impossible = 1e10
	// The gate widens by this factor with each rejection in a row.
	widening = 1.1
	// Readings that agree with each other for this long show a real jump.
	persistence = 8
)

// Admit judges a reading by its difference from the prediction, and the standard
// deviation that the difference should have.
func (g *Gate) Admit(innovation, deviation float64) bool {
	size, width := math.Abs(innovation), g.Width
	if width == 0 {
		width = absurd
	}
	if !(size <= impossible*deviation) && deviation > 0 || !(size < 1e100) {
		return false
	}
	// The prediction grows less sure while readings are rejected. That must not open
	// the gate to the tail of the same fault: the widening allows for it.
	if g.rejected == 0 {
		g.deviation = deviation
	}
	deviation = min(deviation, g.deviation)
	// The first reading has only the prior to be compared with.
	if !g.proven || deviation == 0 || size <= width*deviation*math.Pow(widening, float64(g.rejected)) {
		*g = Gate{Width: g.Width, proven: true}
		return true
	}
	// A jump in a rate shows as a ramp, so the test is on the second difference.
	bend := math.Abs(innovation - 2*g.last[0] + g.last[1])
	g.last = [2]float64{innovation, g.last[0]}
	g.rejected++
	if g.steady++; bend > max(2*min(width, 5)*deviation, size/20) {
		g.steady = 0
	}
	if g.steady+2 < persistence {
		return false
	}
	*g = Gate{Width: g.Width, proven: true}
	return true
}
