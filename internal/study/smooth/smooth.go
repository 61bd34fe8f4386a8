// Package smooth estimates a scenario's outputs on each tick of a log from all
// its readings, before and after, and makes a table and a figure of them.
package smooth

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/model/outputs"
	"github.com/kalmesh/kalmesh/internal/num/mse"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Job says which of a scenario's quantities to estimate, for the table and the figure.
type Job struct {
	scenario *scenario.Scenario
	rows     []sensorRow
	outputs  int // how many of the quantities, from the first, go in the table
	// quantities are the outputs, and then the readings that the figure shows beside them.
	quantities []scenario.Output
	panels     []int // indices of quantities
	unplotted  int
}

// NewJob asks for the table of a scenario's outputs or, if it has none, of its states.
func NewJob(sc *scenario.Scenario) *Job {
	list := slices.Clone(outputs.OrStates(sc))
	return &Job{scenario: sc, rows: sensorRows(sc.Network), outputs: len(list), quantities: list}
}

// Result is a smoothed log.
type Result struct {
	*Job
	log               Log
	values, variances []float64  // of the quantities, tick after tick
	outliers          []bool     // of the sensors, tick after tick
	residuals         []mse.Mean // of each row, in standard deviations of its noise
	health
}

// Run smooths a log.
func (j *Job) Run(ctx context.Context, log Log, progress func(share float64)) (*Result, error) {
	net, ticks := j.scenario.Network, len(log.Y)
	r := &Result{
		Job: j, log: log, outliers: make([]bool, ticks*len(net.Sensors)), residuals: make([]mse.Mean, len(j.rows)),
		health: health{degraded: make([]bool, ticks)},
		values: make([]float64, ticks*len(j.quantities)), variances: make([]float64, ticks*len(j.quantities)),
	}
	quantities, expected := outputs.New(j.quantities, net.States()), make([]float64, len(j.rows))
	readings := outputs.New(noiseless(j.rows), net.States())
	options := estimator.SmoothOptions{Gate: j.scenario.Gate, NoAudit: j.scenario.NoAudit, Variance: log.Var, Health: r.record, Progress: progress}
	x := make([]float64, net.States())
	err := estimator.Smooth(net, log.Y, log.U, options, func(b estimator.Belief, outlier []bool) error {
		k := int(b.Tick - 1)
		var u []float64
		if log.U != nil {
			u = log.U[k]
		}
		values, variances := r.estimates(k)
		copy(x, b.X)
		for _, angle := range j.scenario.Angles {
			x[angle.State] = math.Remainder(x[angle.State], angle.Turn)
		}
		quantities.Eval(values, variances, x, b.Covariance, u)
		copy(r.outliersAt(k), outlier)
		readings.Eval(expected, nil, b.X, nil, u)
		for i, row := range j.rows {
			if log.Var != nil && log.Var[k] != nil && log.Var[k][i] > 0 {
				row.noise = math.Sqrt(log.Var[k][i])
			}
			// z is not finite for a missing reading, or for one without noise.
			z := row.deviations(log.Y[k][i], expected[i])
			if !outlier[row.sensor] && !r.isFaulty(k, row.sensor) && !math.IsNaN(z) && !math.IsInf(z, 0) {
				r.residuals[i].Add(z * z)
			}
		}
		return ctx.Err()
	})
	return r, err
}

// Results has a result for each visit of each target, in the order of their first ticks. A log
// without targets has one.
type Results []*Result

// RunAll smooths each log by itself.
func (j *Job) RunAll(ctx context.Context, logs []Log, progress func(share float64)) (results Results, err error) {
	var done, total float64
	for _, log := range logs {
		total += float64(len(log.Y))
	}
	for _, log := range logs {
		ticks := float64(len(log.Y))
		r, err := j.Run(ctx, log, func(share float64) { progress((done + share*ticks) / total) })
		if err != nil && log.Target != "" {
			return nil, fmt.Errorf("target %q: %w", log.Target, err)
		} else if err != nil {
			return nil, err
		}
		results, done = append(results, r), done+ticks
	}
	return results, nil
}

// estimates are those of the quantities on the tick with index k.
func (r *Result) estimates(k int) (values, variances []float64) {
	n := len(r.quantities)
	return r.values[k*n:][:n], r.variances[k*n:][:n]
}

func (r *Result) outliersAt(k int) []bool {
	n := len(r.scenario.Network.Sensors)
	return r.outliers[k*n:][:n]
}
