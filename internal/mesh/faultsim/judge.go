package faultsim

import (
	"errors"
	"fmt"
	"math"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

const (
	// mostError bounds the squared error of each state of each ok estimate, as a multiple
	// of its variance. A Gaussian error passes it once in 6·10¹¹ times.
	mostError = 50
	// mostMeanError bounds a run's mean of the same, over all states together.
	mostMeanError = 3
	// An error over this multiple is compared with what the node could have known.
	suspectError = 9
	// noticeTicks is how long a node may take to act on readings that could have reached it.
	noticeTicks = 8
	// checkTicks is how old a healthy reading may be, and still check a faulty one.
	checkTicks = 32
	// hiddenNIS is 4.5 sd. A healthy reading is further off 8 times in a million.
	hiddenNIS = 20
)

// The ways in which an estimate fails, whatever the network does later.
var (
	errNotFinite     = errors.New("published NaN, infinity or a negative variance")
	errWentBack      = errors.New("its stream went back")
	errWrong         = errors.New("ok and wrong")
	errUnnamed       = errors.New("has not named its own sensor")
	errOverconfident = errors.New("the ok estimates are overconfident")
)

// Publish judges each estimate by itself.
func (p *process) Publish(e *wire.Estimate) {
	if e.Method != p.last.Method && p.last.Method != "" {
		p.result.MethodChanges++
	}
	if !p.devices.wall && e.Run == p.last.Run && e.K <= p.last.K && !p.misled && e.Run == p.run {
		p.fail(fmt.Errorf("%s: %w from tick %d to %d", p.id(), errWentBack, p.last.K, e.K))
	}
	p.misled = p.misled && e.K > p.last.K || e.K > p.plant.Tick
	p.beenOK = p.beenOK && e.Run == p.last.Run || e.Status == wire.OK
	p.last = wire.Estimate{
		K: e.K, Run: e.Run, Status: e.Status, Reason: e.Reason, Method: e.Method, Faulty: append(p.last.Faulty[:0], e.Faulty...),
		X: append(p.last.X[:0], e.X...), Raw: append(p.last.Raw[:0], e.Raw...), Var: append(p.last.Var[:0], e.Var...),
	}
	for i, x := range e.X {
		if !(math.Abs(x)+math.Abs(e.Raw[i])+e.Var[i] <= math.MaxFloat64) || e.Var[i] < 0 {
			p.fail(fmt.Errorf("%s %w", p.id(), errNotFinite))
		}
	}
	p.result.Estimates++
	for _, f := range e.Faulty {
		if !p.process(f.Sensor).instrument.erred {
			p.result.Misnamed++
		}
	}
	k := p.plantTick(e.K)
	if e.Run != p.run && !p.devices.wall || k < 0 || k >= int64(len(p.history)) {
		return
	}
	p.knew = append(p.knew[max(len(p.knew)-noticeTicks, 0):], p.knows)
	if p.Trace {
		p.Log.Debug(fmt.Sprintf("%s at %d: %s %s, x %.4g, var %.3g, truth %.4g %s %v",
			p.id(), k, e.Method, e.Status, e.X, e.Var, p.history[k].x, e.Reason, e.Faulty))
	}
	if p.judgeNaming(e, k); e.Status == wire.OK {
		p.judge(e, k)
	}
}

// judge holds an ok estimate to its variance. Where readings go bad or the state jumps,
// it holds it to the variance that the healthy readings allow, if that is larger.
func (p *process) judge(e *wire.Estimate, k int64) {
	truth := p.history[k].x
	worst, state, overall := errorRatios(e.X, truth, e.Var)
	if p.BadSensors && worst > suspectError {
		variance := p.knowable(k)
		for i, v := range e.Var {
			variance[i] = max(variance[i], v)
		}
		claimed := worst
		if worst, state, overall = errorRatios(e.X, truth, variance); worst > mostError {
			worst, state, overall = errorRatios(p.withoutHiddenPull(e.X, k), truth, variance)
		}
		if claimed > mostError && worst <= mostError {
			p.result.Excused++
		}
	}
	p.result.OK++
	p.result.Error += overall
	p.result.Worst = max(p.result.Worst, worst)
	if worst <= mostError {
		return
	}
	p.Log.Warn("WRONG", "node", p.id(), "tick", k, "method", e.Method, "state", state+1, "ratio", worst)
	if p.result.Wrong++; p.wrong == nil {
		p.wrong = fmt.Errorf("%s is %w at tick %d under %s, with %.3g times the variance of x%d", p.id(), errWrong, k, e.Method, worst, state+1)
	}
}

// errorRatios are squared errors over variances: the worst state's, and that of their sums.
func errorRatios(x, truth, variance []float64) (worst float64, state int, overall float64) {
	var squares, variances float64
	for i, v := range variance {
		square := (x[i] - truth[i]) * (x[i] - truth[i])
		if square > worst*v {
			worst, state = square/v, i
		}
		squares, variances = squares+square, variances+v
	}
	return worst, state, squares / variances
}

// outcome applies the checks that need the whole run, and reports all that have failed.
func (s *simulation) outcome() error {
	wrong, r := s.wrong, &s.result
	if wrong != nil {
		wrong = fmt.Errorf("%w (%.0f such estimates, the worst with %.3g times)", wrong, r.Wrong, r.Worst)
	} else if r.Error > mostMeanError*r.OK {
		wrong = fmt.Errorf("%w: their error is %.3g times their variance", errOverconfident, r.Error/r.OK)
	}
	return errors.Join(wrong, s.failure)
}
