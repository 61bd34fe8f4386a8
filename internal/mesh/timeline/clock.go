package timeline

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// The reasons why a reading has no tick.
var (
	ErrStrayTick = errors.New("its k is far from the network's tick")
	ErrStrayTime = errors.New("its t is far from the present")
	// ErrLateIncrement is for an input, whose increment is then lost.
	ErrLateIncrement = errors.New("its increment comes too late to be used")
)

const (
	// longestGap is the most ticks that are stepped through without any data.
	longestGap = 32
	// A neighbour's wall clock may be ahead by a tick, or by what NTP leaves. Beyond
	// that its readings would be used at the wrong time.
	ntpError = 100 * time.Millisecond
	// MaxSkew bounds that in ticks, and how late a message on the wall may be.
	MaxSkew = 8
	// askTime is how long a node waits to hear which clock its neighbours keep.
	askTime = 500 * time.Millisecond
	// provesCounter is how many rising k take a network off the wall clock, so
	// that one stray message cannot.
	provesCounter = 3
)

// Verdict is what a Clock makes of a message, or of the time.
type Verdict int

// The verdicts. With each of the last three the ticks go on from [Clock.First].
const (
	Ignored   Verdict = iota // it does not fit
	Fits                     // it is on the timeline, though perhaps late
	Skipped                  // the timeline has leapt ahead
	Restarted                // a new timeline begins
	Stepped                  // the wall clock was set, or the machine slept: nobody knows how much time has passed
)

// ClockConfig describes a Clock.
type ClockConfig struct {
	Period time.Duration // 0 is lock-step, which always counts
	Source peer.Clock    // Undecided leaves it to the messages
	Window int64         // how many ticks old a reading may be
	// Wall gives the wall clock's time at the monotonic time now. With nil, now has both.
	Wall func(now time.Time) time.Time
}

// Stamp is what a device says of its message's time.
type Stamp struct {
	Run uint32
	K   int64   // or wire.NoTick
	T   float64 // Unix seconds, or 0
}

// Clock is a node's one source of ticks: a counter that the devices share, or the
// wall clock. Left to itself it counts if any device does.
//
// On the wall, tick k is the period around the Unix time k·Period, and falls due
// when that is over. No message moves it.
type Clock struct {
	ClockConfig
	source  peer.Clock
	counter counter
	first   int64

	wallStarted bool
	wallDue     int64
	alarm       time.Time // when to read the wall clock next; zero if there is no need
	firstRead   int64     // the tick of the first reading that waits for a decision
	wokeAt      time.Time // when the process last found that it had been held up, or asleep
	readAt      time.Time // when Tick was last called
	wokeLate    bool      // by over MaxSkew ticks, or by nobody knows how many
	aheadAt     int64     // the last tick on which a neighbour was too far ahead
	step        clockStep
	rising      stray // the k of a device, while the wall clock runs
}

// NewClock returns a clock that has had no tick.
func NewClock(config ClockConfig) Clock {
	if config.Period == 0 {
		config.Source = peer.Counter
	}
	return Clock{ClockConfig: config, source: config.Source, counter: counter{period: config.Period}, firstRead: math.MaxInt64}
}

// Source is the clock in use.
func (c *Clock) Source() peer.Clock { return c.source }

// Started reports whether there has been a first tick.
func (c *Clock) Started() bool { return c.counter.started || c.wallStarted }

// Run identifies the plant's run. It is 0 with devices, and on the wall.
func (c *Clock) Run() uint32 { return c.counter.run }

// Due is the highest tick known to exist.
func (c *Clock) Due() int64 {
	if c.source == peer.Wall {
		return c.wallDue
	}
	return c.counter.due
}

// First is the tick that follows the last break in the timeline.
func (c *Clock) First() int64 { return c.first }

// Alarm is when Tick has to be called next, or zero.
func (c *Clock) Alarm() time.Time { return c.alarm }

// Seconds is the Unix time of tick k, which was first heard of at the given time.
func (c *Clock) Seconds(k int64, heard time.Time) float64 {
	switch {
	case c.source == peer.Wall:
		return float64(k*int64(c.Period)/int64(time.Microsecond)) / 1e6
	case heard.IsZero():
		return 0 // a simulation keeps no time
	}
	return float64(c.wall(heard).UnixMicro()) / 1e6
}

func (c *Clock) wall(now time.Time) time.Time {
	if c.Wall != nil {
		return c.Wall(now)
	}
	return now
}

// present is the wall clock's tick, and the time until it falls due.
func (c *Clock) present(now time.Time) (k int64, left time.Duration) {
	shifted := c.wall(now).UnixNano() + int64(c.Period/2)
	return shifted / int64(c.Period), c.Period - time.Duration(shifted%int64(c.Period))
}

