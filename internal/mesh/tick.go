package mesh

import (
	"cmp"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Advance reads the clock, and gives up on what is overdue. The host calls it at the
// Deadline, after handing over every message that has come, and a few times a second
// in any case, since the wall clock may have been set.
func (n *Node) Advance(now time.Time) { n.proceed(now, true) }

// Deadline is when the node next has to act, if no message makes it.
func (n *Node) Deadline() (deadline time.Time, waiting bool) {
	deadline, waiting = n.tickDeadline()
	if alarm := n.timeline.Clock().Alarm(); !alarm.IsZero() && (!waiting || alarm.Before(deadline)) {
		return alarm, true
	}
	return deadline, waiting
}

// tickDeadline is when the next tick stops waiting for a message, if it is waiting.
func (n *Node) tickDeadline() (deadline time.Time, waiting bool) {
	switch n.timeline.Phase() {
	case timeline.Idle:
		return time.Time{}, false
	case timeline.Due:
		return n.timeline.ReadingDeadline()
	}
	mayBeDead := true
	for _, l := range n.view.Links() {
		if l.Pending(n.timeline.Opened(), n.timeline.Round()) {
			waiting, mayBeDead = true, mayBeDead && l.MayBeDead()
		}
	}
	if !waiting {
		return time.Time{}, false
	}
	return n.timeline.RoundDeadline(mayBeDead), true
}

func (n *Node) readClock(now time.Time) {
	if n.timeline.Clock().Source() != peer.Counter {
		n.timeline.Tick(now, n.view.Answered())
	}
}

// proceed runs ticks until there is none, or one has to wait.
func (n *Node) proceed(now time.Time, giveUp bool) {
	n.readClock(now)
	for n.timeline.Phase() != timeline.Idle {
		if deadline, waiting := n.tickDeadline(); waiting && (!giveUp || now.Before(deadline)) {
			break
		}
		if n.timeline.Phase() == timeline.Due {
			n.beginTick(now)
		} else {
			n.endRound()
		}
	}
	if !n.lockStep() {
		n.sendNews()
	}
}

// followBreak brings the other parts to where the timeline has moved.
func (n *Node) followBreak(verdict timeline.Verdict, last int64) {
	closed, log := n.timeline.Closed(), n.config.Log
	n.hints = nil
	switch verdict {
	case timeline.Skipped:
		n.noteSkip(last, closed)
		n.view.Skip(closed)
		n.engine.Skip(closed)
	case timeline.Stepped:
		log.Warn("the clock has been set, or the machine has slept", "from", last, "to", closed+1)
		n.view.Skip(closed)
		n.engine.Renumber(closed)
		clear(n.doctor.skews)
	default:
		if n.ticks > 0 {
			log.Info("a new run begins", "tick", closed+1)
		}
		priorTick := closed
		if n.timeline.Clock().Run() != 0 {
			priorTick = min(closed, 0) // a plant's prior is that of its tick 0
		}
		n.restart(closed, priorTick)
	}
	if verdict != timeline.Skipped && n.timeline.Clock().Source() == peer.Wall {
		n.engine.Distrust()
	}
}

func (n *Node) beginTick(now time.Time) {
	n.timeline.Begin(now)
	k, d := n.timeline.Opened(), &n.delta
	d.Reset()
	d.Header, d.Clock, d.Held = n.header(k), n.timeline.Clock().Word(), n.timeline.Inputs().Held(k)
	d.Age = n.timeline.Age()
	n.engine.Begin(d)
	d.Formation, d.Digest = n.Formation(), n.view.Digest()
	n.sendNews()
	n.host.Send(d)
}

func (n *Node) endRound() {
	k, round, d := n.timeline.Opened(), n.timeline.Round(), &n.delta
	if n.lockStep() {
		n.view.GiveUp(k, round)
	}
	if round == 0 {
		n.view.Watch(d)
	}
	if !n.timeline.NextRound() {
		n.engine.Exchange(round, nil)
		n.endTick(k)
		return
	}
	sent := *d
	d.Reset()
	d.Header, d.Clock, d.Round, d.Formation, d.Digest = sent.Header, sent.Clock, round+1, sent.Formation, sent.Digest
	n.engine.Exchange(round, d)
	n.host.Send(d)
}

func (n *Node) endTick(k int64) {
	n.publish(k)
	n.timeline.Close()
	n.view.Close(k)
	n.ticks++
	for _, l := range n.view.Links() {
		for g := l.Release(k); g != nil; g = l.Release(k) {
			n.hear(l, g)
		}
	}
	for _, hint := range n.hints {
		n.engine.Consider(hint)
	}
	n.hints = n.hints[:0]
	n.news.Hint = cmp.Or(n.engine.Hint(), n.news.Hint)
	n.shareInputs(k)
	n.noteRecovery()
	n.engine.Review()
	n.view.Maintain(n.engine)
	n.save(k)
}

func (n *Node) publish(k int64) {
	if n.tracking != nil {
		n.publishTargets(k)
		return
	}
	r := n.single.Finish()
	e, u := n.startEstimate(k), n.timeline.Inputs().At(k).U
	e.X, e.Raw = n.config.Shared.wrapAngles(&n.x, r.X), n.config.Shared.wrapAngles(&n.raw, r.Raw)
	e.Var, e.Method, e.Outlier = r.Variance, string(r.Method), r.Outlier
	e.Outputs, e.OutputsVar, e.CovXY = n.outputs.Present(e.X, r.Covariance, u)
	n.addSetupFacts(&r.Facts)
	n.publishWith(n.reporter.Report(&r.Facts, e.X, u))
}

// startEstimate leaves only the node and the time in its estimate.
func (n *Node) startEstimate(k int64) *wire.Estimate {
	n.estimate = wire.Estimate{K: k, Node: n.config.Sensor.ID, Run: n.timeline.Clock().Run(), T: n.timeline.Seconds(k)}
	if f := n.view.Current(); f != nil {
		n.estimate.Epoch = f.Epoch
	}
	return &n.estimate
}

func (n *Node) publishWith(v *status.Verdict) {
	e := &n.estimate
	e.Status, e.Cause, e.Reason, e.Unseen, e.Faulty = v.Status, string(v.Cause), v.Reason, v.Unseen, v.Faulty
	n.host.Publish(e)
}

func (n *Node) sendNews() {
	g := &n.news
	g.Records, g.Formation = n.view.News()
	if len(g.Records) > 0 || g.Formation != nil || g.Hint != nil || len(g.Inputs) > 0 {
		g.Header = n.header(n.timeline.Opened())
		n.host.Gossip(g)
		*g = peer.Gossip{}
	}
}
