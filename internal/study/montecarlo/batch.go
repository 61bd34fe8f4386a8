package montecarlo

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// layout arranges one tick's squared errors in a flat list, a row of states for
// each estimate. The central filter has row 0. Then come groups with a row per
// node: the published estimates, the raw ones, and each rival's.
type layout struct {
	states, nodes, groups int
	points                int
}

// The groups.
const (
	publishedGroup = iota
	rawGroup
	firstRivalGroup
)

func newLayout(s Study) layout {
	const curveBudget = 1 << 19 // numbers
	net := s.Scenario.Network
	l := layout{states: net.States(), nodes: len(net.Sensors), groups: firstRivalGroup + len(s.Rivals)}
	l.points = max(min(s.Points, s.Ticks, curveBudget/l.width()), 1)
	return l
}

func (l layout) row(group, node int) int { return 1 + group*l.nodes + node }

func (l layout) rows() int { return l.row(l.groups, 0) }

func (l layout) width() int { return l.rows() * l.states }

func (l layout) cells(errors []float64, row int) []float64 { return errors[row*l.states:][:l.states] }

// firstTick is where a point of the curves begins. It ends before the next one's.
func (s *setup) firstTick(point int) int { return 1 + int(int64(point)*int64(s.Ticks)/int64(s.points)) }

// sums are totals over runs. All but curves and formations cover the second half
// of the ticks.
type sums struct {
	curves     []float64 // a list of squared errors for each point
	errors     []float64
	variance   []float64 // per node, as published
	ok         []float64 // ticks per node
	forwarded  float64   // ticks, over all nodes
	formations float64   // adopted after the first, over all nodes
	meanGap    float64   // not a total, but the largest
}

func (l layout) newSums() sums {
	return sums{
		curves: make([]float64, l.points*l.width()), errors: make([]float64, l.width()),
		variance: make([]float64, l.nodes), ok: make([]float64, l.nodes),
	}
}

// batch is some consecutive runs.
type batch struct {
	first, runs int
	done        chan struct{} // closed once the rest is set

	sums
	samples []float64 // each run's error, for each row
	err     error
}

// runner holds what the runs of one batch use in turn.
type runner struct {
	*setup
	batch           *batch
	filters         []baseline.Run // the central one, then the rivals
	now, late, mean []float64
}

func (s *setup) fill(ctx context.Context, b *batch) error {
	b.sums = s.newSums()
	r := runner{setup: s, batch: b, now: make([]float64, s.width()), late: make([]float64, s.width()), mean: make([]float64, s.states)}
	for run := b.first; run < b.first+b.runs; run++ {
		if err := r.run(ctx, uint64(run)); err != nil {
			return fmt.Errorf("in run %d of %d, %w", run+1, s.Runs, err)
		}
	}
	return nil
}

func (r *runner) run(ctx context.Context, run uint64) error {
	const reportEvery = 128 // ticks
	plant := r.model.NewPlant(r.Seed, run)
	network, switchLinks := r.newNetwork(run)
	r.filters = append(r.filters[:0], newCentral(r.Plan.Shared, r.Scenario))
	for _, start := range r.starters {
		filter, err := start()
		if err != nil {
			return err
		}
		r.filters = append(r.filters, filter)
	}
	clear(r.late)
	for point := range r.points {
		curve := r.batch.curves[point*r.width():][:r.width()]
		for k, end := r.firstTick(point), r.firstTick(point+1); k < end; k++ {
			if err := plant.Step(); err != nil {
				return err
			}
			switchLinks()
			r.step(plant, network)
			floats.Add(curve, r.now)
			if k > r.Ticks/2 {
				r.recordLate(network)
			}
			if k%reportEvery == 0 || k == r.Ticks {
				r.Progress.Add(int64((k-1)%reportEvery + 1))
				if ctx.Err() != nil {
					return ctx.Err()
				}
			}
		}
	}
	r.finish(network)
	return nil
}

// newNetwork also returns what draws the links for each tick.
func (r *runner) newNetwork(run uint64) (network *Network, switchLinks func()) {
	sc := r.Scenario
	network = NewNetwork(r.Plan.Shared, sc.Network, sc.Gate)
	network.Loss, network.Seed = r.Loss, plantsim.LinkSeed(r.Seed, run)
	if r.Links == nil {
		return network, func() {}
	}
	var up []bool
	sample := r.Links.Sampler(len(sc.Network.Links), network.Seed)
	network.Down = func(from, to int) bool { return !up[r.linkIndex[[2]int{from, to}]] }
	return network, func() { up = sample() }
}

// step runs every filter on the plant's readings, and leaves their errors in now.
func (r *runner) step(plant *plantsim.Plant, network *Network) {
	score := func(row int, estimate []float64) {
		cells := r.cells(r.now, row)
		for i, x := range plant.X {
			cells[i] = (estimate[i] - x) * (estimate[i] - x)
		}
	}
	network.Step(plant.Y, plant.U)
	for _, filter := range r.filters {
		filter.Step(plant.Y, plant.U)
	}
	score(0, r.filters[0].Estimate(0))
	for node, e := range network.Estimates {
		score(r.row(publishedGroup, node), e.X)
		score(r.row(rawGroup, node), e.Raw)
		for i, rival := range r.filters[1:] {
			score(r.row(firstRivalGroup+i, node), rival.Estimate(node))
		}
	}
}

func (r *runner) recordLate(network *Network) {
	floats.Add(r.late, r.now)
	clear(r.mean)
	for node, e := range network.Estimates {
		for i, raw := range e.Raw {
			r.mean[i] += raw
			r.batch.variance[node] += e.Var[i]
		}
		if e.Method == string(estimator.MethodForward) {
			r.batch.forwarded++
		}
		if e.Status == wire.OK {
			r.batch.ok[node]++
		}
	}
	for i, x := range r.filters[0].Estimate(0) {
		r.batch.meanGap = max(r.batch.meanGap, math.Abs(r.mean[i]/float64(r.nodes)-x))
	}
}

func (r *runner) finish(network *Network) {
	b := r.batch
	floats.Add(b.errors, r.late)
	for row := range r.rows() {
		b.samples = append(b.samples, floats.Sum(r.cells(r.late, row))/r.lateTicks())
	}
	for _, s := range network.Stations {
		b.formations += float64(s.Node.Counters().Formations) - 1
	}
}

func (s *setup) lateTicks() float64 { return float64(s.Ticks - s.Ticks/2) }
