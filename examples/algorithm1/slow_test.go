//go:build interop

package main

import (
	"math"
	"testing"
)

func TestTheErrorsAreThoseOfThePapersFigure(t *testing.T) {
	got := meanSquaredErrors(newDesign(ring), 300)
	for i, want := range []float64{1.58, 2.32, 2.26, 2.34} {
		if math.Abs(got[i]/want-1) > 0.1 {
			t.Errorf("sensor %d has the error %.2f, want %.2f", i+1, got[i], want)
		}
	}
}
