package engine

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// sight is what the node knows of states that no reading shows, beyond what a window finds.
type sight struct {
	undetectable []int   // by the members of the formation
	priorFades   []int64 // for each state, the tick from which it no longer rests on the prior alone
	agreed       bool    // a consensus has run, and priorFades is set
}

// enter notes what a formation cannot detect, long before a window would notice.
func (s *sight) enter(f *membership.Formation, policy *Policy) {
	s.undetectable = nil
	if f.Reason.Obstacle == peer.Undetectable {
		s.undetectable, _ = observableBy(policy.catalog.Scenario().A, f.Members.Members).unobservable()
	}
}

// agree notes what a consensus leaves to the prior. What an earlier one showed stays known.
func (s *sight) agree(plan *membership.Plan, d *consensus.Design, policy *Policy, priorTick int64) {
	if s.agreed && s.priorFades == nil {
		return
	}
	net := policy.catalog.Scenario()
	fades := observableBy(net.A, plan.Members).priorLasts(net.P0, d.Posterior())
	for i := range fades {
		if fades[i] += priorTick; s.agreed {
			fades[i] = min(fades[i], s.priorFades[i])
		}
	}
	s.priorFades, s.agreed = fades, true
}

func (s *sight) renumber(by int64) {
	for i := range s.priorFades {
		s.priorFades[i] += by
	}
}

func (s *sight) addTo(f *status.Facts) {
	if len(s.undetectable) > 0 {
		f.Unseen = append(f.Unseen, s.undetectable...)
		slices.Sort(f.Unseen)
		f.Unseen = slices.Compact(f.Unseen)
	}
	for i, fades := range s.priorFades {
		if f.Tick < fades {
			f.PriorOnly = append(f.PriorOnly, i)
		}
	}
}

// addWindowFacts is for a tick on which the window's estimate is published.
func (e *Engine) addWindowFacts(f *status.Facts) {
	f.AddHealth(e.window.Health(), e.window.SensorID)
	f.Designing, f.Joining = e.bridging, e.joining()
	e.confirm()
	if f.Ambiguous = f.Ambiguous || e.contradictedFor > 0; !f.Joining {
		e.contradictedFor = max(e.contradictedFor-1, 0)
	}
	f.Unsettled = f.Unsettled || e.unconfirmedFor > 0 || e.diffuseStates > 0 || e.stranger()
	f.NeighborInDoubt = e.window.InheritsDoubt()
}

// noteDoubt works out whether the window's estimate may be wrong beyond its variance.
// Whatever takes that estimate further must know: a neighbour's covariance intersection,
// a hint, and the seed of a consensus.
func (e *Engine) noteDoubt(f *status.Facts) {
	health := estimator.Health{Unseen: f.Unseen, Misfit: f.Misfit, Ambiguous: f.Ambiguous, Unsettled: f.Unsettled}
	if e.phase == Leaving {
		health = e.window.Health() // the facts are of the consensus
	}
	blind := len(health.Unseen) > 0
	// An unseen state keeps a window unsettled, and says nothing against the others.
	own := health.Misfit || health.Ambiguous || health.Unsettled && !blind || e.unconfirmedFor > 0 || f.LacksInput
	e.windowInDoubt = own || e.window.InheritsDoubt()
	e.window.SetDoubt(own, blind, e.doubtTicks())
}

// doubtTicks is long enough for a doubt to reach every node that the estimate does.
func (e *Engine) doubtTicks() int {
	hops := e.config.Policy.first.Hops
	if f := e.view.Current(); f != nil {
		hops = max(hops, f.Members.Hops)
	}
	return min(hops+graceTicks, math.MaxUint16)
}

// joining reports whether the node is outside a consensus that its neighbours run,
// so that their readings do not reach it.
func (e *Engine) joining() bool {
	for _, l := range e.view.Links() {
		if e.view.Current() != nil && !e.view.Mutual(l) {
			continue // it only overhears that one
		}
		if d := l.Message(e.closed, 0); d != nil && d.Forward.Session == 0 && !e.view.Disputed() {
			return true
		}
	}
	return false
}
