package engine

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/odds"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// observability is what the node knows of states that no reading shows, beyond what a window finds.
type observability struct {
	undetectable []int     // by the members of the formation
	seen         []float64 // an orthonormal basis of what they show, where either list needs it
	priorFades   []int64   // for each state, the tick from which it no longer rests on the prior alone
	agreed       bool      // a consensus has run, and priorFades is set
}

// enter notes what a formation cannot detect, long before a window would notice.
func (s *observability) enter(f *membership.Formation, policy *Policy) {
	s.undetectable = nil
	if f.Reason.Obstacle == peer.Undetectable {
		o := observableBy(policy.catalog.Scenario().A, f.Members.Members)
		s.undetectable, _ = o.unobservable()
		s.seen = slices.Concat(o.basis...)
	}
}

// agree notes what a consensus leaves to the prior. What an earlier one showed stays known.
func (s *observability) agree(plan *membership.Plan, d *consensus.Design, policy *Policy, priorTick int64) {
	if s.agreed && s.priorFades == nil {
		return
	}
	net := policy.catalog.Scenario()
	o := observableBy(net.A, plan.Members)
	fades := o.priorLasts(net.P0, d.Posterior())
	for i := range fades {
		if fades[i] += priorTick; s.agreed {
			fades[i] = min(fades[i], s.priorFades[i])
		}
	}
	s.priorFades, s.seen, s.agreed = fades, slices.Concat(o.basis...), true
}

func (s *observability) renumber(by int64) {
	for i := range s.priorFades {
		s.priorFades[i] += by
	}
}

func (s *observability) addTo(f *status.Facts) {
	byWindow := len(f.Unseen)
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
	if len(f.Unseen) > byWindow || byWindow == 0 && len(f.PriorOnly) > 0 {
		f.Seen = append(f.Seen[:0], s.seen...)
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
	f.Unsettled = f.Unsettled || e.unconfirmedFor > 0 || e.diffuseStates > 0 || e.lacksSensorList()
	if e.challengedFor++; !e.challenged() {
		e.challengedFor = 0
	}
	// A newcomer's estimate is vague for one tick, and a spike widens it for one.
	f.NeighborInDoubt = e.window.InheritsDoubt() || e.challengedFor > 1
	if e.unheardFor++; !e.onlyPredicts() {
		e.unheardFor = 0
	}
	f.SilentNeighbor = e.unheardFor > graceTicks
}

// onlyPredicts reports whether the node is a relay that has heard no neighbour on this tick.
func (e *Engine) onlyPredicts() bool {
	return e.config.Sensor.Rows() == 0 && !slices.ContainsFunc(e.view.Links(), func(l *membership.Link) bool { return l.Latest(e.closed) != nil })
}

// challenged reports whether all neighbours are in doubt, or whether one that is in doubt allows
// for a state which the node rules out. Covariance intersection ignores such neighbours, so
// nothing else would tell the node of a jump that only others can see.
func (e *Engine) challenged() bool {
	if e.mode() != forward.Intersect {
		return false
	}
	heard, inDoubt := 0, 0
	for _, l := range e.view.Links() {
		d := l.Latest(e.closed)
		if d == nil {
			continue
		}
		if heard++; d.Forward.Doubt == 0 {
			continue
		}
		inDoubt++
		own := e.window.Past(1)
		for i, x := range d.Forward.X {
			gap, at := x-own.X[i], i*(len(own.X)+1)
			if gap*gap+d.Forward.Covariance[at] > odds.WildNIS*own.Covariance[at] {
				return true
			}
		}
	}
	if heard == 0 { // a lost message ends no challenge, but a lost neighbour does
		return e.challengedFor > 1 && slices.ContainsFunc(e.view.Links(), (*membership.Link).Up)
	}
	return inDoubt == heard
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
