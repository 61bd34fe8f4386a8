package timeline

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func TestReadingsOfOneTick(t *testing.T) {
	nan := math.NaN()
	for name, c := range map[string]struct {
		readings         [][]float64
		dating           Dating
		y                [2]float64 // less the offset, with −1 for a missing value
		count            uint16
		regular, outlier bool
	}{
		"one":                    {[][]float64{{11, 2}}, ByCount, [2]float64{1, 2}, 1, true, false},
		"the first of a repeat":  {[][]float64{{11, 2}, {13, 4}}, ByCount, [2]float64{1, 2}, 1, true, false},
		"an empty one is none":   {[][]float64{{}, {13, 4}}, ByCount, [2]float64{3, 4}, 1, true, false},
		"the mean of several":    {[][]float64{{11, 2}, {12, 4}, {16, 9}}, ByArrival, [2]float64{3, 5}, 3, false, false},
		"the fewest are counted": {[][]float64{{11, nan}, {13, 4}}, ByArrival, [2]float64{2, 4}, 1, true, false},
		"a missing value":        {[][]float64{{11, nan}}, ByCount, [2]float64{1, -1}, 1, false, false},
		"an absurd value":        {[][]float64{{11, 1e300}}, ByCount, [2]float64{1, -1}, 1, false, true},
	} {
		r := NewReadings(2, []float64{10, 0}, 8)
		for _, y := range c.readings {
			r.Add(5, y, c.dating)
		}
		want(t, name+": regular", r.Regular(5), c.regular)
		slot, y := r.At(5)
		if math.IsNaN(y[1]) {
			y[1] = -1
		}
		want(t, name, [2]float64(y), c.y)
		want(t, name+": count", slot.Count, c.count)
		want(t, name+": outlier", slot.Outlier, c.outlier)
	}
}

func TestReadingsThatPileUpAfterASilence(t *testing.T) {
	const mean, last, none = 2, 3, -1
	for name, c := range map[string]struct {
		before []int64
		k      int64
		dating Dating
		y      float64
	}{
		"a short one":                      {[]int64{2, 3, 4}, 7, ByArrival, mean},
		"of a steady device":               {[]int64{2, 3, 4}, 8, ByArrival, none},
		"of a slow one":                    {[]int64{5, 10, 15}, 27, ByArrival, none},
		"of one that has lost a reading":   {[]int64{5, 10, 15, 25}, 37, ByArrival, none},
		"of one that reports its changes":  {[]int64{2, 3, 9, 21}, 60, ByArrival, last},
		"of one that has only just begun":  {[]int64{2, 3}, 60, ByArrival, last},
		"of one that says when it read it": {[]int64{2, 3, 4}, 8, ByTime, mean},
	} {
		r := NewReadings(1, nil, 16)
		for _, k := range c.before {
			r.Add(k, []float64{0}, c.dating)
		}
		r.Add(c.k, []float64{1}, c.dating)
		r.Add(c.k, []float64{3}, c.dating)
		_, y := r.At(c.k)
		if math.IsNaN(y[0]) {
			y[0] = none
		}
		want(t, name, y[0], c.y)
	}
}

func TestRecallLeavesANewerTickInPlace(t *testing.T) {
	r := NewReadings(1, nil, 8)
	r.Add(1, []float64{1}, ByCount)
	r.Add(9, []float64{9}, ByCount)
	slot, _ := r.Recall(1)
	want(t, "the tick that has been overwritten", slot, nil)
	_, y := r.At(9)
	want(t, "the one in its place", y[0], 9)
}

func TestReadingsAreCombinedByTheirPrecisions(t *testing.T) {
	for name, c := range map[string]struct {
		variances   []float64 // of the readings 1, 2 and 4; 0 leaves R = 2
		y, variance float64
	}{
		"each its own":    {[]float64{1, 4, 0.5}, (1/1.0 + 2/4.0 + 4/0.5) / 3.25, 1 / 3.25},
		"only the last":   {[]float64{0, 0, 1}, (1/2.0 + 2/2.0 + 4/1.0) / 2, 0.5},
		"only the first":  {[]float64{1, 0, math.NaN()}, (1/1.0 + 2/2.0 + 4/2.0) / 2, 0.5},
		"none that holds": {[]float64{-1, 0, math.Inf(1)}, 7 / 3.0, 0},
	} {
		r := NewSensorReadings(estimator.Sensor{C: linalg.Eye(1), R: mat.NewDense(1, 1, []float64{2})}, 8)
		r.AddWithNoise(0, []float64{9}, []float64{1e-6}, ByTime) // tick 8 takes its place
		for i, y := range []float64{1, 2, 4} {
			r.AddWithNoise(8, []float64{y}, c.variances[i:i+1], ByTime)
		}
		_, y := r.At(8)
		if variance := append(r.Variance(8), 0)[0]; math.Abs(y[0]-c.y)+math.Abs(variance-c.variance) > 1e-12 {
			t.Errorf("%s: got %v with variance %v, want %v with %v", name, y[0], variance, c.y, c.variance)
		}
		want(t, "the paper assumes the noise R", r.Regular(8), false)
	}
}

func TestAnglesAreAveragedOnTheCircle(t *testing.T) {
	compass := estimator.Sensor{C: linalg.Eye(3), R: linalg.Eye(3), Angle: []bool{true, true, false}, Degrees: []bool{false, true, false}}
	r := NewSensorReadings(compass, 8)
	r.Add(1, []float64{3.12, 358, 358}, ByTime)
	r.Add(1, []float64{-3.12, 6, 6}, ByTime)
	if _, y := r.At(1); math.Abs(y[0]-math.Pi)+math.Abs(math.Remainder(y[1]-2, 360))+math.Abs(y[2]-182) > 1e-12 {
		t.Errorf("the means are %v, want π, 2° and 182", y)
	}
}
