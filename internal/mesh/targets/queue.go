package targets

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// The reasons why a reading belongs to no target.
var (
	ErrNoTarget = errors.New("it names no target; give it the key target, or give its source a {target} in the topic or a target field")
	errNotText  = errors.New("its target is not UTF-8 text of at most " + strconv.Itoa(wire.MaxTarget) + " bytes")
)

// Check says what is wrong with the id in a reading, if anything. A reading with no values needs none.
func Check(m *wire.Measurement) error {
	switch {
	case m.Target == "" && hasValue(m.Y):
		return ErrNoTarget
	case len(m.Target) > wire.MaxTarget || !utf8.ValidString(m.Target):
		return errNotText
	}
	return nil
}

func hasValue(y []float64) bool {
	return slices.ContainsFunc(y, func(v float64) bool { return !math.IsNaN(v) })
}

// Source is a sensor whose device the tracker hears directly.
type Source struct {
	estimator.Sensor // with its offset
	Number           int
}

// queued is a device's reading that waits for its tick.
type queued struct {
	source      *Source
	target      string
	tick        int64
	dating      timeline.Dating
	y, variance []float64
}

// mostQueued is room for several ticks of the most targets, from each of several sensors.
const mostQueued = 32 * Limit

// Queue holds a checked reading until tick k is the present. It reports false if too many wait.
func (tr *Tracker) Queue(source *Source, k int64, m *wire.Measurement, dating timeline.Dating) bool {
	switch {
	case !hasValue(m.Y) || source.Number < 0:
	case tr.listed != nil && !tr.listed[m.Target]:
		if tr.unlisted++; tr.unlisted == 1 {
			tr.config.Status.Log.Warn("ignoring the targets that the scenario does not list", "first", m.Target)
		}
	case len(tr.queue) >= mostQueued:
		return false
	default:
		tr.queue = slices.Grow(tr.queue, 1)[:len(tr.queue)+1]
		q := &tr.queue[len(tr.queue)-1]
		*q = queued{source, m.Target, k, dating, append(q.y[:0], m.Y...), append(q.variance[:0], m.Var...)}
	}
	return true
}

// takeQueue takes the readings whose tick has come. The others keep their order.
func (tr *Tracker) takeQueue() {
	waiting := 0
	for i := range tr.queue {
		if q := &tr.queue[i]; q.tick > tr.present {
			tr.queue[waiting], *q = *q, tr.queue[waiting]
			waiting++
		} else if tr.inWindow(q.tick) {
			tr.takeQueued(q)
		}
	}
	tr.queue = tr.queue[:waiting]
}

func (tr *Tracker) takeQueued(q *queued) {
	t, at := find(tr, q.target)
	if t == nil {
		if t = tr.open(q.target, at, q.tick-1); t == nil {
			tr.refuse(q.target)
			return
		}
	}
	by := t.readBy(q.source.Number)
	if by.means == nil {
		by.means = new(timeline.NewSensorReadings(q.source.Sensor, int(tr.length)))
	}
	if !by.means.AddWithNoise(q.tick, q.y, q.variance, q.dating) {
		return
	}
	if slot, y := by.means.Recall(q.tick); slot != nil {
		tr.read(t, q.source.Number, q.tick, y, by.means.Variance(q.tick), int(slot.Count))
		if tr.config.OnMean != nil {
			tr.config.OnMean(t, q.tick)
		}
	}
}

// refuse counts a reading whose target found no room, and warns of the 1st, the 10th, the 100th and so on.
func (tr *Tracker) refuse(id string) {
	if tr.full++; strings.TrimRight(strconv.FormatUint(tr.full, 10), "0") == "1" {
		tr.config.Status.Log.Warn("new targets are refused, as there are "+strconv.Itoa(Limit)+" already; give a shorter `forget`, or list the `targets`",
			"readings", tr.full, "last", id)
	}
}
