// Package timeline answers a node's question "which tick is it?". It gives each
// reading and input its tick, holds them, and says how long a tick may wait. It
// knows nothing of neighbours or estimates.
package timeline

import (
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Config describes a Timeline.
type Config struct {
	ClockConfig
	// Timeout is how long a message is waited for in lock-step. 0 is for ever.
	Timeout time.Duration
	Rounds  int
	Past    int // ticks to keep; at least the window
	Sensor  estimator.Sensor
	Inputs  int
	// Increments marks the inputs that are added up within a tick, and never held.
	Increments []bool
	// OnBreak is told when the ticks do not go on from the last one, which it is
	// given. The timeline has moved by then.
	OnBreak func(verdict Verdict, last int64)
}

// Phase is where a node is in its cycle: Idle, Due, Exchanging, and Idle again.
type Phase int

// The phases.
const (
	Idle       Phase = iota // every tick that exists is published
	Due                     // the next exists, and waits for the node's own reading
	Exchanging              // its message is out, and it waits for the neighbours'
)

// Timeline is one node's ticks.
type Timeline struct {
	config   Config
	clock    Clock
	readings Readings
	inputs   Inputs
	overload overload
	began    bool
	origin   time.Time // when it did

	// closed is the last tick published, and never above the clock's due one. It
	// rises by one at a time, except at a break.
	closed   int64
	open     bool // tick closed+1 is Exchanging
	round    int
	openedAt time.Time

	announced int64              // the last tick whose slot says when it was heard of
	newest    int64              // the last tick with a reading
	lastRead  int64              // the tick given to the last reading
	absences  uint8              // a bit for each of the last ticks on which nothing came
	strays    []wire.Measurement // the last few that did not fit
}

const (
	// In real time, readings pile up while the process is held up.
	realTimeAhead = 2048
	lockStepAhead = longestGap + MaxSkew
)

// New returns a timeline that waits for its first tick.
func New(config Config) *Timeline {
	ahead := realTimeAhead
	if config.Period == 0 && config.Timeout == 0 {
		ahead = lockStepAhead
	}
	return &Timeline{
		config: config, clock: NewClock(config.ClockConfig), overload: overload{period: config.Period},
		readings: NewSensorReadings(config.Sensor, config.Past+ahead), inputs: NewInputs(config.Inputs, config.Increments...),
	}
}

// Clock is for reading only.
func (t *Timeline) Clock() *Clock { return &t.clock }

// Readings are the node's own.
func (t *Timeline) Readings() *Readings { return &t.readings }

// Inputs are those that the node has had, or been told of.
func (t *Timeline) Inputs() *Inputs { return &t.inputs }

// Closed is the last tick published.
func (t *Timeline) Closed() int64 { return t.closed }

// Opened is the last tick that has begun.
func (t *Timeline) Opened() int64 {
	if t.open {
		return t.closed + 1
	}
	return t.closed
}

// Round is that of the tick which is Exchanging.
func (t *Timeline) Round() int { return t.round }

// Phase is that of tick Closed+1.
func (t *Timeline) Phase() Phase {
	switch {
	case t.open:
		return Exchanging
	case t.clock.Started() && t.clock.Due() > t.closed:
		return Due
	}
	return Idle
}

// Begin goes from Due to Exchanging.
func (t *Timeline) Begin(now time.Time) {
	t.overload.begin(now, now.Sub(t.openedAt), t.clock.Due()-t.closed-1)
	t.open, t.round, t.openedAt = true, 0, now
}

// agesPerPeriod is the resolution of [peer.Delta.Age].
const agesPerPeriod = 16

// Age is that of the tick which has just begun.
func (t *Timeline) Age() uint8 {
	if t.config.Period == 0 {
		return 0
	}
	return uint8(min(max(t.openedAt.Sub(t.heard(t.closed+1))/(t.config.Period/agesPerPeriod), 0), math.MaxUint8))
}

// NextRound reports whether the tick has another.
func (t *Timeline) NextRound() bool {
	t.round++
	return t.round < t.config.Rounds
}

// Close ends the tick that is Exchanging.
func (t *Timeline) Close() {
	t.open = false
	t.closed++
	t.absences <<= 1
	if t.newest < t.closed {
		t.absences |= 1
	}
	if t.inputs.Size() > 0 {
		t.inputs.await(t.closed)
		t.inputs.Trim(t.closed - int64(t.config.Past))
	}
}

// Seconds is the Unix time of tick k.
func (t *Timeline) Seconds(k int64) float64 { return t.clock.Seconds(k, t.heard(k)) }

func (t *Timeline) heard(k int64) time.Time {
	slot, _ := t.readings.At(k)
	return t.origin.Add(slot.heard)
}

// horizon is the last tick that can be held.
func (t *Timeline) horizon() int64 { return t.closed + int64(len(t.readings.slots)-t.config.Past-1) }

// Tick follows the wall clock, as [Clock.Tick] does.
func (t *Timeline) Tick(now time.Time, answered bool) {
	if t.clock.source == peer.Counter {
		return
	}
	wokeAt := t.clock.wokeAt
	verdict := t.clock.Tick(now, answered)
	if !t.clock.wokeAt.Equal(wokeAt) {
		t.inputs.heldUpUntil = t.clock.Due() + 1
	}
	t.follow(now, verdict)
}

// Hear reports whether a neighbour's message is on the timeline, having followed
// any change that it shows.
func (t *Timeline) Hear(now time.Time, d *peer.Delta) bool {
	if d.Tick >= 0 && d.Tick <= t.closed-leastBacklog/2 {
		t.overload.laggedAt = now
	}
	if d.Tick < t.closed-lead && t.clock.Lags(d) {
		return true
	}
	// A tick dates from the first reading that anyone had for it. Or the waits of nodes
	// that have none would add up along the way, and the far end fall behind.
	if t.config.Period > 0 && d.Clock == peer.Counter {
		now = now.Add(-time.Duration(d.Age) * (t.config.Period / agesPerPeriod))
	}
	undecided := t.clock.source == peer.Undecided
	verdict := t.clock.Hear(now, d.Clock, d.Run, d.Tick)
	if undecided && t.clock.source == peer.Wall {
		t.Tick(now, true)
		verdict = t.clock.Hear(now, d.Clock, d.Run, d.Tick)
	}
	if t.Overloaded() && verdict <= Fits {
		verdict = t.keepInStep(d, verdict)
	}
	return t.follow(now, verdict)
}

// keepInStep is an overloaded node's verdict on a neighbour's message. It skips to a tick
// that the neighbour has skipped to. On the wall, their common lag is no error of a clock.
func (t *Timeline) keepInStep(d *peer.Delta, verdict Verdict) Verdict {
	if t.clock.source == peer.Wall && d.Clock >= peer.Wall && d.Tick >= t.closed-t.overload.lagTicks() && d.Tick <= t.clock.Due() {
		verdict = Fits
	}
	if verdict == Fits && d.Tick > t.closed+leastBacklog && d.Tick <= t.clock.Due() {
		t.clock.first = d.Tick
		return Skipped
	}
	return verdict
}

// Fate is what became of a reading.
type Fate int

// The fates.
const (
	Stray    Fate = iota // it is far from the present
	Repeated             // its tick has one already
	Late                 // it is kept for a tick that has begun
	Timely
)

// Read takes one of the node's own readings, and returns its tick.
func (t *Timeline) Read(now time.Time, m *wire.Measurement) (int64, Fate, error) {
	stamp := Stamp{m.Run, m.K, m.T}
	k, verdict, err := t.clock.Place(now, stamp, t.clock.Next(t.lastRead, t.Opened()))
	fate, dating := Stray, t.clock.Dating(stamp)
	if t.follow(now, verdict) {
		t.lastRead, fate = k, t.keep(k, m, dating)
	}
	// The timeline may yet turn out to have moved to it.
	if fate != Timely && dating == ByCount {
		t.strays = append(t.strays[max(len(t.strays)-provesRestart+1, 0):], wire.Measurement{K: k, Y: slices.Clone(m.Y), Var: slices.Clone(m.Var), Run: m.Run})
	}
	return k, fate, err
}

func (t *Timeline) keep(k int64, m *wire.Measurement, dating Dating) Fate {
	switch {
	case t.clock.Started() && (k <= t.closed-t.config.Window || k > t.horizon()):
		return Stray
	case !t.readings.AddWithNoise(k, m.Y, m.Var, dating):
		return Repeated
	case t.clock.Started() && k <= t.Opened():
		slot, _ := t.readings.At(k)
		slot.Late, t.absences = true, t.absences&^(1<<max(t.closed-k, 0))
		t.newest = max(t.newest, k)
		return Late
	}
	t.newest = max(t.newest, k)
	return Timely
}

// Input takes a known input that fits, and returns its tick if it is news.
// [Inputs.Changed] then says which ticks it has changed.
func (t *Timeline) Input(now time.Time, m *wire.Input) (k int64, isNew bool, err error) {
	if t.clock.ShowsNewRun(m) {
		t.follow(now, t.clock.Hear(now, peer.Counter, m.Run, m.K))
	}
	k, dating, err := t.clock.LocateInput(now, m, &t.inputs, t.Opened())
	// A controller goes on while the readings pause, and its last word holds when they return.
	if k < 0 || t.clock.Started() && k-t.clock.overdue(now) > t.horizon() {
		return 0, false, err
	}
	isNew, err = t.inputs.Give(k, m, dating)
	if isNew && t.clock.Started() && k <= t.closed-t.config.Window && t.inputs.hasIncrement(m.U) {
		err = ErrLateIncrement
	}
	return k, isNew, err
}

// follow acts on a verdict, and reports whether the message is on the timeline.
func (t *Timeline) follow(now time.Time, verdict Verdict) bool {
	if verdict == Ignored || !t.clock.Started() {
		return verdict != Ignored
	}
	due := t.clock.Due()
	if verdict == Fits && (due > t.horizon() || t.overload.skips(due, t.closed)) {
		t.breakAt(now, Skipped, due)
	} else if verdict != Fits {
		t.breakAt(now, verdict, t.clock.First())
	}
	if due <= t.announced {
		return true
	}
	for t.announced < due {
		t.announced++
		slot, _ := t.readings.At(t.announced)
		slot.heard = now.Sub(t.origin)
	}
	for _, stray := range t.strays {
		if stray.K > t.Opened() && stray.K <= due && (stray.Run == t.clock.Run() || stray.Run == 0) {
			t.keep(stray.K, &stray, ByCount)
		}
	}
	t.strays = nil
	return true
}

// breakAt moves to just before a tick, or before the stray readings that led up to it.
func (t *Timeline) breakAt(now time.Time, verdict Verdict, first int64) {
	for _, stray := range slices.Backward(t.strays) {
		if stray.K == first-1 {
			first--
		}
	}
	last := t.closed
	if !t.began {
		t.began, t.origin = true, now
		t.inputs.Begin(first)
	} else if verdict != Skipped {
		t.readings.Forget()
		t.overload = overload{period: t.config.Period}
		t.newest, t.lastRead = 0, 0
		t.inputs.StartOver(last, t.clock.Run())
	}
	t.readings.Await(first - 1)
	t.overload.resumedAt = first
	t.closed, t.announced, t.open = first-1, first-1, false
	if clear(t.inputs.awaited); verdict == Restarted {
		t.inputs.heldUpUntil = peer.NoInput
		t.inputs.await(peer.NoInput) // every part, until a tick shows which come
	}
	t.config.OnBreak(verdict, last)
}