// Tick reads the wall clock. Answered says that no neighbour has yet to say which
// clock it keeps.
func (c *Clock) Tick(now time.Time, answered bool) Verdict {
	// Before its first tick the node has no alarm to be late for, but its host calls often.
	if !c.wallStarted && !c.readAt.IsZero() && now.Sub(c.readAt) > max(2*c.Period, 2*askTime) {
		c.wokeAt = now
	}
	c.readAt = now
	if c.source == peer.Undecided && !c.alarm.IsZero() && (answered || !now.Before(c.alarm)) {
		c.source = peer.Wall
	}
	if c.source != peer.Wall {
		return Fits
	}
	k, left := c.present(now)
	// By the monotonic clock, the tick after the due one was to end at the alarm.
	gap, verdict := k-1-c.wallDue, Fits
	stepped := time.Duration(gap)*c.Period - left - now.Sub(c.alarm)
	if late := now.Sub(c.alarm); c.wallStarted && late > c.Period {
		c.wokeAt, c.wokeLate = now, late/MaxSkew > c.Period
	}
	switch {
	case !c.wallStarted:
		c.wallStarted, c.first, verdict = true, min(k, max(c.firstRead, k-MaxSkew)), Restarted
	case stepped.Abs() > c.Period+c.Period/2:
		c.step.add(stepped, c.Period)
		c.first, c.wokeAt, c.wokeLate, verdict = k, now, true, Stepped
	case gap > longestGap:
		c.first, verdict = k, Skipped
	case gap < 0:
		k, left = k-gap, left-time.Duration(gap)*c.Period // a small step back is waited out
	}
	c.wallDue, c.alarm = k-1, now.Add(left)
	return verdict
}

// Hear takes the clock and the tick of a neighbour's message. A negative tick
// gives only the clock.
func (c *Clock) Hear(now time.Time, source peer.Clock, run uint32, k int64) Verdict {
	switch {
	case c.Period == 0, source == peer.Counter && c.ClockConfig.Source != peer.Wall:
		if k >= 0 {
			return c.count(now, run, k)
		}
		if c.source == peer.Undecided {
			c.source, c.alarm = peer.Counter, time.Time{}
		}
	case source < peer.Wall:
	case c.source == peer.Undecided:
		c.source, c.alarm = peer.Wall, now
	case !c.wallStarted || k < 0:
	case c.wokeLate && c.justWoke(now):
		// If it has waited in the mailbox, a tick that fits shows a clock that is ahead.
	case !c.step.hear(k-c.wallDue, c.Period), source == peer.WallDisputed:
	case k-c.wallDue > c.skewLimit():
		c.aheadAt = c.wallDue
	case c.wallDue-k <= c.skewLimit(), source == peer.Wall && c.wallDue-k <= MaxSkew:
		c.step.noteLead(k - c.wallDue)
		return Fits // on time, or on a slow link
	}
	return Ignored
}

func (c *Clock) justWoke(now time.Time) bool {
	return !c.wokeAt.IsZero() && now.Sub(c.wokeAt) < min(c.Period/4, ntpError)
}

func (c *Clock) skewLimit() int64 { return min(max(int64(ntpError/c.Period), 1), MaxSkew) }

// Word is what the node tells its neighbours of its clock.
func (c *Clock) Word() peer.Clock {
	if _, disputed := c.Disputed(); disputed {
		return peer.WallDisputed
	}
	if since := c.wallDue - c.aheadAt; c.source == peer.Wall && since >= 0 && since <= MaxSkew {
		return peer.WallBehind
	}
	return c.source
}

// Lags reports whether a neighbour's old tick can only be late, not a new start.
func (c *Clock) Lags(d *peer.Delta) bool {
	// One that has started over has no formation yet.
	return d.Clock == peer.Counter && c.source == peer.Counter && d.Run == c.Run() && d.Tick > firstTicks && d.Formation != 0
}

func (c *Clock) count(now time.Time, run uint32, k int64) Verdict {
	c.source, c.wallStarted, c.alarm = peer.Counter, false, time.Time{}
	verdict := c.counter.observe(now, run, k)
	if verdict > Fits {
		c.first = k
	}
	return verdict
}

// Dating says what gives a stamp its tick.
func (c *Clock) Dating(s Stamp) Dating {
	switch {
	case s.K != wire.NoTick && c.source == peer.Counter:
		return ByCount
	case s.T != 0:
		return ByTime
	}
	return ByArrival
}

