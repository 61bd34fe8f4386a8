package fit

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// trial is a model fitted without the held-out rows.
type trial struct {
	model
	score         Score
	unregularized model // the maximum-likelihood fit
	// regularizers are those that passed on the held-out rows.
	regularizers []regularizer
}

// shapes lists the models to try, the simplest first.
func (f *fitter) shapes() (shapes []Shape) {
	sensors, ticks := len(f.series), f.Ticks-f.HeldOut
	if f.opt.Factors > 0 {
		return []Shape{{Factors, f.opt.Factors}}
	}
	auto := f.opt.auto()
	if f.opt.Family == Walk || auto && sensors <= maxOwnStates {
		shapes = append(shapes, Shape{Walk, sensors})
	}
	if f.opt.Family == VAR || auto && sensors <= maxOwnStates && ticks >= 4*sensors {
		shapes = append(shapes, Shape{VAR, sensors})
	}
	for _, n := range []int{1, 2, 3, 4, 5, 6, 8} {
		if (auto || f.opt.Family == Factors) && n <= 2*sensors && ticks >= 10*n {
			shapes = append(shapes, Shape{Factors, n})
		}
	}
	return shapes
}

func (f *fitter) tryShapes(ctx context.Context) (trials []trial, err error) {
	shapes := f.shapes()
	initial := &initializer{y: f.training(), filled: interpolated(f.training()), minNoise: f.minNoise}
	for i, shape := range shapes {
		if shape.Family == Factors && factorsExhausted(trials) {
			break
		}
		var start model
		var best trial
		if start, err = initial.start(shape); err == nil {
			starts := []model{start}
			if shape.Family == VAR && len(trials) > 0 {
				// White noise could belong to Q or to R, so also start from the walk, which
				// puts it in R.
				walk := trials[0].unregularized
				start.a, start.q, start.r = walk.a, walk.q, walk.r
				starts = append(starts, start)
			}
			best, err = f.bestFrom(ctx, starts, func(share float64) {
				f.opt.Progress(shape.String(), (float64(i)+share)/float64(len(shapes)+2))
			})
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		} else if err == nil {
			trials, f.Scores = append(trials, best), append(f.Scores, best.score)
		}
	}
	if trials == nil {
		return nil, fmt.Errorf("no model could be fitted (%w): try another --model, or a longer log", cmp.Or(err, errDegenerate))
	}
	return trials, nil
}

func (f *fitter) training() *mat.Dense { return rows(f.y, 0, f.Ticks-f.HeldOut) }

// bestFrom runs EM from each start, keeps the result with the best held-out likelihood, and
// regularises it.
func (f *fitter) bestFrom(ctx context.Context, starts []model, progress func(share float64)) (trial, error) {
	best, failure := trial{score: Score{LogLikelihood: math.Inf(-1)}}, errDegenerate
	for i, start := range starts {
		m, err := f.newOptimizer(f.training(), start.Shape).maximize(ctx, start, trialWork, func(share float64) {
			progress((float64(i) + share) / float64(len(starts)))
		})
		if err != nil {
			continue
		}
		if s := f.score(m); s.LogLikelihood > best.score.LogLikelihood {
			best, failure = trial{model: m, score: s, unregularized: m}, nil
		}
	}
	if failure != nil {
		return best, failure
	}
	for _, r := range regularizers {
		if next, allowed := f.try(best, r); allowed {
			best = next
			best.regularizers = append(best.regularizers, r)
		}
	}
	return best, nil
}

func (f *fitter) score(m model) Score { return m.score(f.series, f.y, f.Ticks-f.HeldOut) }

// try applies a regularizer, and reports whether the result is as accurate on the held-out
// rows, or about as likely. It need not be better there, because its benefit lies beyond the
// log's range.
func (f *fitter) try(t trial, change regularizer) (next trial, allowed bool) {
	m, changed := change(t.model, f.newOptimizer(f.training(), t.Shape).y, f.series)
	if !changed {
		return t, true
	}
	next = t
	next.model, next.score = m, f.score(m)
	return next, next.score.accuracy() >= t.score.accuracy() || next.score.LogLikelihood >= t.score.LogLikelihood-f.tolerance()
}

// tolerance is the held-out log-likelihood per reading by which equally good models may
// differ.
func (f *fitter) tolerance() float64 {
	return max(clearGain, chanceGain/float64(f.HeldOut*len(f.series)))
}

// factorsExhausted reports that the last two added factors brought nothing.
func factorsExhausted(trials []trial) bool {
	n := len(trials)
	return n >= 3 && trials[n-3].Family == Factors &&
		max(trials[n-1].score.LogLikelihood, trials[n-2].score.LogLikelihood) < trials[n-3].score.LogLikelihood+clearGain
}

// newOptimizer returns an optimizer for the end of y. It takes as many ticks as keep the
// covariances, one set per tick, within a few hundred megabytes.
func (f *fitter) newOptimizer(y *mat.Dense, shape Shape) *optimizer {
	const maxEntries, fewestTicks = 8e6, 200
	ticks, _ := y.Dims()
	keep := min(ticks, max(fewestTicks, maxEntries/(shape.States*shape.States)))
	return &optimizer{y: rows(y, ticks-keep, ticks), minNoise: f.minNoise}
}

// nearBest returns the trials whose merit is within a margin of the highest.
func nearBest(trials []trial, merit func(Score) float64, margin float64) []trial {
	best := slices.MaxFunc(trials, func(a, b trial) int { return cmp.Compare(merit(a.score), merit(b.score)) })
	return slices.DeleteFunc(slices.Clone(trials), func(t trial) bool { return merit(t.score) < merit(best.score)-margin })
}

// choose keeps the models that predict the single sensors about as well as any,
// then those of them whose likelihood is about the highest, and returns the one
// with the fewest parameters. Likelihood alone would trade accuracy for well-judged variances.
func (f *fitter) choose(trials []trial) int {
	kept := nearBest(trials, Score.accuracy, max(nearError, f.tolerance()))
	kept = nearBest(kept, func(s Score) float64 { return s.LogLikelihood }, f.tolerance())
	simplicity := map[Family]int{trends: 1, bareTrends: 2}
	smallest := slices.MinFunc(kept, func(a, b trial) int {
		return cmp.Or(a.parameters(len(f.series))-b.parameters(len(f.series)), simplicity[b.Family]-simplicity[a.Family])
	})
	return slices.IndexFunc(trials, func(t trial) bool { return t.Shape == smallest.Shape })
}
