package mesh

import (
	"fmt"
	"strings"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// chronic is how many messages in a row must miss the timeline to show a fault in
// the set-up, rather than a hiccup.
const chronic = 6

// doctor tells the user of faults that no protocol can mend: clocks and counters that
// disagree, another model, and a device that has never been heard.
type doctor struct {
	config  *Config
	hasRead bool
	strays  int   // of the node's own readings, in a row
	strayK  int64 // the k of the last
	warned  bool  // of the counters
	skews   map[*membership.Link]skew
	// difference is what the last node of another model was seen to state otherwise.
	difference string
	told       []string // the differences that have been logged
}

// skew is how many ticks a neighbour has been ahead, on so many messages in a row.
type skew struct {
	ticks int64
	count int
	age   int // the node's ticks since the last of them
}

// reading notes what became of one, and reports whether its fault has been told.
func (d *doctor) reading(m *wire.Measurement, fate timeline.Fate, clock *timeline.Clock, links []*membership.Link) bool {
	d.hasRead = d.hasRead || fate >= timeline.Late && len(m.Y) > 0
	if fate != timeline.Stray || clock.Dating(timeline.Stamp{K: m.K}) != timeline.ByCount {
		d.strays = 0
		return false
	}
	if m.Target != "" && d.strays > 0 && m.K == d.strayK {
		return true // of the many readings of one tick, the first has said it
	}
	if d.strays, d.strayK = d.strays+1, m.K; d.strays == chronic {
		var others []string
		for _, l := range links {
			others = append(others, l.ID())
		}
		d.counters(m.K, others, clock.Due())
	}
	return d.strays >= chronic
}

func (d *doctor) counters(own int64, others []string, theirs int64) {
	if !d.warned {
		d.warned = true
		d.config.Log.Warn(fmt.Sprintf("the devices' counters disagree: that of %s is at k = %d, and that of %s at %d; "+
			"unless all devices share one k, set `clock: wall` in the scenario",
			d.config.Sensor.ID, own, strings.Join(append(others, "the network")[:max(len(others), 1)], ", "), theirs))
	}
}

// neighbor notes whether a message was on the node's timeline. One that is catching
// up is not, but by less each time.
func (d *doctor) neighbor(l *membership.Link, m *peer.Delta, fits bool, clock *timeline.Clock) {
	if fits || m.Tick < 0 || min(m.Clock, peer.Wall) != clock.Source() || m.Run != clock.Run() {
		if len(d.skews) > 0 && m.Tick >= 0 {
			delete(d.skews, l)
		}
		return
	}
	if d.skews == nil {
		d.skews = map[*membership.Link]skew{}
	}
	s, ticks := d.skews[l], m.Tick-clock.Due()
	if max(ticks-s.ticks, s.ticks-ticks) > 1 {
		s = skew{ticks: ticks}
	}
	s.count, s.age = s.count+1, 0
	d.skews[l] = s
	switch {
	case s.count != chronic:
	case m.Clock >= peer.Wall:
		d.config.Log.Warn("this machine's clock is " + d.offset(s) + " that of " + l.ID() + ", so they cannot work together; set both by NTP")
	default:
		d.counters(clock.Due(), []string{l.ID()}, m.Tick)
	}
}

func (d *doctor) offset(s skew) string {
	return timeline.Offset(float64(-s.ticks) * d.config.Period.Seconds())
}
