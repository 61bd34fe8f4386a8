package calibrate

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/model/rewrite"
	"github.com/kalmesh/kalmesh/internal/num/mse"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// tally sums up innovations v, which have the variances F.
type tally struct {
	raw, normalized mse.Mean // of v² and of v²/F
	logLikelihood   float64
}

func (t *tally) add(v estimator.Innovation) {
	nis := square(v.Value) / v.Variance
	t.raw.Add(square(v.Value))
	t.normalized.Add(nis)
	t.logLikelihood -= (math.Log(2*math.Pi*v.Variance) + nis) / 2
}

// ratio is the size of the errors over the size that the filter expected. It is 1 for a
// consistent filter.
func (t tally) ratio() float64 { return t.normalized.RMS() }

// score says how well some noise predicts the held-out readings.
type score struct {
	rows []tally
	all  tally
}

func (r *Result) scoreHeldOut(noise rewrite.Noise) (score, error) {
	net, s := withNoise(r.scenario.Network, noise), score{rows: make([]tally, len(r.rows))}
	for _, track := range r.tracks {
		_, err := track.filter(net, len(track.Y), func(v estimator.Innovation) {
			if v.Tick > int64(track.split) {
				s.rows[v.Row].add(v)
				s.all.add(v)
			}
		})
		if err != nil {
			return s, err
		}
	}
	return s, nil
}

// filter runs the textbook filter over the accepted readings of the first ticks. It has no
// audit, which would make up for wrong noise, and no gate, which would score each noise on
// different readings.
func (s *track) filter(net estimator.Network, ticks int, each func(estimator.Innovation)) (estimator.Noise, error) {
	log := first(s.Log, ticks)
	return estimator.Learn(net, s.accepted[:len(log.Y)], log.U, estimator.SmoothOptions{NoAudit: true, Variance: log.Var}, each)
}
