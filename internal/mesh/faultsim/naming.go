package faultsim

import (
	"fmt"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

const (
	// A fault is evident from this many standard deviations, or as many times the noise.
	evidentSize = 8
	// Its own node must name it within so many readings that others could check, or not be ok.
	namingReadings = 40
)

// naming counts a faulty sensor's readings in a row that should have given it away.
type naming struct {
	newest   int32 // the tick of the last
	readings int
}

// judgeNaming fails an estimate that is ok, and has for too long left the node's own sensor unnamed.
func (p *process) judgeNaming(e *wire.Estimate, k int64) {
	n, newest := &p.naming, p.knows.newest[p.index]
	switch {
	case p.spoiled != &p.instrument || slices.ContainsFunc(e.Faulty, func(f wire.Fault) bool { return f.Sensor == p.id() }):
		n.readings = 0
	case newest == n.newest:
	case p.instrument.evident(k) && p.checkable(k):
		n.readings++
	default:
		n.readings = 0
	}
	if n.newest = newest; n.readings > namingReadings && e.Status == wire.OK {
		p.fail(fmt.Errorf("%s is ok, and %w: it has been %s for %d readings", p.id(), errUnnamed, p.instrument.fault.Kind, n.readings))
	}
}

func (in *instrument) evident(k int64) bool {
	switch size := math.Abs(in.fault.By); in.fault.Kind {
	case estimator.Stuck:
		return k >= in.onset
	case estimator.Noisy:
		return k >= in.onset && size >= evidentSize
	case estimator.Drift:
		return size*float64(k-in.onset) >= evidentSize*in.deviation()
	default:
		return k >= in.onset && size >= evidentSize*in.deviation()
	}
}

// checkable reports whether the healthy readings within reach predict the node's own to
// within twice its noise.
func (p *process) checkable(k int64) bool {
	spread := 0.0
	for i, v := range p.toldVariance(&p.knows, k, k) {
		spread += math.Abs(p.network.net.Sensors[p.index].C.At(0, i)) * math.Sqrt(v)
	}
	return spread <= 2*p.instrument.deviation()
}
