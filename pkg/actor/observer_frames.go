package actor

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func (o *observerState) step(now time.Time, buf *tickBuffer) {
	o.stepped++
	k, state := o.stepped, &buf.central
	if o.clock.Source() == peer.Wall {
		buf.due = now
	}
	o.central.Advance(k)
	for _, node := range o.watch.nodes {
		if entry := buf.entry(node.index); entry.read && node.counted() {
			for at := 0; at < len(entry.y); at += entry.rows {
				var variance []float64
				if at < len(entry.variances) {
					variance = entry.variances[at:][:entry.rows]
				}
				o.central.ReadWithNoise(node.index, k, entry.y[at:][:entry.rows], variance, entry.dating)
			}
		}
	}
	b := o.central.Estimate()
	o.central.Describe(state)
	state.K, state.Run, state.T, state.Method = k, o.clock.Run(), o.clock.Seconds(k, buf.due), string(o.method)
	state.X, state.Var = append(state.X[:0], b.X...), state.Var[:0]
	for i := range b.X {
		state.Var = append(state.Var, b.Covariance[i*(len(b.X)+1)])
	}
	values, variances, covXY := o.outputs.Present(b.X, b.Covariance, o.central.Inputs().At(k).U)
	state.Outputs, state.OutputsVar, state.CovXY = append(state.Outputs[:0], values...), append(state.OutputsVar[:0], variances...), covXY
	o.box.publish(o.subjects.Central(), o.encoder.State(&buf.central))
	if o.stream != nil {
		o.box.publish(o.subjects.JSON(observerID), o.stream.Central(&buf.central))
	}
	o.central.Save(o.keeper, o.clock.Run())
	o.noise.follow(now, o.central)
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
	*f = Frame{Tick: o.framed, Central: buf.central, CentralStatus: buf.central.Status, Nodes: f.Nodes[:0], Events: o.watch.events, Q: o.noise.q}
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
		if entry.read {
			view.Readings, view.Outlier = entry.y, o.central.Rejected(node.index, o.framed)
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
