package estimator

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Prediction is a node's exact error in the steady state, on perfect links. By
// the paper's Corollary 1, each covariance is [Design.Posterior] plus that of the
// consensus error: W̆ = W̄ + 11ᵀ ⊗ P (43).
type Prediction struct {
	Estimate *mat.Dense // error covariance of what the node publishes
	Raw      *mat.Dense // error covariance of the paper's x̆
}

// Predict returns the errors of all nodes, in order.
func (d *Design) Predict() []Prediction {
	d.Prepare(false)
	all := make([]Prediction, len(d.graph))
	for i := range all {
		r := d.readouts.get(i, 0)
		all[i] = Prediction{r.covariance, linalg.Add(r.raw, d.kalman.Posterior)}
	}
	return all
}

// lossLevels are the rates of loss for which a node keeps a readout. Weights that are optimal
// for perfect links give a large error when a message is lost.
var lossLevels = [...]float64{0, 0.015, 0.09, 0.3}

// readoutCache holds the readouts found so far. Reading it never waits.
type readoutCache struct {
	fitting sync.Mutex
	nodes   [][len(lossLevels)]atomic.Pointer[readout]
	source  *Design // if set, the readouts are its, and are taken over as they are prepared
}

func newReadoutCache(nodes int, source *Design) *readoutCache {
	return &readoutCache{nodes: make([][len(lossLevels)]atomic.Pointer[readout], nodes), source: source}
}

// Unprepared returns the design as another process would have it, before any call of
// [Design.Prepare]. The two share their work, so many such copies cost little.
func (d *Design) Unprepared() *Design {
	fresh := *d
	fresh.readouts = newReadoutCache(len(d.graph), d)
	return &fresh
}

func (c *readoutCache) get(node, level int) *readout { return c.nodes[node][level].Load() }

// Prepare works out the readouts of the given nodes, or of all if none is given:
// those for perfect links and, if lossy, those for lossy ones too. It is the slow
// part of a design, and quicker for many nodes at once than one by one. A [Node]
// that finds a readout missing prepares it itself, which delays that tick.
func (d *Design) Prepare(lossy bool, nodes ...int) {
	d.readouts.fitting.Lock()
	defer d.readouts.fitting.Unlock()
	if len(nodes) == 0 {
		nodes, _ = d.graph.Sweep()
	}
	for level := range lossLevels {
		missing := slices.DeleteFunc(slices.Clone(nodes), func(i int) bool { return d.readouts.get(i, level) != nil })
		if len(missing) == 0 || level > 0 && !lossy {
			continue
		}
		var found []*readout
		switch source := d.readouts.source; {
		case source != nil:
			source.Prepare(level > 0, missing...)
			for _, node := range missing {
				found = append(found, source.readouts.get(node, level))
			}
		case level == 0:
			found = d.losslessReadouts(missing)
		default:
			found = d.lossyReadouts(missing, level)
		}
		for i, node := range missing {
			d.readouts.nodes[node][level].Store(found[i])
		}
	}
}

// Prepared reports whether Prepare has nothing left to do for the node.
func (d *Design) Prepared(lossy bool, node int) bool {
	if lossy {
		return d.readouts.get(node, len(lossLevels)-1) != nil
	}
	return d.readouts.get(node, 0) != nil
}

// losslessReadouts fits the nodes' readouts for perfect links.
func (d *Design) losslessReadouts(nodes []int) []*readout {
	layouts := make([]layout, len(nodes))
	if len(d.graph) == 1 {
		zero := mat.NewDense(d.states, d.states, nil)
		return []*readout{{raw: zero, published: zero, covariance: d.kalman.Posterior}}
	}
	if d.opt.Tuning == TuningPaper {
		for i := range layouts {
			layouts[i].width = d.MessageSize()
		}
		return d.fitAll(nodes, layouts, 0)
	}
	for i, node := range nodes {
		layouts[i] = d.layout(node, nil)
	}
	found := d.fitAll(nodes, layouts, 0)

	// If a node's local Kalman filter comes within 5% of the readout, it becomes one more
	// signal. The node then cannot do worse than it would alone.
	alone := make([]*localFilter, len(nodes))
	inParallel(len(nodes), func(i int) { alone[i] = d.filterAlone(nodes[i]) })
	var again, at []int
	var wider []layout
	for i, node := range nodes {
		if alone[i] != nil && alone[i].mse < 1.05*mat.Trace(found[i].covariance) {
			again, at, wider = append(again, node), append(at, i), append(wider, d.layout(node, alone[i]))
		}
	}
	for i, r := range d.fitAll(again, wider, 0) {
		found[at[i]] = r
	}
	return found
}

// lossyReadouts fits the readouts for one of the lossLevels. Those of the level below must
// exist.
func (d *Design) lossyReadouts(nodes []int, level int) []*readout {
	found, layouts := make([]*readout, len(nodes)), make([]layout, len(nodes))
	for i, node := range nodes {
		found[i] = d.readouts.get(node, level-1)
		layouts[i] = found[i].layout
	}
	if len(d.graph) == 1 {
		return found
	}
	// At a loss that makes the loop unstable there is no steady state, so the loss is halved
	// until there is one.
	for loss := lossLevels[level]; loss > 1e-4; loss /= 2 {
		if d.loop.scaled((1-loss)*(1-loss)).radius(sampleSpectrum(d.spectrum, 32)) < 1-(1-d.radius)/20 {
			return d.fitAll(nodes, layouts, loss)
		}
	}
	return d.fitAll(nodes, layouts, 1e-9)
}

// largestBatch bounds the nodes that share one pass over the frequencies, and with
// it the memory for their rows of the resolvent.
const largestBatch = 256

// fitAll fits the nodes' readouts, in batches of neighbours on all cores.
func (d *Design) fitAll(nodes []int, layouts []layout, loss float64) []*readout {
	const mostMoments = 1 << 20 // numbers in a batch, roughly
	if len(nodes) == 0 {
		return nil
	}
	sf := d.factorOver(d.grid(layouts, loss))
	var covariances gapCovariances
	if loss > 0 && d.polynomial == nil {
		covariances = d.linkCovariances(sf, nodes, loss)
	}
	found, features := make([]*readout, len(nodes)), layouts[0].features()
	// Fresh memory costs as much as the arithmetic, so each core keeps its workspace.
	idle := make(chan *analysis, min(runtime.GOMAXPROCS(0), len(nodes)))
	for range cap(idle) {
		idle <- d.newAnalysis(sf, d.loop, loss)
	}
	inBatches(len(nodes), min(largestBatch, mostMoments/(features*features+1)), func(first, end int) {
		a := <-idle
		defer func() { idle <- a }()
		for i, m := range a.integrate(nodes[first:end], layouts[first:end], covariances) {
			found[first+i] = a.fit(&m)
			runtime.Gosched()
		}
	})
	return found
}
