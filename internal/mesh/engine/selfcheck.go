package engine

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/mesh/monitor"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// selfCheck is what a node has made of its monitor's findings. Where the network may not
// forward no audit sees all readings, so the node decides alone whether to withhold its own.
type selfCheck struct {
	alarm        monitor.Alarm
	raised, wild bool

	from, until int64 // the ticks whose readings are withheld, without the last
	// disputesEstimate says that too few other sensors bear the estimate out, so that it may
	// be the one that is wrong, as after a jump. That holds until the readings fit again.
	disputesEstimate bool
	digest           uint32 // of the records by which that was last worked out
}

func (c *selfCheck) withholds(k int64) bool { return k >= c.from && k < c.until }

func (e *Engine) resetCheck() {
	if e.check = (selfCheck{}); e.monitor != nil {
		e.monitor.Reset()
	}
}

// checkReading has the monitor check the reading of tick k, and adds what it finds.
func (e *Engine) checkReading(k int64, y, u []float64, evidence *Evidence) {
	c, forwards := &e.check, e.fallback == estimator.MethodForward
	c.wild = false
	switch {
	case e.consensus != nil:
		e.monitor.Check(y, u, &e.belief)
		evidence.Regular, evidence.Contradicts = evidence.Regular && !e.monitor.Outlier, e.monitor.Contradicts()
	case e.monitor == nil || forwards && e.config.Policy.alwaysForwards():
		return
	case (e.hasBeenOK || c.raised) && e.belief.Tick == k-1: // only further readings can end an alarm
		e.monitor.Check(y, u, &e.belief)
	default:
		return
	}
	c.alarm, c.raised = e.monitor.Alarm()
	c.wild = e.monitor.Wild
	evidence.Wild = c.wild
	if !c.raised {
		c.alarm.Since = k
	}
	if forwards {
		// The audit needs to see the sensor before the fault, so the window starts early.
		evidence.Misfit = c.raised || status.Names(e.result.Facts.Faulty, e.config.Sensor.ID)
		evidence.Since = k - historyTicks
		return
	}
	evidence.Misfit, evidence.Since = c.raised, c.alarm.Since
	evidence.Suspect = c.raised || c.wild
	e.decideWithholding(k)
}

func (e *Engine) decideWithholding(k int64) {
	c := &e.check
	if !c.raised && !c.wild {
		c.disputesEstimate, c.digest = false, 0
		return
	}
	// The other sensors speak for an estimate only if it has been sound, and they are heard.
	if last := &e.result.Facts; c.raised && !c.withholds(k-1) && (!e.hasBeenOK || last.SilentNeighbor || last.NeighborInDoubt) {
		c.disputesEstimate = true
	}
	if digest := e.view.Digest(); !c.disputesEstimate && digest != c.digest {
		c.disputesEstimate, c.digest = !e.outvoted(), digest
	}
	if c.disputesEstimate && c.alarm.Kind != estimator.Stuck {
		return
	}
	if c.until < k {
		c.from = c.alarm.Since
	}
	c.until = k + 1
	for i := range e.monitor.Y {
		e.monitor.Y[i] = math.NaN()
	}
}

// outvoted reports whether two separate groups of sensors, none of them suspect, each show
// all that the node's own does. One group would only be one word against another.
func (e *Engine) outvoted() bool {
	f, a := e.view.Current(), e.config.Policy.catalog.Scenario().A
	if f == nil {
		return false
	}
	first, second := observable{a: a}, observable{a: a}
	for i, s := range f.Members.Members {
		if i != f.Member && !e.view.Suspect(s.ID) && !first.add(s) {
			second.add(s)
		}
	}
	for row := range slices.Chunk(e.config.Forward.Self.C, linalg.Rows(a)) {
		if second.outside(row) != nil {
			return false
		}
	}
	return true
}

// addOwnFacts adds what no audit is there to find.
func (e *Engine) addOwnFacts(f *status.Facts) {
	c, self := &e.check, e.config.Sensor.ID
	switch {
	case e.fallback == estimator.MethodForward && !e.phase.publishesConsensus():
		// A window that started after the sensor stuck has seen fewer repeats than the monitor.
		f.Ambiguous = f.Ambiguous || c.raised && c.alarm.Kind == estimator.Stuck && !status.Names(f.Faulty, self)
	case c.raised && c.withholds(f.Tick):
		if !status.Names(f.Faulty, self) {
			f.Faulty = append(f.Faulty, status.Fault{ID: self, Fault: c.alarm.Fault})
		}
	case c.raised && !c.alarm.Fading && e.phase != Leaving:
		f.Misfit = true
	case c.wild:
		f.Ambiguous = true // a glitch and a jump look alike at first
	}
}
