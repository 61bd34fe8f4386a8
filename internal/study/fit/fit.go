// Package fit makes a scenario from a log of readings. It estimates several
// models by maximum likelihood, and keeps the one that best predicts rows that
// it has not seen.
package fit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
)

// Options steer a fit. The zero value is the default.
type Options struct {
	Family    Family
	Factors   int                  // the number of states for the family Factors; 0 tries several
	Holdout   float64              // the share of rows, at the end, that judges the models; 0 is DefaultHoldout
	Positions map[string][]float64 // by sensor id; nil links sensors that move alike
	// Progress, if set, receives the current task and the share of the work that is done.
	Progress func(task string, share float64)
}

// DefaultHoldout is the share of rows held out unless another is given.
const DefaultHoldout = 0.25

const (
	minTicks = 20
	// A longer log adds time and memory, and little to the estimate.
	maxTicks, maxReadings = 50_000, 1_000_000
	maxSensors            = 500
	// Above maxOwnStates sensors, models with a state per sensor are tried only on request.
	maxOwnStates = 100
	// trialWork bounds the work on each model, and finalWork on the chosen one.
	trialWork, finalWork = 1.5e9, 4e9
	// nearError is the share by which a model's error may exceed the least.
	nearError = 0.02
	// clearGain is the log-likelihood per reading that a larger model must add.
	clearGain = 0.0005
	// chanceGain is the total log-likelihood that a larger model may gain by chance.
	chanceGain = 4
)

// Result is a fitted scenario and the evidence for it.
type Result struct {
	IDs                      []string
	Ticks, HeldOut           int
	Step                     time.Duration // of the log; 0 if unknown
	Missing, Outliers, Links int
	Faulty                   int     // the readings of faulty sensors, which are not fitted
	Scores                   []Score // of each model, fitted without the held-out rows
	Chosen                   Score
	Repeating                Score // of predicting that each sensor repeats its last reading
	Gate                     float64
	Notes                    []string

	series    []series
	model     model // refitted to all rows
	prior     prior
	positions [][]float64
	graph     neighbors
}

// fitter holds the state of one call of Fit.
type fitter struct {
	*Result
	opt      Options
	y        *mat.Dense
	minNoise []float64
	skipped  int // the log's ticks before those that are fitted
}

// Fit estimates a model of the log and a network that can run it.
func Fit(ctx context.Context, log *sensorlog.Log, opt Options) (*Result, error) {
	if err := opt.Validate(); err != nil {
		return nil, err
	}
	if opt.Progress == nil {
		opt.Progress = func(string, float64) {}
	}
	f := &fitter{Result: &Result{Step: log.Step}, opt: opt}
	if err := f.prepare(log); err != nil {
		return nil, err
	}
	trials, err := f.tryShapes(ctx)
	if err == nil && f.setAsideDisagreements(ctx, trials) {
		if err = f.setObservations(); err == nil {
			trials, err = f.tryShapes(ctx)
		}
	}
	if err != nil {
		return nil, err
	}
	if f.opt.auto() {
		trials = append(trials, f.tryTrends(ctx, trials)...)
	}
	for {
		best := f.choose(trials)
		refusal := f.finish(ctx, trials[best])
		if refusal == nil || len(trials) == 1 || ctx.Err() != nil {
			return f.Result, cmp.Or(ctx.Err(), refusal)
		}
		f.note("passed over the %v: %v", trials[best].Shape, refusal)
		trials = slices.Delete(trials, best, best+1)
	}
}

func (o Options) auto() bool { return o.Factors == 0 && (o.Family == "" || o.Family == Auto) }

// Validate reports an option that makes no sense.
func (o Options) Validate() error {
	switch {
	case !slices.Contains([]Family{"", Auto, Walk, VAR, Factors}, o.Family):
		return fmt.Errorf("--model is %q: give auto, walk, var or factors", o.Family)
	case o.Factors < 0 || o.Factors > 0 && (o.Family == Walk || o.Family == VAR):
		return errors.New("--factors takes a positive number, and goes only with --model factors")
	case !(o.Holdout >= 0 && o.Holdout <= 0.9):
		return fmt.Errorf("--holdout is %v: give a share of the rows, at most 0.9", o.Holdout)
	}
	return nil
}

