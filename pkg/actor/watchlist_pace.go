package actor

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
)

// pace is how a node's estimates keep up with the frames.
type pace struct {
	tick  int64     // of its last estimate
	at    time.Time // when that came
	lag   float64   // the most frames that its recent estimates have missed theirs by
	skips int       // since the observer last said so
}

// followPace takes the tick of a node's estimate, and that of the last frame. On a machine
// that cannot keep up, a node is late by fits and starts and then skips ahead. It must not be
// given up on in between.
func (w *watchlist) followPace(now time.Time, node *watched, k, framed int64) {
	const keep, leastSkip, provesOverload, sayEvery = 0.99, 8, 3, time.Minute
	p, period := &node.pace, w.scenario.Period
	if period == 0 || k <= node.leftAfter {
		return
	}
	late := min(framed+1-k, timeline.MostLagTicks)
	if p.lag = max(keep*p.lag, float64(late)); late > 0 {
		node.missing = 0
	}
	// A node that was only away has been silent for as long as its gap.
	if gap := k - p.tick; p.lag > 1 && gap > leastSkip && 2*int64(now.Sub(p.at)/period) < gap {
		p.skips++
	}
	if p.skips >= provesOverload && now.Sub(w.skipsSaidAt) > sayEvery {
		text := node.view.ID + " skips ticks, since its machine cannot keep up; give a longer period"
		w.events, w.skipsSaidAt, p.skips = append(w.events, Event{"overload", text}), now, 0
		w.log.Warn(text, "tick", w.tick)
	}
	p.tick, p.at = k, now
}
