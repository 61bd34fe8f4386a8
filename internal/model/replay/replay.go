// Package replay plays logs as the readings and inputs of a scenario.
package replay

import (
	"errors"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/model/messagelog"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Replay streams logs as the ticks of a scenario, in bounded memory. But for
// Timed and Time, it is for one goroutine at a time.
type Replay struct {
	*sensorlog.Stream
	columns
	scenario *scenario.Scenario
	census   census
	mergedAs string // what becomes of several values in a tick

	tick          []Readings
	input         []float64 // the last one that Next gave
	times         recentTimes
	played, total int // ticks; total is 0 if unknown

	notes, warnings []string // on files, which are complete from the start
}

// Readings are what one target has on one tick.
type Readings struct {
	Target string    // "" without targets, and for inputs that all targets share
	Y      []float64 // in sensor and row order; NaN if missing
	Var    []float64 // as Y, with 0 where R holds; nil if no sensor reports its noise
	U      []float64 // NaN if the tick has none: see [Replay.Hold]
}

// Open checks the log at path against the scenario; "-" is standard input.
func Open(path string, sc *scenario.Scenario, opt sensorlog.Options) (*Replay, error) {
	return Merge([]string{path}, sc, opt)
}

// Merge is Open for several logs, which it merges by time.
func Merge(paths []string, sc *scenario.Scenario, opt sensorlog.Options) (_ *Replay, err error) {
	if sc.Network.Rows() == 0 {
		return nil, errors.New("the scenario has no sensor that takes readings, so there is nothing to replay")
	}
	if i := slices.Index(paths, "-"); i >= 0 && slices.Contains(paths[i+1:], "-") {
		return nil, errors.New("standard input can be only one of the logs")
	}
	r := &Replay{scenario: sc, columns: columnsOf(sc), input: make([]float64, sc.Network.Inputs())}
	r.census = census{largest: make([]float64, r.rows), missing: make([]int, len(r.input)), spellings: map[string]string{}}
	if r.mergedAs = "averaged"; opt.Hold || opt.Repeats == "first" || opt.Repeats == "last" {
		r.mergedAs = "dropped, all but one"
	}
	opt.Translate = messagelog.Translator(sc, r.namesOf)
	request := sensorlog.Request{Series: r.series, Targets: sc.Targets != nil, Step: sc.Step, Continuous: sc.Continuous}
	if slices.ContainsFunc(sc.Inputs, func(u scenario.Input) bool { return u.Sum }) {
		request.Continuous = true // an odometer's rate is not the model's
	}
	if r.Stream, err = sensorlog.Open(paths, request, opt, r.count); err != nil {
		return nil, err
	}
	if r.total = r.Stream.Ticks(); r.total > 0 {
		r.notes, r.warnings = r.Notes()
	}
	return r, nil
}

// Read loads every series of a log, for which there is no scenario yet.
func Read(path string, opt sensorlog.Options) (*sensorlog.Log, error) {
	opt.Translate = messagelog.Translator(nil, nil)
	return sensorlog.Read(path, opt)
}

// NextTick returns the readings of each target that has any on the next tick. Without
// targets there is always one entry. They are valid until the next call. At the end of
// the log, the error is io.EOF.
func (r *Replay) NextTick() ([]Readings, error) {
	rows, at, err := r.Stream.Next()
	if err != nil {
		return nil, err
	}
	if r.Timed() {
		r.times.add(at)
	}
	r.played++
	r.tick = slices.Grow(r.tick[:0], len(rows))
	for _, row := range rows {
		if r.takes(row.Target) {
			r.tick = r.tick[:len(r.tick)+1]
			x := &r.tick[len(r.tick)-1]
			*x = Readings{row.Target, row.Values[:r.rows], r.variances(x.Var[:0], row.Values), row.Values[r.rows:][:len(r.input)]}
		}
	}
	return r.tick, nil
}

func (r *Replay) takes(target string) bool {
	return target == "" || r.scenario.Targets.Names == nil || slices.Contains(r.scenario.Targets.Names, target)
}

// Next is NextTick for a scenario without targets. It fills y with the readings and
// u with the known input.
func (r *Replay) Next(y, u []float64) error {
	if r.scenario.Targets != nil {
		return errors.New("a log with targets cannot be played as one system: give it to kalmesh smooth")
	}
	tick, err := r.NextTick()
	if err != nil {
		return err
	}
	r.Hold(r.input, tick[0].U)
	copy(y, tick[0].Y)
	copy(u, r.input)
	return nil
}

// Variances are the Var of the readings that Next has just given.
func (r *Replay) Variances() []float64 { return r.tick[0].Var }

// Hold carries the input u over to the next tick, and puts in what that tick gives. An
// input keeps its value until another comes, but an increment is 0 in between.
func (r *Replay) Hold(u []float64, given ...[]float64) {
	for i := range u {
		if r.series[r.rows+i].Role == sensorlog.Increment {
			u[i] = 0
		}
		for _, g := range given {
			if g != nil && !math.IsNaN(g[i]) {
				u[i] = g[i]
			}
		}
	}
}

// Time is the log's time of a tick, counted from 1, that is among the last
// 16,384 that have been played. Any goroutine may ask, also after Close.
func (r *Replay) Time(tick int64) (sensorlog.Time, bool) { return r.times.at(tick) }

// Progress is the share of the ticks that have been played, or -1 if the
// log's length is unknown.
func (r *Replay) Progress() float64 {
	if r.total == 0 {
		return -1
	}
	return min(1, float64(r.played)/float64(r.total))
}

// Ticks is the length of the log, or 0 if that is unknown.
func (r *Replay) Ticks() int { return r.total }
