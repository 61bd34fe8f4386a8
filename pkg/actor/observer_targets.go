package actor

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// targetBuffers is what has come for the targets on one tick. It is kept only for a frame.
type targetBuffers struct {
	byID    map[string]*targetBuffer
	stepped []*targetBuffer // those that the central filter has, in the order of their ids
	spare   []*targetBuffer
}

type targetBuffer struct {
	truth     []float64
	central   wire.State
	idle      bool
	estimates []wire.Estimate // by node; one with no X has not come
	view      []*wire.Estimate
}

func (b *targetBuffers) reset() {
	for _, t := range b.byID {
		b.spare = append(b.spare, t)
	}
	clear(b.byID)
	b.stepped = b.stepped[:0]
}

// of returns nil for a new id once there are twice as many as any one node may have.
func (b *targetBuffers) of(id string, needed bool) *targetBuffer {
	t := b.byID[id]
	if t != nil || !needed && len(b.byID) >= 2*targets.Limit {
		return t
	}
	t = new(targetBuffer)
	if last := len(b.spare) - 1; last >= 0 {
		t, b.spare = b.spare[last], b.spare[:last]
	}
	t.truth = t.truth[:0]
	for i := range t.estimates {
		t.estimates[i].X = t.estimates[i].X[:0]
	}
	if b.byID == nil {
		b.byID = map[string]*targetBuffer{}
	}
	b.byID[id] = t
	return t
}

// targetSubjects are those that the observer needs besides the readings and the reports.
func (o *observerState) targetSubjects() []string {
	subjects := []string{o.subjects.Tick(wire.All)}
	if o.config.OnFrame != nil {
		subjects = append(subjects, o.subjects.Truth()+"."+wire.All, o.subjects.Estimate(wire.All)+"."+wire.All)
	}
	return subjects
}

// takeTargetEstimate keeps a node's estimate of one target. What the node says of its
// tick as a whole comes after them all, and is what the frame waits for.
func (o *observerState) takeTargetEstimate(now time.Time, id string, data []byte) error {
	e := &o.estimate
	e.Node = id // spares the decoder a string
	if err := o.decoder.Estimate(data, e); err != nil {
		return err
	}
	if !o.fitsState(e.X) {
		return mesh.ErrWrongSize
	}
	node := o.watch.byID[id]
	if node == nil || o.clock.Started() && e.Run == o.clock.Run() && e.K <= o.framed {
		return nil
	}
	if buf := o.estimateBuffer(now, e); buf != nil {
		if t := buf.targets.of(e.Target, false); t != nil {
			for len(t.estimates) <= node.index {
				t.estimates = append(t.estimates, wire.Estimate{})
			}
			t.estimates[node.index], *e = *e, t.estimates[node.index]
		}
	}
	return nil
}

// keepTargetReading hands a reading to the central filter, which holds it until its tick.
// The sensor's readings of that tick are all in once one with no target has come, or one of a later tick.
func (o *observerState) keepTargetReading(now time.Time, node *watched, k int64, m *wire.Measurement, dating timeline.Dating) {
	if node.counted() {
		o.targets.Read(node.index, k, m, dating)
	}
	if m.Target != "" && dating == timeline.ByCount {
		k--
	}
	if k > o.stepped {
		o.noteRead(o.buffer(now, k), node)
	}
}

// stepTargets publishes each target's central estimate, and then the end of the tick.
func (o *observerState) stepTargets(buf *tickBuffer) {
	whole := &buf.central
	o.targets.Estimate(whole, func(s *wire.State, idle bool) {
		if !idle {
			o.publishCentral(s)
		}
		if o.config.OnFrame == nil {
			return
		}
		t := buf.targets.of(s.Target, true)
		t.idle, buf.targets.stepped = idle, append(buf.targets.stepped, t)
		copyState(&t.central, s)
	})
	o.box.publish(o.subjects.Tick(observerID), o.encoder.Estimate(&wire.Estimate{
		K: whole.K, Run: whole.Run, T: whole.T, Node: observerID, Method: whole.Method, Status: whole.Status, Faulty: whole.Faulty,
	}))
}

// copyState reuses the memory of the numbers. The lists of names are never written to, and are shared.
func copyState(to, from *wire.State) {
	refill := func(memory, values []float64) []float64 { return append(memory[:0], values...) }
	old := *to
	*to = *from
	to.X, to.Var = refill(old.X, from.X), refill(old.Var, from.Var)
	to.Outputs, to.OutputsVar = refill(old.Outputs, from.Outputs), refill(old.OutputsVar, from.OutputsVar)
}

// views appends those of a frame with so many nodes.
func (b *targetBuffers) views(list []TargetView, nodes int) []TargetView {
	for _, t := range b.stepped {
		t.view = append(t.view[:0], make([]*wire.Estimate, nodes)...)
		for i := range t.estimates {
			if len(t.estimates[i].X) > 0 {
				t.view[i] = &t.estimates[i]
			}
		}
		view := TargetView{ID: t.central.Target, Central: &t.central, Idle: t.idle, Estimates: t.view}
		if len(t.truth) > 0 {
			view.Truth = t.truth
		}
		list = append(list, view)
	}
	return list
}
