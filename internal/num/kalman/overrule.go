package kalman

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Depths returns, for each state, the ticks before a change in it reaches the observations: 0
// for a position that is read, 1 for its velocity, and −1 if it never does. It considers
// either the outliers or the other observations. The result is valid until the next call.
func (f *Filter) Depths(observations []Observation, outliers bool) []int {
	f.depths = slicesx.Resize(f.depths, f.n)
	for i := range f.depths {
		f.depths[i] = -1
	}
	for i := range observations {
		o := &observations[i]
		for _, e := range o.Slope {
			if e.Index < f.n && o.Variance > 0 && o.Outlier == outliers && o.Reading != Recalled {
				f.depths[e.Index] = 0
			}
		}
	}
	for depth, found := 0, true; found; depth++ {
		found = false
		for j, column := range f.transition() {
			if f.depths[j] < 0 && slices.ContainsFunc(column, func(e ud.Entry) bool { return f.depths[e.Index] == depth }) {
				f.depths[j], found = depth+1, true
			}
		}
	}
	return f.depths
}

// Overrule lets outlying readings override the prediction. It makes the prediction diffuse in
// every state that they depend on, directly or through the model, because a jump in a position
// cannot yet be told from one in its velocity. It returns the variance added to each state.
func (f *Filter) Overrule(s *State, readings []Reading) []float64 {
	const diffuse = 100 // the added variance of a reading, as a multiple of its squared innovation
	f.setObservations(s, readings)
	f.lineariseAt(s, s.X)
	variances, added := f.scratch[:f.n], f.scratch[f.n:]
	s.P.Variances(variances)
	clear(added)
	for i := range f.observations {
		o := &f.observations[i]
		o.Innovation, o.Variance = o.residual, s.P.Project(f.projection, o.Slope)+o.noise+o.rounding(s.X)
		if o.Outlier = o.NIS() > f.Gate && !o.isErrorCode(); !o.Outlier {
			continue
		}
		var projected, norm float64
		for _, e := range o.Slope {
			if e.Index < f.n {
				projected, norm = projected+square(e.Value)*variances[e.Index], norm+square(e.Value)
			}
		}
		wanted := diffuse * square(o.residual)
		for j, depth := range f.Depths(f.observations[i:i+1], true) {
			if depth >= 0 && projected > 1/maxMagnitude {
				added[j] = max(added[j], variances[j]*wanted/projected)
			} else if depth >= 0 { // known exactly, so the variances give no scale
				added[j] = max(added[j], wanted/norm)
			}
		}
	}
	for j, v := range added {
		if v > 0 {
			f.Widen(s, j, v)
		}
	}
	return added
}
