package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/designcost"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/odds"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

const (
	// The budget for forwarding under `auto`. It keeps a message under about 12 KiB.
	maxForwardNodes, maxForwardRows = 512, 1024
	// Nobody waits for a design of more than slowDesign seconds, and one of more than
	// hopelessDesign is not made at all.
	slowDesign, hopelessDesign = 4, 600
	// diffusePrior is the multiple of a steady variance past which the fixed gain
	// takes too long to forget the prior.
	diffusePrior = 1e4
)

// Policy decides which method suits a network. The nodes of a process share it.
type Policy struct {
	// ReportedNoise says that some readings bring their own noise. Set it before any use.
	ReportedNoise bool

	catalog       *catalog.Catalog
	opt           estimator.Options
	first         *membership.Plan
	designs       *consensus.Cache
	windowNetwork estimator.Network
	varyingNoise  bool
	choice        func() Choice
}

// NewPolicy is for a scenario and its plan.
func NewPolicy(c *catalog.Catalog, opt estimator.Options, first *membership.Plan, designs *consensus.Cache) *Policy {
	p := &Policy{catalog: c, opt: opt, first: first, designs: designs}
	p.choice = sync.OnceValue(p.choose)
	p.windowNetwork = c.Listed()
	p.varyingNoise = c.Scenario().Learns() || slices.ContainsFunc(c.Scenario().Sensors, estimator.Sensor.HasSlowError)
	if p.fallback(first) != estimator.MethodForward && p.windowNetwork.R == nil {
		p.windowNetwork.Sensors = nil
	}
	return p
}

// WindowNetwork is the scenario's, but without the sensors where a node will only ever
// hear its neighbours' and need not know of the others.
func (p *Policy) WindowNetwork() estimator.Network { return p.windowNetwork }

// Choice is how the scenario's own network starts.
type Choice struct {
	Method estimator.Method // consensus or forward
	// Reason says why the paper's filter does not run from the first tick, and is empty
	// if it does. With a reason, consensus means covariance intersection.
	Reason string
	// Obstacle is the kind of that reason.
	Obstacle peer.Obstacle
	// Temporary says that the paper's filter is expected to take over.
	Temporary bool
	// Err is why the network cannot run at all.
	Err error
}

// Choice designs the filter, if it takes that to choose.
func (p *Policy) Choice() Choice { return p.choice() }

// Glance is the choice if the scenario's sizes and kind decide it, with no design.
func (p *Policy) Glance() (_ Choice, decided bool) {
	net := p.catalog.Scenario()
	choice := p.fallBack(p.ruledOut(p.first))
	irregular := slices.IndexFunc(net.Sensors, func(s estimator.Sensor) bool { return s.Every > 1 || s.Dropout >= odds.NotableDropout })
	switch {
	case net.Learns() && choice.Method != estimator.MethodForward:
		choice.Err = errCannotLearn
	case choice.Obstacle != peer.NoObstacle:
	case len(net.Sensors) == 0:
		choice = p.fallBack(peer.NoSensors)
		choice.Temporary = true
	case irregular >= 0:
		choice.Obstacle, choice.Reason = peer.Irregular, net.Sensors[irregular].ID+" does not read on every tick"
	case p.slow(p.first):
		choice = p.fallBack(peer.SlowDesign)
		choice.Temporary = true
	}
	return choice, choice.Obstacle != peer.NoObstacle
}

var errCannotLearn = fmt.Errorf("noise is learned only where the nodes forward their readings, which `method: consensus`, `tuning: paper` "+
	"and a network of over %d nodes or %d rows rule out; learn it from a log with `kalmesh calibrate`, or set `method: forward`",
	maxForwardNodes, maxForwardRows)

func (p *Policy) fallBack(obstacle peer.Obstacle) Choice {
	return Choice{Method: p.fallback(p.first), Obstacle: obstacle, Reason: p.explain(obstacle, p.first)}
}

func (p *Policy) choose() Choice {
	if choice, decided := p.Glance(); decided {
		return choice
	}
	d := p.designs.Find(p.first, nil)
	d.Build()
	if d.Err != nil && (errors.Is(d.Err, estimator.ErrInvalid) || !consensus.MayForward(p.opt)) {
		return Choice{Method: estimator.MethodConsensus, Obstacle: peer.NoDesign, Err: d.Err}
	}
	if obstacle := unfit(d); obstacle != peer.NoObstacle {
		return p.fallBack(obstacle)
	}
	if spread := d.Spread(linalg.Flatten(p.catalog.Scenario().P0)); spread > diffusePrior {
		reason := fmt.Sprintf("P0 is %.2g times a state's steady variance", spread)
		return Choice{Method: p.fallback(p.first), Obstacle: peer.NoSeed, Reason: reason, Temporary: true}
	}
	return Choice{Method: estimator.MethodConsensus}
}

