package engine

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
)

// Patterns of three ticks in [peer.HeldInputs].
const twoThenNone, three = 0b110, 0b111

// inputGaps is what the node knows of known inputs that it may not have had.
type inputGaps struct {
	comparedAt int64 // up to this tick, neighbours have shown that they had no others
	lacking    bool  // on the last tick; one that starts in mid-run may be
	lackedFor  int   // ticks in a row, up to the last on which it was
	changedAt  int64 // the first tick whose input has changed since the last began
}

func newInputGaps(closed int64) inputGaps {
	return inputGaps{comparedAt: closed, lacking: closed > 0, changedAt: math.MaxInt64}
}

// Input follows a change in the known input of a tick.
func (e *Engine) Input(k int64) {
	if e.window != nil {
		e.window.Input(k)
	}
	if inputs := e.config.Forward.Inputs; e.consensus != nil && !slices.Equal(inputs.At(k).U, inputs.At(k-1).U) {
		e.inputGaps.changedAt = min(e.inputGaps.changedAt, k)
	}
}

// followInput notes whether an input is lacking on the tick that has closed. Neighbours pass
// on only the recent ones, so a long lack leaves an error that the variance knows nothing of.
// The window then starts again with no faith in its estimate.
func (e *Engine) followInput() {
	d := &e.inputGaps
	if d.lacking {
		d.lackedFor++
		return
	}
	if d.lackedFor > timeline.RecentInputs && e.phase == Filtering {
		e.distrustWindow()
		e.result.Facts.Unsettled = true
	}
	d.lackedFor = 0
}

// lateness is how many ticks before k a consensus stepped on an input that has since
// proved wrong, or 0. It cannot take that back, and a window can.
func (d *inputGaps) lateness(k int64) int64 {
	late := max(k-d.changedAt, 0)
	d.changedAt = math.MaxInt64
	return late
}

// lacksInput reports whether a neighbour has an input that the node does not, or may
// have one and has not been heard.
func (e *Engine) lacksInput(k int64) bool {
	inputs, gaps, links := e.config.Forward.Inputs, &e.inputGaps, e.view.Links()
	if inputs.Size() == 0 {
		return false
	}
	compared := int64(-1)
	if len(links) == 0 && !inputs.MayBeWaiting(k) {
		compared = k
	}
	for _, l := range links {
		if d := l.Latest(k); d != nil {
			if inputs.Held(d.Tick).Lacks(d.Held) {
				return true
			}
			compared = max(compared, d.Tick)
		}
	}
	if compared < k && inputs.MayBeWaiting(k) {
		return true
	}
	gaps.comparedAt = max(min(gaps.comparedAt, k), compared)
	held := inputs.Held(k)
	// A doubt stands while nobody is heard, unless the controller is one that speaks seldom.
	awaited := held.Tick == peer.NoInput || held.Tick < k && inputs.Held(held.Tick).Recent&three == three
	return gaps.lacking && compared < 0 && awaited || skipped(held, max(k-gaps.comparedAt, 1))
}

// skipped reports whether a controller that had spoken on two ticks in a row has missed
// the next, among so many of the last.
func skipped(held peer.HeldInputs, ticks int64) bool {
	for age := range min(ticks, timeline.RecentInputs) {
		if held.Recent>>age&three == twoThenNone {
			return true
		}
	}
	return false
}
