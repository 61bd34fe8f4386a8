package mesh

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

// publish ends tick k with the best estimate that the node has, and an honest
// word on it.
func (n *Node) publish(k int64) {
	e, own, f := &n.estimate, &n.own, n.formation
	*e = wire.Estimate{K: k, Node: n.id(), Run: n.timeline.run, Outlier: e.Outlier, Var: e.Var[:0], X: own.x, Raw: own.x}
	running := f != nil && f.node != nil
	if running && n.readout(f) {
		own.filter = nil
	} else {
		n.takeHint()
		own.stepAlone(n.samples.recall(k))
		for i := 0; i < len(own.covariance); i += len(own.x) + 1 {
			e.Var = append(e.Var, own.covariance[i])
		}
	}
	if f != nil {
		e.Epoch = f.Epoch
	}
	if running {
		if !slices.ContainsFunc(f.node.Raw(), outOfRange) {
			e.Raw = f.node.Raw()
		}
		n.counters.Withdrawals += f.settle(k, !n.KeepLoneTerms)
	}
	if e.Status, e.Reason = n.status(k); e.Status == wire.OK {
		own.fresh = false
	}
	n.host.Publish(e)
}

func outOfRange(v float64) bool { return !(math.Abs(v) < 1e120) }

// readout takes the formation's estimate, and reports false if it has none.
func (n *Node) readout(f *formation) bool {
	b, member := f.blueprint, f.member
	lost := slices.ContainsFunc(f.ledgers, func(l ledger) bool { return !l.applied })
	if !f.sturdyAsked && (lost || f.loss() > 0) {
		f.sturdyAsked = true
		n.compute(func() { b.prepare(true, member) })
	}
	x := f.readout(false)
	if x == nil {
		return false
	}
	if slices.ContainsFunc(x, outOfRange) {
		f.broken = "the estimate has diverged"
		return false
	}
	n.weighDoubts(f)
	own, states := &n.own, len(x)
	copy(own.x, x)
	for i, v := range f.steady {
		own.covariance[i] = v + f.doubt.excess[i]
	}
	for i, v := range f.node.Variance() {
		n.estimate.Var = append(n.estimate.Var, v+max(f.doubt.excess[i*(states+1)], 0))
	}
	return true
}

// weighDoubts adds what this tick has shown that the steady state does not allow for.
func (n *Node) weighDoubts(f *formation) {
	const strained, wrecked, wreckedFor = 12, 1000, 20
	for i := range f.ledgers {
		l := &f.ledgers[i]
		if l.unheard = streak(l.unheard, !l.applied); l.unheard > 2 {
			f.doubt.add(caution/float64(len(f.ledgers)), f.blueprint.gained)
		}
	}
	least, strain := f.nearDoubt, f.node.Strain()
	if n.own.surprise > astonishing {
		least = max(least, n.own.surprise*(1+f.doubt.ratio(f.steady))/4)
	}
	if strain > strained {
		least = max(least, strain/4)
	}
	if least > 0 {
		f.doubt.raise(least, f.steady)
	}
	// The loop is slow to work off a huge error, and a new seed is quick.
	if f.strained = streak(f.strained, strain > wrecked); f.strained > wreckedFor {
		f.broken = "the nodes are far apart"
	}
}

func (n *Node) status(k int64) (wire.Status, string) {
	f := n.formation
	if !slices.ContainsFunc(n.links, func(l *link) bool { return l.up }) {
		if at := slices.IndexFunc(n.links, func(l *link) bool { return l.foreign }); at >= 0 {
			return wire.Degraded, "its neighbours run another model"
		}
	}
	switch {
	case f == nil:
		return wire.Converging, "looking for a formation"
	case f.node == nil:
		return wire.Degraded, f.Failure
	case f.broken != "":
		return wire.Converging, f.broken
	case n.own.filter != nil:
		return wire.Converging, "the design is being computed"
	case n.next != nil && !n.next.plan.same(f.plan):
		return wire.Converging, "changing formation"
	}
	patience := n.losses.patience(n.Library.opt.Loss)
	for i := range f.ledgers {
		if l := &f.ledgers[i]; !l.link.up || l.unheard > patience/2 {
			return wire.Converging, "a neighbour is silent"
		}
	}
	// Nothing that a node sees vouches for a seed that is only the prior.
	if f.doubt.ratio(f.steady) > 1 || n.own.fresh && k-f.Seed.Tick <= int64(f.blueprint.hops) {
		return wire.Converging, "the error is above its steady state"
	}
	return wire.OK, ""
}
