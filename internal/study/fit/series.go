package fit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// series is one sensor's standardised readings: (y − mean)/scale, with outliers removed. The
// scale is the standard deviation that white noise would need to explain all their jitter.
type series struct {
	id, unit    string
	values      []float64 // NaN if missing
	mean, scale float64
	minNoise    float64 // the least variance that R may take
	outliers    int
	circle
}

const (
	// minReadings is the fewest readings from which a sensor's noise can be estimated.
	minReadings = 12
	// noiseFloor keeps R from collapsing where readings are smoother than any
	// model with white noise can explain.
	noiseFloor = 1e-3
)

// newSeries reports false for readings that are too few or never change.
func newSeries(id string, values []float64) (series, bool) {
	s := series{id: id, values: values}
	if len(present(values)) < minReadings {
		return s, false
	}
	s.outliers = dropOutliers(values)
	known := present(values)
	s.mean = stat.Mean(known, nil)
	// Second differences are blind to a trend, and hold six times the variance of white noise.
	s.scale = rms(differences(differences(known))) / math.Sqrt(6)
	s.scale = max(s.scale, 1e-5*stat.StdDev(known, nil))
	if slices.Min(known) == slices.Max(known) {
		return s, false
	}
	for t := range values {
		values[t] = (values[t] - s.mean) / s.scale
	}
	rounding := resolution(known) / s.scale
	s.minNoise = max(noiseFloor, min(1, rounding*rounding/12))
	return s, true
}

func present(values []float64) []float64 {
	return slices.DeleteFunc(slices.Clone(values), math.IsNaN)
}

func differences(values []float64) []float64 {
	d := make([]float64, max(0, len(values)-1))
	for i := range d {
		d[i] = values[i+1] - values[i]
	}
	return d
}

func rms(values []float64) float64 {
	sum := 0.0
	for _, v := range values {
		sum += v * v
	}
	return math.Sqrt(sum / float64(max(1, len(values))))
}

// resolution is the least distance between two different values, or 0.
func resolution(values []float64) float64 {
	gaps := differences(slices.Compact(slices.Sorted(slices.Values(values))))
	if len(gaps) == 0 {
		return 0
	}
	return slices.Min(gaps)
}

// quantile returns the empirical q-quantile. It sorts values in place.
func quantile(values []float64, q float64) float64 {
	slices.Sort(values)
	return stat.Quantile(q, stat.Empirical, values, nil)
}

// observations returns the series as columns.
func observations(all []series) *mat.Dense {
	y := mat.NewDense(len(all[0].values), len(all), nil)
	for i, s := range all {
		y.SetCol(i, s.values)
	}
	return y
}

// interpolated fills each column's gaps with straight lines.
func interpolated(y *mat.Dense) *mat.Dense {
	filled := mat.DenseCopyOf(y)
	ticks, sensors := y.Dims()
	for i := range sensors {
		last, before := -1, 0.0
		for t := range ticks {
			v := y.At(t, i)
			if math.IsNaN(v) {
				filled.Set(t, i, before)
				continue
			}
			if last < 0 {
				before = v
			}
			for s := last + 1; s < t; s++ {
				filled.Set(s, i, before+(v-before)*float64(s-last)/float64(t-last))
			}
			last, before = t, v
		}
	}
	return filled
}

func rows(m *mat.Dense, from, to int) *mat.Dense {
	_, columns := m.Dims()
	return m.Slice(from, to, 0, columns).(*mat.Dense)
}