func (f *fitter) note(format string, args ...any) {
	f.Notes = append(f.Notes, fmt.Sprintf(format, args...))
}

func (f *fitter) prepare(log *sensorlog.Log) error {
	if len(log.IDs) > maxSensors {
		return fmt.Errorf("the log has %d sensors, and the limit is %d: pick some with --columns, "+
			"and check that ticks are rows, not columns", len(log.IDs), maxSensors)
	}
	f.Ticks = min(len(log.Rows), maxTicks, maxReadings/max(1, len(log.IDs)))
	f.HeldOut = max(1, int(math.Round(float64(f.Ticks)*cmp.Or(f.opt.Holdout, DefaultHoldout))))
	if f.Ticks < minTicks || f.Ticks-f.HeldOut < minTicks/2 {
		return fmt.Errorf("the log has %d ticks: a fit needs at least %d, with %d not held out, and is better with hundreds", f.Ticks, minTicks, minTicks/2)
	}
	if f.skipped = len(log.Rows) - f.Ticks; f.skipped > 0 {
		f.note("fitted to the last %d of the log's %d ticks", f.Ticks, len(log.Rows))
	}
	for i := range log.IDs {
		f.addSeries(log, i)
	}
	if f.series == nil {
		return fmt.Errorf("no column has %d or more readings that vary", minReadings)
	}
	f.noteDirections()
	return cmp.Or(f.setObservations(), f.placeSensors())
}

// setObservations rebuilds y from the series, and discards the scores of earlier fits.
func (f *fitter) setObservations() error {
	f.y, f.Scores = observations(f.series), nil
	f.Repeating = scoreRepeating(f.series, f.Ticks-f.HeldOut)
	if math.IsNaN(f.Repeating.RMS) {
		return fmt.Errorf("the last %d ticks have no readings to judge a model by: raise --holdout", f.HeldOut)
	}
	return nil
}

func (f *fitter) addSeries(log *sensorlog.Log, column int) {
	id, ticks := log.IDs[column], log.Rows[f.skipped:]
	values := make([]float64, len(ticks))
	for t, row := range ticks {
		values[t] = row[column]
	}
	missing := len(values) - len(present(values))
	f.setAside(id, values, stuckReadings(values))
	var round circle
	if column < len(log.Turns) {
		round = unwrap(values, log.Turns[column])
	}
	s, ok := newSeries(id, values)
	s.circle = round
	if !ok {
		f.note("left out %s: it has under %d readings, or they never change", id, minReadings)
		return
	}
	if column < len(log.Units) {
		s.unit = log.Units[column]
	}
	f.series, f.IDs, f.minNoise = append(f.series, s), append(f.IDs, id), append(f.minNoise, s.minNoise)
	f.Missing, f.Outliers = f.Missing+missing, f.Outliers+s.outliers
}

func (f *fitter) placeSensors() error {
	if f.opt.Positions == nil {
		return nil
	}
	for _, id := range f.IDs {
		position, ok := f.opt.Positions[id]
		if !ok {
			return fmt.Errorf("--positions has no row for %s: add one, or --skip that sensor", id)
		}
		f.positions = append(f.positions, position)
	}
	return nil
}

// finish refits a model to all rows, and links the sensors so that they can run it.
func (f *fitter) finish(ctx context.Context, t trial) error {
	shapes := float64(len(f.shapes()))
	c := f.newOptimizer(f.y, t.Shape)
	m, err := c.maximize(ctx, t.unregularized, finalWork, func(share float64) { f.opt.Progress("all rows", (shapes+share)/(shapes+2)) })
	if err != nil {
		return err
	}
	unbiased := m
	for _, regularize := range t.regularizers {
		if m, _ = regularize(m, c.y, f.series); m.Biases == 0 {
			unbiased = m
		}
	}
	f.opt.Progress("links", (shapes+1)/(shapes+2))
	f.Chosen = t.score
	if err = f.adopt(ctx, m, c.y); err != nil && m.Biases > 0 {
		return f.adopt(ctx, unbiased, c.y)
	}
	return err
}

// adopt makes a model the result, if a network can run it.
func (f *fitter) adopt(ctx context.Context, m model, y *mat.Dense) error {
	tr := m.filter(y)
	f.model, f.Gate, f.prior = m, m.gate(y, tr), m.priorFor(tr)
	return f.link(ctx)
}
