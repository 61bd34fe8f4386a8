package actor

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
)

// How many periods after a tick is first heard of the observer stops waiting. An
// input may come a period before its readings, and a node takes up to one more.
const (
	readingsWait  = 1.8
	estimatesWait = 3.5
)

func (o *observerState) limit(buf *tickBuffer, periods float64) time.Time {
	switch period := o.config.Scenario.Period; {
	case o.clock.Source() == peer.Wall:
		return buf.due.Add(time.Duration(periods * float64(min(period, timeline.LongestWallWait))))
	case period > 0:
		return buf.due.Add(time.Duration(periods * float64(period)))
	case o.config.Reliable:
		return buf.due.AddDate(100, 0, 0)
	}
	return buf.due.Add(time.Duration(periods / 2 * float64(lockStepTimeout)))
}

// outrun reports whether a plant in lock-step is so far past a tick that it cannot
// be waiting for the same nodes. To wait on would overflow the buffers.
func (o *observerState) outrun(k int64) bool {
	const lead = 256
	return o.config.Scenario.Period == 0 && o.clock.Run() != 0 && o.clock.Due() > k+lead
}

func (o *observerState) deadline() time.Time {
	if o.clock.Source() == peer.Wall {
		// The wall clock may be set at any time, so it is read at least this often.
		deadline := earliest(o.clock.Alarm(), time.Now().Add(time.Second))
		if o.stepped > o.framed {
			return earliest(deadline, o.limit(o.buffers[0], estimatesWait))
		}
		return deadline
	}
	switch waiting := int(o.stepped - o.framed); {
	case len(o.buffers) == 0:
		return time.Now().Add(time.Hour)
	case waiting == 0:
		return o.limit(o.buffers[0], readingsWait)
	case waiting < len(o.buffers):
		return earliest(o.limit(o.buffers[0], estimatesWait), o.limit(o.buffers[waiting], readingsWait))
	}
	return o.limit(o.buffers[0], estimatesWait)
}

func (o *observerState) wake(now time.Time) error {
	o.readClock(now)
	return o.advance(now, true)
}

// stop hands over the ticks that the centralized filter has done, so that a file
// ends where the run did, but not one whose estimates are still coming.
func (o *observerState) stop() {
	o.report(0, true)
	for !o.failed && o.stepped > o.framed && len(o.buffers) > 1 && o.buffers[1].estimates > 0 {
		_ = o.emit() // it sets failed, and the actor has its result already
	}
}

// advance moves each tick on that is complete. Only once the mailbox has been
// emptied can it tell that one is overdue.
func (o *observerState) advance(now time.Time, overdue bool) error {
	for {
		if waiting := int(o.stepped - o.framed); waiting < len(o.buffers) {
			if buf := o.buffers[waiting]; o.canStep(now, buf, overdue) {
				o.step(now, buf)
				continue
			}
		}
		if o.stepped == o.framed {
			return nil
		}
		// Until it has heard from the nodes, the observer does not know whom to expect.
		buf := o.buffers[0]
		complete := buf.estimates >= o.watch.expected && (o.watch.expected > 0 || o.config.Scenario.Period == 0)
		complete = complete && (len(buf.truth) > 0 || !o.hasTruth)
		if !complete && !o.outrun(o.framed) && (!overdue || now.Before(o.limit(buf, estimatesWait))) {
			return nil
		}
		if err := o.emit(); err != nil {
			return err
		}
	}
}

// canStep reports whether the next tick's readings are in, or not to be waited for.
func (o *observerState) canStep(now time.Time, buf *tickBuffer, overdue bool) bool {
	if o.clock.Source() == peer.Wall {
		return o.stepped < o.clock.Due()
	}
	// An input is waited for while each tick has one. A controller may also set it and leave it.
	lacksInput := o.central.Inputs().Pauses(o.stepped)
	// Under a reliable plant a tick exists even while every node is down.
	complete := buf.readings >= o.watch.awaited && (buf.readings > 0 || o.config.Reliable) && !lacksInput
	return complete && o.stepped < o.clock.Due() || o.outrun(o.stepped) || overdue && !now.Before(o.limit(buf, readingsWait))
}
