package actor

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func (o *observerState) step(now time.Time, buf *tickBuffer) {
	o.stepped++
	k, state := o.stepped, &buf.central
	if o.clock.Source() == peer.Wall {
		buf.due = now
	}
	o.central.Advance(k)
	state.K, state.Run, state.T, state.Method = k, o.clock.Run(), o.clock.Seconds(k, buf.due), string(o.method)
	if o.targets != nil {
		o.stepTargets(buf)
	} else {
		o.stepSingle(buf)
	}
	o.keptFilter().Save(o.keeper, o.clock.Run())
	o.noise.follow(now, o.keptFilter())
}

func (o *observerState) stepSingle(buf *tickBuffer) {
	k, state := o.stepped, &buf.central
	for _, node := range o.watch.nodes {
		if entry := buf.entry(node.index); entry.read && node.counted() {
			for at := 0; at < len(entry.y); at += entry.rows {
				var variance []float64
				if at < len(entry.variances) {
					variance = entry.variances[at:][:entry.rows]
				}
				o.single.ReadWithNoise(node.index, k, entry.y[at:][:entry.rows], variance, entry.dating)
			}
		}
	}
	b := o.single.Estimate()
	o.single.Describe(state)
	state.X, state.Var = append(state.X[:0], b.X...), state.Var[:0]
	for i := range b.X {
		state.Var = append(state.Var, b.Covariance[i*(len(b.X)+1)])
	}
	values, variances, covXY := o.outputs.Present(b.X, b.Covariance, o.central.Inputs().At(k).U)
	state.Outputs, state.OutputsVar, state.CovXY = append(state.Outputs[:0], values...), append(state.OutputsVar[:0], variances...), covXY
	o.publishCentral(state)
}

func (o *observerState) publishCentral(s *wire.State) {
	o.box.publish(wire.WithTarget(o.subjects.Central(), s.Target), o.encoder.State(s))
	if o.stream != nil {
		o.box.publish(wire.WithTarget(o.subjects.JSON(observerID), s.Target), o.stream.Central(s))
	}
}

// emit makes the frame of the oldest tick.
func (o *observerState) emit() error {
	const spares = 16
	buf, f := o.buffers[0], &o.frame
	o.buffers = o.buffers[:copy(o.buffers, o.buffers[1:])]
	if len(o.spare) < spares {
		o.spare = append(o.spare, buf)
	}
	o.framed++
	o.watch.follow(o.framed, buf)
	o.recount()
	*f = Frame{Tick: o.framed, Central: buf.central, CentralStatus: buf.central.Status, Nodes: f.Nodes[:0], Events: o.watch.events, Q: o.noise.q, Targets: f.Targets[:0]}
	if o.targets != nil {
		f.Targets, f.RefusedTargets = buf.targets.views(f.Targets, len(o.watch.nodes)), o.targets.Refused()
	}
	o.hasTruth = len(buf.truth) > 0
	if o.hasTruth {
		f.Truth = buf.truth
	}
	for _, node := range o.watch.nodes {
		if !node.view.Relay {
			node.view.Device.copyFrom(o.router.Follow(node.view.ID))
		}
		view := node.view
		view.Noise = o.noise.of(node.index)
		entry := buf.entry(node.index)
		if entry.estimated {
			view.Estimate = &entry.estimate
		}
		if entry.read && o.single != nil {
			view.Readings, view.Outlier = entry.y, o.single.Rejected(node.index, o.framed)
		}
		f.Nodes = append(f.Nodes, view)
	}
	o.watch.events = nil
	o.followMethod(f)
	if o.config.OnFrame == nil {
		return nil
	}
	err := o.config.OnFrame(f)
	o.failed = err != nil
	return err
}

// followMethod takes the method that most nodes have used for the network's.
func (o *observerState) followMethod(f *Frame) {
	var against int
	other := o.method
	for _, node := range f.Nodes {
		switch e := node.Estimate; {
		case e == nil || e.Method == "":
		case e.Method == string(o.method):
			against--
		default:
			against, other = against+1, estimator.Method(e.Method)
		}
	}
	if against > 0 && (other == estimator.MethodConsensus || other == estimator.MethodForward) {
		o.method = other
	}
}
