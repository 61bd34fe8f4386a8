package timeline

import (
	"slices"
	"time"
)

// counter follows the k that the plant or all devices share. Its ticks are driven
// by the data, so a paused plant pauses the network. One message with an absurd
// tick changes nothing; a run of them, while nothing else happens, is a new timeline.
type counter struct {
	period time.Duration // 0 is lock-step

	started  bool
	proven   bool // it has advanced in step with time, so it does not rest on a faulty message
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

const (
	// firstTicks are those by which a counter that was reset has shown it.
	firstTicks = 5
	// lead is how far a tick may be ahead of the time that has passed, as when
	// two readings swap places.
	lead = 2
	// A leap ahead needs a second tick to bear it out. Starting over loses the
	// estimate, so it needs a third, and the old timeline at a standstill.
	provesLeap, provesRestart = 2, 3
	standstill                = 2.5 // periods
)

// observe takes the tick of a message. A device's messages have run 0, and fit
// any run.
func (c *counter) observe(now time.Time, run uint32, k int64) Verdict {
	sameRun := run == c.run || run == 0
	switch {
	case !c.started, !sameRun && k == 1 && !slices.Contains(c.retired[:], run):
		return c.restart(now, run, k)
	case !sameRun:
	case k > c.due && float64(k-c.due) <= lead+c.idle(now):
		return c.advance(now, k)
	case k <= c.due && (run != 0 && (c.proven || k >= c.due-longestGap) || !c.couldStartOver(k)):
		return Fits // only late: a plant's run never goes backwards
	}
	if s := &c.stray; s.count > 0 && s.run == run && k > s.last && k <= s.last+c.stride() {
		s.last, s.count = k, s.count+1
	} else if s.count == 0 || s.run != run || k > s.last || k < s.last-lead {
		*s = stray{run, k, 1}
	}
	switch {
	case sameRun && k > c.due && c.stray.count >= provesLeap:
		return c.advance(now, k)
	case c.stray.count >= provesRestart && (c.period == 0 && k < c.due-longestGap || c.idle(now) > standstill):
		return c.restart(now, run, k)
	case sameRun && k <= c.due:
		return Fits
	}
	return Ignored
}

// stride is how far a tick may lie beyond the last stray and still continue it, since
// devices may read on every few ticks. For a leap that is as far as the stray lay
// beyond the timeline. A new start has the standstill to vouch for it.
func (c *counter) stride() int64 {
	if c.stray.last <= c.due {
		return longestGap
	}
	return max(lead, min(c.stray.last-c.due, longestGap))
}

// couldStartOver reports whether a device's old tick is more likely a counter
// that has been reset than a reading that was held up.
func (c *counter) couldStartOver(k int64) bool {
	return k < c.due-longestGap || k <= firstTicks && k < c.due-1
}

// idle is the number of periods since the last new tick.
func (c *counter) idle(now time.Time) float64 {
	if c.period == 0 {
		return 0
	}
	return float64(now.Sub(c.progress)) / float64(c.period)
}

func (c *counter) advance(now time.Time, k int64) Verdict {
	gap := k - c.due
	// The time that has passed bears a leap out, as no message can: that may be an echo.
	c.proven = gap <= longestGap || float64(gap) <= 2*c.idle(now)
	c.due, c.progress, c.stray = k, now, stray{}
	if gap > longestGap {
		return Skipped
	}
	return Fits
}

func (c *counter) restart(now time.Time, run uint32, k int64) Verdict {
	copy(c.retired[1:], c.retired[:])
	c.started, c.retired[0], c.run = true, c.run, run
	c.advance(now, k)
	c.proven = false
	return Restarted
}