// Place gives a reading its tick. Next is the first that it can have if it names none.
func (c *Clock) Place(now time.Time, s Stamp, next int64) (int64, Verdict, error) {
	if s.K != wire.NoTick && (c.source != peer.Wall || c.outvoted(s.K)) {
		verdict := c.count(now, s.Run, s.K)
		if verdict == Ignored {
			return s.K, Ignored, fmt.Errorf("%w: %d, not about %d", ErrStrayTick, s.K, c.Due())
		}
		return s.K, verdict, nil
	}
	k, err := c.locate(now, s, next)
	switch {
	case err != nil:
		return k, Ignored, err
	case c.Period == 0:
		return k, c.count(now, s.Run, k), nil
	case c.source == peer.Counter && !c.counter.started:
		return k, Ignored, nil
	case c.source != peer.Counter && s.T == 0 && c.justWoke(now):
		// It has waited in the mailbox for nobody knows how long.
		return k, Ignored, nil
	case c.source == peer.Counter:
		return k, c.keepCounting(now), nil
	case c.source == peer.Undecided && c.alarm.IsZero():
		c.alarm = now.Add(askTime)
	}
	c.firstRead = min(c.firstRead, k)
	return k, Fits, nil
}

// outvoted follows a device's k under the wall clock, and reports when it wins.
func (c *Clock) outvoted(k int64) bool {
	switch r := &c.rising; {
	case k < r.last || k > r.last+longestGap:
		*r = stray{last: k, count: 1}
	case k > r.last:
		r.last, r.count = k, r.count+1
	}
	return c.ClockConfig.Source == peer.Undecided && c.rising.count >= provesCounter
}

// keepCounting lets a device with no k bring on the ticks that the counter has let
// pass, but never ahead of it.
func (c *Clock) keepCounting(now time.Time) Verdict {
	idle := c.counter.idle(now)
	if idle <= standstill {
		return Fits
	}
	passed := int64(idle) - 1
	return c.count(c.counter.progress.Add(time.Duration(passed)*c.Period), c.Run(), c.Due()+passed)
}

// overdue is the number of periods for which the counter has stood still.
func (c *Clock) overdue(now time.Time) int64 {
	if c.source != peer.Counter {
		return 0
	}
	return int64(c.counter.idle(now))
}

// Next is the first tick for a message that names none, given that of its sender's
// last and the last that has begun. In lock-step each message has a tick to itself.
func (c *Clock) Next(last, opened int64) int64 {
	if c.Period == 0 {
		return max(last, opened) + 1
	}
	return opened + 1
}

// ShowsNewRun reports whether an input is to be heard as a tick. A controller knows
// one a whole period before the readings that follow it, so no other is.
func (c *Clock) ShowsNewRun(m *wire.Input) bool {
	return m.Run != 0 && m.Run != c.Run() && m.K != wire.NoTick
}

// LocateInput gives an input that fits its tick, or −1 if it has none on this timeline.
// Opened is the last tick that has begun. Unless the dating is ByArrival, every node
// gives an increment the same tick.
func (c *Clock) LocateInput(now time.Time, m *wire.Input, inputs *Inputs, opened int64) (int64, Dating, error) {
	k, err := c.locate(now, Stamp{m.Run, m.K, m.T}, c.Next(inputs.lastSent(m.U), opened))
	counted := c.source != peer.Wall && (m.K != wire.NoTick || c.Period == 0)
	switch {
	case err != nil || counted && c.ShowsNewRun(m):
		return -1, ByArrival, err
	case counted:
		return k, ByCount, nil
	case m.T == 0 || c.source == peer.Counter:
		return k, ByArrival, nil
	case inputs.hasIncrement(m.U):
		k = (int64(m.T*1e9) + int64(c.Period/2)) / int64(c.Period) // even if that is still to come
	}
	return k, ByTime, nil
}

// locate gives a message its tick, and does not move the clock.
func (c *Clock) locate(now time.Time, s Stamp, next int64) (int64, error) {
	switch {
	case s.K != wire.NoTick && c.source != peer.Wall:
		return s.K, nil
	case c.Period == 0:
		return next, nil
	}
	var age time.Duration
	if s.T != 0 {
		off := s.T - float64(c.wall(now).UnixNano())/1e9
		if !(math.Abs(off) < float64(c.Window-1)*c.Period.Seconds()) {
			return 0, fmt.Errorf("%w: the device's clock is %s this machine's", ErrStrayTime, Offset(off))
		}
		age = time.Duration(max(-off, 0) * 1e9) // nothing is read after it arrives
		c.step.noteAge(age)
	}
	if c.source != peer.Counter {
		k, _ := c.present(now.Add(-age))
		return k, nil
	}
	k := c.Due() + int64(math.Round(c.counter.idle(now.Add(-age))))
	if age < c.Period {
		k = max(k, next)
	}
	return k, nil
}

// Offset words one clock's lead on another, in seconds.
func Offset(seconds float64) string {
	const hour, year = 3600, 365.25 * 24 * 3600
	way, size := "ahead of", math.Abs(seconds)
	if seconds < 0 {
		way = "behind"
	}
	switch {
	case size >= year:
		return fmt.Sprintf("%.3g years %s", size/year, way)
	case size >= hour:
		return fmt.Sprintf("%.4g h %s", size/hour, way)
	}
	return fmt.Sprintf("%.4g s %s", size, way)
}
