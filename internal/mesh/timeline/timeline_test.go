package timeline

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// driver plays the node's part, with a period of a second unless it is changed.
type driver struct {
	*Timeline
	now    float64
	run    uint32
	breaks []Verdict
}

func drive(change func(*Config)) *driver {
	d := &driver{now: 1e6}
	config := Config{
		ClockConfig: ClockConfig{Period: time.Second, Window: 64}, Rounds: 1, Past: 64, Sensor: estimator.Sensor{C: linalg.Eye(1)}, Inputs: 1,
		OnBreak: func(verdict Verdict, _ int64) { d.breaks = append(d.breaks, verdict) },
	}
	if change != nil {
		change(&config)
	}
	d.Timeline = New(config)
	return d
}

func lockStep(c *Config) { c.Period, c.Timeout = 0, time.Second }

func (d *driver) read(k int64) Fate {
	_, fate, _ := d.Read(unix(d.now), &wire.Measurement{K: k, Y: make([]float64, d.readings.rows), Run: d.run})
	return fate
}

func (d *driver) hear(k int64) bool {
	return d.Hear(unix(d.now), &peer.Delta{Header: peer.Header{Run: d.run, Tick: k}, Clock: peer.Counter, Formation: 1})
}

func (d *driver) input(k int64, u float64) (isNew bool) {
	_, isNew, _ = d.Input(unix(d.now), &wire.Input{K: k, U: []float64{u}, Run: d.run})
	return isNew
}

// finish publishes every tick that is due, and lets a period go by.
func (d *driver) finish() {
	for d.Phase() == Due {
		d.Begin(unix(d.now))
		d.Close()
	}
	d.now++
}

func (d *driver) play(from, to int64) *driver {
	for k := from; k <= to; k++ {
		d.read(k)
		d.finish()
	}
	return d
}

func (d *driver) holds(k int64) bool {
	slot, _ := d.Readings().Recall(k)
	return slot != nil
}

// wait is the time from now until a deadline, in seconds to three places.
func (d *driver) wait(deadline time.Time) float64 {
	return math.Round(1000*deadline.Sub(unix(d.now)).Seconds()) / 1000
}

func (d *driver) readingWait() float64 {
	if deadline, waiting := d.ReadingDeadline(); waiting {
		return d.wait(deadline)
	}
	return 0
}

func TestTheFatesOfReadings(t *testing.T) {
	d := drive(nil).play(1, 99)
	d.hear(100)
	d.finish()
	want(t, "after its tick began", d.read(100), Late)
	want(t, "twice", d.read(100), Repeated)
	want(t, "from before the window", d.read(36), Stray)
	want(t, "absurd", d.read(1e9), Stray)
	want(t, "the next", d.read(101), Timely)
	want(t, "breaks", len(d.breaks), 1)
}

func TestReadingsThatLedUpToABreakAreUsed(t *testing.T) {
	d := drive(nil).play(1, 50)
	d.read(5000)
	d.read(5001)
	want(t, "breaks", fmt.Sprint(d.breaks), fmt.Sprint([]Verdict{Restarted, Skipped}))
	want(t, "closed", d.Closed(), 4999)
	want(t, "the first of the leap is held", d.holds(5000), true)
}

func TestANewRunForgetsTheOldOnesReadingsAndInputs(t *testing.T) {
	d := drive(nil)
	d.run = 7
	d.play(1, 10).input(11, 3)
	d.finish()
	d.run = 8
	want(t, "its first input is news", d.input(1, 4), true)
	want(t, "and begins it", d.Clock().Run(), 8)
	want(t, "the input of tick 11", d.Inputs().At(11).U[0], 4)
	want(t, "an old reading is held", d.holds(2), false)
}

func TestAnInputFromBeforeTheCounterWonStaysInForce(t *testing.T) {
	d := drive(nil)
	d.input(wire.NoTick, 3)
	d.read(1)
	want(t, "the input of tick 1", d.Inputs().At(1).U[0], 3)
}

func TestInputsAreHeldOnlyNearThePresent(t *testing.T) {
	d := drive(nil)
	for k := int64(1); k <= 200; k++ {
		d.input(k, 1)
		d.play(k, k)
	}
	want(t, "an absurd k is news", d.input(1e9, 1), false)
	want(t, "inputs held", len(d.inputs.list), 65)
}

func TestANodeTooFarBehindToHoldItsReadingsSkipsAhead(t *testing.T) {
	d := drive(nil).play(1, 1)
	for k := int64(2); k <= 2*realTimeAhead && len(d.breaks) == 1; k++ {
		d.read(k)
	}
	want(t, "closed", d.Closed(), realTimeAhead)
}

func TestAReadingBeyondTheRingOverwritesNone(t *testing.T) {
	d := drive(func(c *Config) { c.Source = peer.Wall })
	d.Tick(unix(d.now), true)
	_, fate, _ := d.Read(unix(d.now+2*realTimeAhead), &wire.Measurement{K: wire.NoTick, Y: []float64{1}})
	want(t, "its fate", fate, Stray)
}