// fallback is the method of a plan's members while the paper's filter does not run.
// A small part of a large scenario does not forward: once its links were back, it would
// take in every sensor's readings.
func (p *Policy) fallback(plan *membership.Plan) estimator.Method {
	inBudget := func(plan *membership.Plan) bool {
		return len(plan.Members) <= maxForwardNodes && p.rows(plan) <= maxForwardRows
	}
	if consensus.MayForward(p.opt) && (inBudget(plan) && inBudget(p.first) || p.opt.Method == estimator.MethodForward) {
		return estimator.MethodForward
	}
	return estimator.MethodConsensus
}

func (p *Policy) rows(plan *membership.Plan) int {
	values := 0
	for _, s := range plan.Members {
		values += len(s.C)
	}
	return values / p.catalog.Scenario().States()
}

// ruledOut says why a plan is never to be designed for.
func (p *Policy) ruledOut(plan *membership.Plan) peer.Obstacle {
	switch {
	case p.opt.Method == estimator.MethodForward:
		return peer.Requested
	case p.varyingNoise || p.ReportedNoise || slices.ContainsFunc(plan.Members, peer.Sensor.HasVaryingNoise):
		return peer.VaryingNoise
	case !linear(p.catalog.Scenario(), plan):
		return peer.Nonlinear
	case p.slow(plan) && p.designSeconds(plan) > hopelessDesign:
		return peer.SlowDesign
	}
	return peer.NoObstacle
}

// alwaysForwards reports whether no membership at all would run a consensus.
func (p *Policy) alwaysForwards() bool {
	return p.opt.Method == estimator.MethodForward || p.varyingNoise || p.ReportedNoise
}

func linear(net *estimator.Network, plan *membership.Plan) bool {
	return net.F == nil && !slices.ContainsFunc(plan.Members, func(s peer.Sensor) bool { return s.Formula != "" || len(s.Angle) > 0 })
}

// slow reports whether a plan forwards rather than wait for its design.
func (p *Policy) slow(plan *membership.Plan) bool {
	return p.designSeconds(plan) > slowDesign && p.fallback(plan) == estimator.MethodForward
}

func (p *Policy) designSeconds(plan *membership.Plan) float64 {
	return designcost.Seconds(p.catalog.Scenario().States(), len(plan.Members), p.rows(plan), len(plan.Links))
}

// paysAfter is the number of ticks by which forwarding has cost as much as a slow
// design. To start it then wastes at most half the time, however long the run.
func (p *Policy) paysAfter(plan *membership.Plan) int64 {
	const flopsPerSecond = 1e10 // as measured, with the zeros that a filter skips
	n, hops := float64(p.catalog.Scenario().States()), max(plan.Hops, 1)
	step := n * n * (2*n + 3*float64(p.rows(plan)))
	// A node filters again over as many ticks as the farthest reading has travelled,
	// which on the first ticks is half as many.
	return int64(hops/2) + int64(p.designSeconds(plan)*flopsPerSecond/(step*float64(len(plan.Members)*hops)))
}

// unfit says why a design that is built is not to be run.
func unfit(d *consensus.Design) peer.Obstacle {
	switch {
	case errors.Is(d.Err, estimator.ErrUndetectable):
		return peer.Undetectable
	case d.Err != nil || d.Drawback() != "":
		return peer.NoDesign
	}
	return peer.NoObstacle
}

var obstacles = map[peer.Obstacle]string{
	peer.Requested:    "the scenario asks for it",
	peer.Nonlinear:    "the model is not linear",
	peer.NoSensors:    "the scenario lists no sensors",
	peer.Irregular:    "the readings have not been regular for long",
	peer.FaultySensor: "a sensor is faulty",
	peer.Designing:    "the design for consensus is being computed",
	peer.Undetectable: "the sensors within reach cannot detect the state",
	peer.NoSeed:       "the covariance is above its steady state",
}

// explain puts a plan's obstacle into words.
func (p *Policy) explain(obstacle peer.Obstacle, plan *membership.Plan) string {
	switch {
	case obstacle == peer.VaryingNoise && p.catalog.Scenario().Learns():
		return "the noise is learned from the readings"
	case obstacle == peer.VaryingNoise && p.ReportedNoise:
		return "readings bring their own noise"
	case obstacle == peer.VaryingNoise:
		return "a sensor has a bias, a gain or a wander"
	case obstacle == peer.SlowDesign:
		return fmt.Sprintf("the design for consensus takes about %.0f s", p.designSeconds(plan))
	case obstacle != peer.NoDesign:
		return obstacles[obstacle]
	}
	d := p.designs.Find(plan, nil)
	if d.Build(); d.Err == nil {
		return d.Drawback()
	}
	cause, _, _ := strings.Cut(d.Err.Error(), ";") // the rest is advice on the scenario
	return cause
}
