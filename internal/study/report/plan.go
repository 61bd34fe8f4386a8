package report

import (
	"cmp"
	"errors"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/designcost"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Choice is the method that a network settles on, and why.
type Choice struct {
	Method estimator.Method `json:"method"`
	Reason string           `json:"reason"`
	// Start says why the network first runs without its design, if it does.
	Start string `json:"start,omitempty"`
	// Intersects says that consensus can only intersect covariances, with no design.
	Intersects bool `json:"intersects,omitempty"`
}

// RunsDesign reports whether the network settles on the paper's filter.
func (c Choice) RunsDesign() bool { return c.Method == estimator.MethodConsensus && !c.Intersects }

// Why names the method with its reason.
func (c Choice) Why() string {
	text := string(c.Method)
	if c.Intersects {
		text += " by covariance intersection"
	}
	return text + ", because " + c.Reason
}

// Plan is a scenario with the choice that its nodes will make.
type Plan struct {
	Scenario *scenario.Scenario
	Shared   *mesh.Shared
	Choice
	// Design is that for consensus, even where it does not run. If it is nil,
	// NoDesign says why.
	Design   *estimator.Design
	NoDesign error
}

// DesignSeconds is about the time that a design for consensus takes.
func DesignSeconds(net estimator.Network) float64 {
	return designcost.Seconds(net.States(), len(net.Sensors), net.Rows(), len(net.Links))
}

// The longest waits for a design: one that is only to be compared with, and one
// that the nodes forward without at first.
const idleDesignSeconds, laterDesignSeconds = 4, 20

// NewPlan asks the nodes' own policy. It fails if the network cannot run at all.
func NewPlan(sc *scenario.Scenario) (*Plan, error) {
	if err := plantsim.NeedNumbers(sc, "a prediction or a simulation"); err != nil {
		return nil, err
	}
	net := sc.Network
	p := &Plan{Scenario: sc, Shared: mesh.SharedFor(sc, true)}
	first := p.Shared.Choice()
	if first.Err != nil {
		return nil, first.Err
	}
	settles := first.Reason == "" || first.Temporary
	switch {
	case first.Temporary && first.Method == estimator.MethodForward && DesignSeconds(net) > laterDesignSeconds:
		p.NoDesign = errors.New("it takes over only in a long run, and --method consensus reports on it")
	case first.Obstacle == peer.VaryingNoise || baseline.HasSlowError(net):
		p.NoDesign = errors.New("its fixed gain needs white noise of a known size")
	case !settles && baseline.Nonlinear(net):
		p.NoDesign = errors.New("its fixed gain needs a linear model")
	case !settles && baseline.Irregular(net):
		p.NoDesign = errors.New("its fixed gain needs every reading")
	case !settles && DesignSeconds(net) > idleDesignSeconds:
		p.NoDesign = errors.New("its design would take too long")
	default:
		p.Design, p.NoDesign = p.Shared.Design()
	}
	p.Choice = Choice{Method: first.Method, Reason: first.Reason}
	switch {
	case first.Temporary && p.Design != nil && p.Shared.Drawback() != "":
		p.Reason, p.Intersects = p.Shared.Drawback(), first.Method == estimator.MethodConsensus
	case settles && p.Design != nil:
		p.Choice = Choice{Method: estimator.MethodConsensus, Reason: consensusReason(sc.Options), Start: first.Reason}
	case first.Method == estimator.MethodConsensus:
		p.Intersects = true
	}
	return p, nil
}

func consensusReason(opt estimator.Options) string {
	if opt.Method == estimator.MethodConsensus || opt.Tuning == estimator.TuningPaper {
		return "the scenario asks for it"
	}
	return "the model is linear and every sensor reads on every tick"
}

// Options are the design's, or else the scenario's.
func (p *Plan) Options() estimator.Options {
	if p.Design != nil {
		return p.Design.Options()
	}
	opt := p.Scenario.Options
	opt.Rounds = cmp.Or(opt.Rounds, 1)
	return opt
}

// network is what predictions are for. Where the design runs, the few readings
// that may be missing are left out of account.
func (p *Plan) network() estimator.Network {
	net := baseline.Linearized(p.Scenario.Network)
	for i := 0; p.RunsDesign() && i < len(net.Sensors); i++ {
		net.Sensors[i].Dropout = 0
	}
	return net
}

// Forecast is the errors of the central filter, the limit and the local filters.
func (p *Plan) Forecast() (baseline.Forecast, error) {
	return baseline.Expect(p.network(), p.Options().Rounds)
}

// Exact reports whether the errors of all methods can be calculated.
func (p *Plan) Exact() bool {
	net := p.Scenario.Network
	return p.RunsDesign() || !p.Intersects && !baseline.Nonlinear(net) && !baseline.Irregular(net) && !baseline.HasSlowError(net) && !net.Learns() &&
		(p.Design != nil || baseline.SteadyFilter(net) != nil)
}
