package fit

import (
	"math"
	"slices"
)

const (
	// reach is the number of readings on each side that a reading is compared with. A burst of
	// up to half as many outliers is found.
	reach = 15
	// slopeLag is the span over which the local trend is measured.
	slopeLag = 5
	// outlierLimit is in standard deviations of a reading about the trend of those before it.
	outlierLimit = 5
	// normalMedian is the median of |z| for a standard normal z.
	normalMedian = 0.6745
)

// dropOutliers replaces with NaN each reading that lies far above, or far below, both the
// readings before it and those after it, and returns their number. A reading at a step or a
// turn agrees with one side, so it stays and counts towards Q.
func dropOutliers(values []float64) (dropped int) {
	var ticks []int
	for t, v := range values {
		if !math.IsNaN(v) {
			ticks = append(ticks, t)
		}
	}
	before, after, local := make([]float64, len(ticks)), make([]float64, len(ticks)), make([]float64, len(ticks))
	w := window{values: values}
	for i, t := range ticks {
		from, to := max(0, i-reach), min(len(ticks), i+reach+1)
		left, right := ticks[from:i], ticks[i+1:to]
		if len(left) == 0 {
			left = right
		} else if len(right) == 0 {
			right = left
		}
		var slope float64
		slope, local[i] = w.trend(ticks[from:to])
		before[i], after[i] = w.excess(t, left, slope), w.excess(t, right, slope)
	}
	usual := bulkDeviation(before)
	for i, t := range ticks {
		// In a volatile stretch, such as a sunny afternoon, the local deviation sets the
		// limit.
		limit := outlierLimit * max(usual, local[i])
		if limit > 0 && (min(before[i], after[i]) > limit || max(before[i], after[i]) < -limit) {
			values[t] = math.NaN()
			dropped++
		}
	}
	return dropped
}

// window takes medians over a few of a sensor's readings.
type window struct{ values, scratch []float64 }

// trend returns the slope over the given ticks, and the deviation about it.
func (w *window) trend(ticks []int) (slope, deviation float64) {
	w.scratch = w.scratch[:0]
	for j := slopeLag; j < len(ticks); j++ {
		late, early := ticks[j], ticks[j-slopeLag]
		w.scratch = append(w.scratch, (w.values[late]-w.values[early])/float64(late-early))
	}
	slope = quantile(w.scratch, 0.5)
	for j, s := range w.scratch {
		w.scratch[j] = math.Abs(s - slope)
	}
	return slope, slopeLag * quantile(w.scratch, 0.5) / normalMedian
}

// excess is how far the reading at t lies above the trend through those at the given ticks.
func (w *window) excess(t int, ticks []int, slope float64) float64 {
	w.scratch = w.scratch[:0]
	for _, s := range ticks {
		w.scratch = append(w.scratch, w.values[t]-w.values[s]-slope*float64(t-s))
	}
	return quantile(w.scratch, 0.5)
}

// bulkDeviation is a robust standard deviation: the RMS of the residuals that lie within
// outlierLimit times that RMS. It iterates upwards from a quantile, so it includes a heavy
// tail but not the outliers beyond it.
func bulkDeviation(residuals []float64) float64 {
	sizes := make([]float64, len(residuals))
	for i, r := range residuals {
		sizes[i] = math.Abs(r)
	}
	// Zeros are left out, or a sensor that mostly repeats its reading would have no deviation.
	if sizes = slices.DeleteFunc(sizes, func(s float64) bool { return s == 0 }); len(sizes) == 0 {
		return 0
	}
	const share, normalQuantile = 0.8, 1.28
	deviation := quantile(sizes, share) / normalQuantile
	for {
		within, _ := slices.BinarySearch(sizes, outlierLimit*deviation)
		next := rms(sizes[:within])
		if next <= deviation {
			return deviation
		}
		deviation = next
	}
}
