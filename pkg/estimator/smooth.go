package estimator

import (
	"fmt"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/audit"
	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// SmoothOptions are the choices in [Smooth].
type SmoothOptions struct {
	Gate     float64            // as in [WindowOptions]
	Progress func(done float64) // if set, is told the share of the work that is done
	NoAudit  bool               // as in [WindowOptions]
	// Variance, unless nil, has that of each reading which brings its own, laid out as the
	// readings are. Where a row of it is nil, or a value is not positive, R holds.
	Variance [][]float64
	// Health, if set, is told that of each tick, just before the tick's result.
	Health func(tick int64, h Health)
}

func (o SmoothOptions) report(done float64) {
	if o.Progress != nil {
		o.Progress(done)
	}
}

// Smooth estimates the state at each tick of a log from all its readings, before
// and after, with a Rauch-Tung-Striebel smoother. It audits the readings as a [Window]
// does, but allows for a jump or a fault from its first reading. Unknown noise is
// learned from the whole log.
//
// y[k] has all sensors' rows for tick k+1, with NaN or a nil row for what is
// missing. u is nil, or u[k] is the input that led to that tick; a nil or NaN one
// is held. result is called for each tick, from the last to the first, with a flag
// for each sensor whose reading was an outlier. It must copy what it keeps, and
// its error ends the smoothing.
func Smooth(net Network, y, u [][]float64, opt SmoothOptions, result func(b Belief, outlier []bool) error) error {
	share := 0.3 // of the work, that the audit and the learning take
	if net.Learns() {
		share = 0.9
	}
	batch, err := net.batch(y, u, opt, share)
	if err != nil {
		return err
	}
	n := net.States()
	covariance, outlier := make([]float64, n*n), make([]bool, len(net.Sensors))
	var health Health
	return batch.Smooth(func(t *audit.Tick, filtered *audit.State, smoothed *kalman.State) error {
		clear(outlier)
		for _, r := range t.Readings {
			sensor, _ := batch.Owner(int(r.Row))
			outlier[sensor] = outlier[sensor] || r.Outlier
		}
		if opt.Health != nil {
			health.set(batch.Auditor, filtered)
			opt.Health(t.K, health.trimmed())
		}
		opt.report(1 - (1-share)*float64(t.K-1)/float64(len(y)))
		smoothed.P.Covariance(covariance, n)
		return result(Belief{t.K, smoothed.X[:n], covariance}, outlier)
	})
}

// batch audits a log and learns from it, which is a share of the work that opt.Progress follows.
func (net Network) batch(y, u [][]float64, opt SmoothOptions, share float64) (*audit.Batch, error) {
	auditor, err := net.auditor(WindowOptions{Gate: opt.Gate, NoAudit: opt.NoAudit})
	if err != nil {
		return nil, err
	}
	if err := net.validateLog(y, u, opt.Variance); err != nil {
		return nil, err
	}
	ticks, log := make([]audit.Tick, len(y)), make([]*audit.Tick, len(y))
	var readings []kalman.Reading
	for k := range ticks {
		var variance []float64
		if opt.Variance != nil {
			variance = opt.Variance[k]
		}
		readings = appendReadings(readings[:0], y[k], variance)
		if log[k], ticks[k].K, ticks[k].Readings = &ticks[k], int64(k+1), slices.Clone(readings); u != nil {
			ticks[k].Input = u[k]
		}
	}
	return auditor.NewBatch(log, func(done float64) { opt.report(share * done) }), nil
}

func (net Network) validateLog(y, u, variance [][]float64) error {
	if variance != nil && len(variance) != len(y) {
		return invalid(fmt.Sprintf("the log has %d ticks of readings but %d of variances", len(y), len(variance)))
	}
	if u != nil && len(u) != len(y) {
		return invalid(fmt.Sprintf("the log has %d ticks of readings but %d of inputs", len(y), len(u)))
	}
	rows := net.Rows()
	for k := range y {
		if y[k] != nil && len(y[k]) != rows {
			return invalid(fmt.Sprintf("tick %d has %d readings, and the sensors have %d rows", k+1, len(y[k]), rows))
		}
		if variance != nil && len(variance[k]) > 0 && len(variance[k]) != rows {
			return invalid(fmt.Sprintf("tick %d has %d variances, and the sensors have %d rows", k+1, len(variance[k]), rows))
		}
		if u != nil && len(u[k]) > 0 && len(u[k]) != net.Inputs() {
			return invalid(fmt.Sprintf("tick %d has %d inputs, and the model has %d", k+1, len(u[k]), net.Inputs()))
		}
	}
	return nil
}
