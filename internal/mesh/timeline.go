package mesh

import (
	"math"
	"slices"
	"time"
)

// Timeline decides which ticks exist. Ticks are driven by the data, never by a
// timer, so a paused plant pauses the network. One message with an absurd tick
// changes nothing; a run of them, while nothing else happens, is a new timeline.
type Timeline struct {
	Period time.Duration // 0 is lock-step

	started  bool
	proven   bool // it has advanced, so it does not rest on one faulty message
	run      uint32
	retired  [8]uint32 // the runs before, whose last messages may still be on their way
	due      int64     // the highest tick known to exist
	progress time.Time
	stray    stray
}

// stray follows consecutive ticks that do not fit the timeline.
type stray struct {
	run   uint32
	last  int64
	count int
}

// Verdict is what a Timeline makes of a tick.
type Verdict int

// The verdicts.
const (
	Ignored   Verdict = iota // it does not fit
	Fits                     // it is on the timeline, though perhaps late
	Skipped                  // the timeline has leapt ahead to it
	Restarted                // a new timeline begins with it
)

// longestGap is the most ticks that are stepped through without any data.
const longestGap = 32

// firstTicks are those by which a counter that was reset has shown it.
const firstTicks = 5

// Run identifies the plant's run, and is 0 with devices.
func (t *Timeline) Run() uint32 { return t.run }

// Due is the highest tick known to exist.
func (t *Timeline) Due() int64 { return t.due }

// Started reports whether there has been any tick.
func (t *Timeline) Started() bool { return t.started }

// Observe takes the tick of a message. A device's messages have run 0, and fit
// any run.
func (t *Timeline) Observe(now time.Time, run uint32, k int64) Verdict {
	sameRun := run == t.run || run == 0
	switch {
	case !t.started, !sameRun && k == 1 && !slices.Contains(t.retired[:], run):
		return t.restart(now, run, k)
	case !sameRun:
	case k > t.due && float64(k-t.due) <= 2+t.idle(now):
		return t.advance(now, k)
	case k <= t.due && (run != 0 && t.proven || !t.couldStartOver(k)):
		return Fits // only late: a plant's run never goes backwards
	}
	if s := &t.stray; s.count > 0 && s.run == run && k > s.last && k <= s.last+2 {
		s.last, s.count = k, s.count+1
	} else if s.count == 0 || s.run != run || k > s.last || k < s.last-2 {
		*s = stray{run, k, 1}
	}
	switch {
	case sameRun && k > t.due && t.stray.count >= 2:
		return t.advance(now, k)
	case t.stray.count >= 3 && (t.Period == 0 && k < t.due-longestGap || t.idle(now) > 2.5):
		return t.restart(now, run, k)
	case sameRun && k <= t.due:
		return Fits
	}
	return Ignored
}

// couldStartOver reports whether a device's old tick is more likely a counter
// that has been reset than a reading that was held up.
func (t *Timeline) couldStartOver(k int64) bool {
	return k < t.due-longestGap || k <= firstTicks && k < t.due-1
}

// idle is the number of periods since the last new tick.
func (t *Timeline) idle(now time.Time) float64 {
	if t.Period == 0 {
		return 0
	}
	return float64(now.Sub(t.progress)) / float64(t.Period)
}

func (t *Timeline) advance(now time.Time, k int64) Verdict {
	gap := k - t.due
	t.due, t.progress, t.stray = k, now, stray{}
	if t.proven = gap <= longestGap; !t.proven {
		return Skipped
	}
	return Fits
}

func (t *Timeline) restart(now time.Time, run uint32, k int64) Verdict {
	copy(t.retired[1:], t.retired[:])
	t.started, t.retired[0], t.run = true, t.run, run
	t.advance(now, k)
	t.proven = false
	return Restarted
}

// TickAt numbers a message that has no tick. Last is the tick given to the same
// sender's message before, and opened the last tick that can take no more.
//
// A network fed that way counts periods since 1970, so that all nodes agree.
func (t *Timeline) TickAt(now time.Time, last, opened int64) int64 {
	if t.Period == 0 {
		return max(last, opened) + 1
	}
	clock := float64(now.UnixNano()) / float64(t.Period)
	if idle := t.idle(now); t.started && math.Abs(clock-float64(t.due)) > idle+longestGap {
		clock = float64(t.due) + idle // others number their readings
	}
	k := int64(math.Round(clock))
	if math.Abs(clock-float64(last+1)) < 0.9 {
		k = last + 1 // jitter must not turn a steady device into repeats and gaps
	}
	if k == opened && last < k {
		k++
	}
	return k
}