func TestANeighbourThatLagsIsNoNewStart(t *testing.T) {
	d := drive(nil).play(1, 100)
	d.now += 10
	for k := int64(20); k < 30; k++ {
		d.hear(k)
	}
	want(t, "closed", d.Closed(), 100)
}

func TestTheFirstMessageOnTheWallIsAlreadyOfUse(t *testing.T) {
	d := drive(nil)
	want(t, "it fits", d.Hear(unix(d.now), &peer.Delta{Header: peer.Header{Tick: 1e6 - 1}, Clock: peer.Wall}), true)
}

func TestHowLongATickWaitsForItsReading(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Config)
		before func(*driver)
		wait   float64
	}{
		"as a rule":                           {nil, func(*driver) {}, 0.7},
		"with several rounds":                 {func(c *Config) { c.Rounds = 2 }, func(*driver) {}, 0.35},
		"at a relay":                          {func(c *Config) { c.Sensor = estimator.Sensor{} }, func(*driver) {}, 0},
		"in lock-step":                        {lockStep, func(*driver) {}, 0.25},
		"once a later has come, in lock-step": {lockStep, func(d *driver) { d.read(12) }, 0},
		"once it has come":                    {nil, func(d *driver) { d.read(11) }, 0},
		"for a device that often misses":      {nil, func(d *driver) { d.hear(12); d.finish() }, 0.07},
		"for a controller that spoke on the last tick": {nil, func(d *driver) {
			d.input(11, 1)
			d.play(11, 11).read(12)
		}, 0.7},
		"from the first reading that anyone had": {nil, func(d *driver) {
			d.Hear(unix(d.now), &peer.Delta{Header: peer.Header{Tick: 11}, Clock: peer.Counter, Age: agesPerPeriod / 2})
		}, 0.2},
	} {
		d := drive(c.change).play(1, 10)
		c.before(d)
		d.hear(d.Closed() + 1)
		want(t, name, d.readingWait(), c.wait)
	}
}

func TestHowLongARoundWaitsForANeighbour(t *testing.T) {
	begun := func(change func(*Config), due int64) *driver {
		d := drive(change).play(1, 10)
		for k := int64(11); k <= due; k++ {
			d.read(k)
		}
		d.now += 0.5
		d.Begin(unix(d.now))
		return d
	}
	d := begun(nil, 11)
	want(t, "as a rule", d.wait(d.RoundDeadline(false)), 0.9)
	want(t, "for one that may be dead", d.wait(d.RoundDeadline(true)), 0.4)
	d = begun(nil, 13)
	want(t, "at a node that is behind", d.wait(d.RoundDeadline(false)), 0.45)
	d = begun(func(c *Config) { c.Rounds = 3 }, 11)
	for _, wait := range []float64{0.5, 0.7, 0.9} {
		want(t, "with three rounds", d.wait(d.RoundDeadline(false)), wait)
		d.NextRound()
	}
	d = drive(func(c *Config) { c.Source, c.Period = peer.Wall, time.Hour })
	d.Begin(unix(d.now))
	want(t, "on the wall, with a long period", d.wait(d.RoundDeadline(false)), 4.5)
}

func TestABacklogOfAPlantsRunNeverTakesTheTimelineBack(t *testing.T) {
	read, hear := func(d *driver, k int64) { d.read(k) }, func(d *driver, k int64) { d.hear(k) }
	for name, c := range map[string]struct{ leap, backlog func(*driver, int64) }{
		"a neighbour's, after another's leap": {hear, hear},
		"the node's own, after that leap":     {hear, read},
		"a neighbour's, after the node's own": {read, hear},
	} {
		for _, before := range []int64{1, 4} {
			d := drive(nil)
			d.run = 7
			d.play(1, before).now += 80
			c.leap(d, 84)
			d.finish()
			d.now += 10
			for k := range int64(4) {
				c.backlog(d, k+1)
				d.finish()
			}
			want(t, name, d.Closed(), 84)
		}
	}
}

func TestAnEchoDoesNotProveAnAbsurdFirstTick(t *testing.T) {
	d := drive(nil)
	d.run = 7
	d.read(1e10)
	d.hear(1e10)
	d.finish()
	want(t, "the tick", d.play(2, 6).Closed(), 6)
}

func TestBurstsOnAMachineThatKeepsUpLoseNoTick(t *testing.T) {
	for name, c := range map[string]struct{ pause, delay float64 }{
		"a gateway's batches": {100, 0}, "a replay": {0, 0}, "after pauses of the process, far apart": {100, 20},
	} {
		d := drive(nil).play(1, 3)
		for first := int64(4); first < 1000; first += 100 {
			for range int(c.pause - c.delay) {
				d.now++
				d.Delayed(unix(d.now), 0)
			}
			d.now += c.delay
			d.Delayed(unix(d.now), time.Duration(c.delay)*time.Second)
			for k := range int64(100) {
				d.read(first + k)
			}
			d.finish()
		}
		want(t, name, fmt.Sprint(d.breaks, d.Closed(), d.Overloaded()), fmt.Sprint([]Verdict{Restarted}, 1003, false))
	}
}
