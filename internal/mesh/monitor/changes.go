package monitor

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/mesh/odds"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// A healthy sensor's normalised innovations z are N(0, 1). These are the ways in which
// they may have changed. Each also catches larger changes, and smaller ones by half.
var alternatives = [...]struct{ mean, perSD, logSD float64 }{{1, 1, 0}, {-1, 1, 0}, {2, 1, 0}, {-2, 1, 0}, {0, 1.0 / 2, math.Ln2}}

const (
	// largestZ bounds what one reading counts for, so that no outlier is a lasting change.
	largestZ = 4
	// sizeReadings is how many of the latest readings give a fault's size.
	sizeReadings = 32
)

// changeTest is Page's CUSUM test against each alternative,
//
//	S ← max(0, S + log N(z; mean, sd²) − log N(z; 0, 1)),
//
// which reaches h by chance less than once in eʰ readings. The alarm stands until every S
// is back at 0.
type changeTest struct {
	sums   [len(alternatives)]cusum
	raised bool

	// Of the innovations since the change began:
	cusum
	firstMean, expectedVariance float64
}

// cusum is one S, and the innovations since it was last 0.
type cusum struct {
	evidence     float64
	since        int64
	count        float64
	mean, square float64
}

func (c *cusum) average(innovation float64) {
	c.count = min(c.count+1, sizeReadings)
	weight := 1 / c.count
	c.mean += weight * (innovation - c.mean)
	c.square += weight * (innovation*innovation - c.square)
}

func (t *changeTest) add(k int64, innovation, variance float64) {
	z := max(-largestZ, min(innovation/math.Sqrt(variance), largestZ))
	strongest := &t.sums[0]
	for i, a := range alternatives {
		s, other := &t.sums[i], (z-a.mean)*a.perSD
		evidence := s.evidence + (z*z-other*other)/2 - a.logSD
		if evidence <= 0 {
			*s = cusum{}
			continue
		}
		if s.evidence == 0 {
			s.since = k
		}
		s.evidence = min(evidence, odds.Evidence)
		if s.average(innovation); s.evidence > strongest.evidence {
			strongest = s
		}
	}
	switch {
	case t.raised:
		t.raised, t.evidence = strongest.evidence > 0, strongest.evidence
		t.average(innovation)
	case strongest.evidence == odds.Evidence:
		t.raised, t.cusum, t.firstMean = true, *strongest, strongest.mean
	}
	t.expectedVariance = variance
}

// alarm calls a change noise if more of the error is scatter than mean, and a drift if
// the mean has since moved by more than a reading's own standard deviation or two.
func (t *changeTest) alarm() Alarm {
	a := Alarm{Fault: estimator.Fault{Kind: estimator.Offset, Size: t.mean}, Since: t.since, Fading: t.evidence < odds.Evidence/2}
	switch scatter := t.square - t.mean*t.mean; {
	case scatter-t.expectedVariance > t.mean*t.mean:
		a.Kind, a.Size = estimator.Noisy, math.Sqrt(scatter)
	case math.Abs(t.mean) > math.Abs(t.firstMean)+2*math.Sqrt(t.expectedVariance):
		a.Kind = estimator.Drift
	}
	return a
}
