// Package calibrate learns the noise of a user's own model from a log, judges the result
// on rows that it has not learned from, and says what the log leaves open.
package calibrate

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/model/rewrite"
	"github.com/kalmesh/kalmesh/internal/study/smooth"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// heldOut is the share of a log's rows, at its end, on which the noise is judged.
const heldOut = 0.25

// These count the ticks that have readings.
const (
	fewestTicks = 20 // for a log to be calibrated at all
	shortTrack  = 64 // a shorter track is left out if there is a much longer one
)

// Job is a scenario that is to be calibrated.
type Job struct {
	scenario *scenario.Scenario // with its first guesses
	labels   *smooth.Job
	rows     []row
	panels   []int // the rows to plot
}

// row is one column of the log.
type row struct {
	sensor, index int
	name, unit    string
	unknown       estimator.Unknown
}

// NewJob asks for what a scenario leaves to be learned or, if that is nothing, for all its noise.
func NewJob(sc *scenario.Scenario) (*Job, error) {
	sc, err := sc.AsFirstGuesses()
	if err != nil {
		return nil, err
	}
	if !sc.Network.Learns() {
		return nil, sc.Explain(errors.New("every variance is 0, so there is nothing to learn: write auto for those that you do not know"))
	}
	j := &Job{scenario: sc, labels: smooth.NewJob(sc)}
	for sensor, s := range sc.Network.Sensors {
		for i := range s.Rows() {
			r := row{sensor: sensor, index: i}
			if r.name, r.unit = j.labels.Label(sensor, i); s.Unknown != nil {
				r.unknown = s.Unknown[i]
			}
			j.rows = append(j.rows, r)
		}
	}
	return j, nil
}

// Result is the learned noise and the evidence for it.
type Result struct {
	*Job
	tracks        []*track  // the longest first
	leftOut       int       // the tracks that were too short
	readings      []float64 // the number that were accepted, by row
	noise         estimator.Noise
	before, after score
	faults        smooth.Findings
	bounded       upperBounds
}

// track is the log of one system, or of one target from its arrival until it is forgotten,
// with the audit's results.
type track struct {
	smooth.Log
	ticks       int         // that have readings
	split       int         // the ticks before those that are held out
	accepted    [][]float64 // Y without outliers and the readings of faulty sensors
	unseen      []int       // the states that no reading ever shows
	innovations []estimator.Innovation
}

// Run learns from the logs, of which there are several if the scenario has targets.
func (j *Job) Run(logs []smooth.Log, progress func(task string, share float64)) (*Result, error) {
	r := &Result{Job: j, readings: make([]float64, len(j.rows))}
	if err := r.choose(logs); err != nil {
		return nil, err
	}
	var (
		both     sync.WaitGroup
		trial    []estimate
		trialErr error
	)
	both.Go(func() { trial, trialErr = r.learnWithoutHeldOut() })
	estimates, err := r.learn(func(share float64) { progress("learning", share) })
	both.Wait()
	if err = cmp.Or(err, trialErr); err != nil {
		return nil, err
	}
	progress("judging", -1)
	for i, s := range r.tracks {
		if err := cmp.Or(r.refitConstants(estimates[i].Noise, s, len(s.Y)), r.refitConstants(trial[i].Noise, s, s.split)); err != nil {
			return nil, err
		}
		floats.Add(r.readings, estimates[i].readings)
	}
	r.noise = r.pooled(estimates)
	if r.before, err = r.scoreHeldOut(rewrite.Guess(j.scenario)); err != nil {
		return nil, err
	}
	if r.after, err = r.scoreHeldOut(j.forFile(j.pooled(trial))); err != nil {
		return nil, err
	}
	return r, r.raiseToUpperBounds(func(share float64) { progress("checking", share) })
}

// choose keeps the logs that are long enough to learn from.
func (r *Result) choose(logs []smooth.Log) error {
	for _, log := range logs {
		var read []int
		for k, y := range log.Y {
			if slices.ContainsFunc(y, isReading) {
				read = append(read, k)
			}
		}
		s := &track{Log: log, ticks: len(read)}
		if r.tracks = append(r.tracks, s); len(read) > 0 {
			s.split = read[int((1-heldOut)*float64(len(read)))]
		}
	}
	slices.SortStableFunc(r.tracks, func(a, b *track) int { return b.ticks - a.ticks })
	longest := r.tracks[0].ticks
	if longest < fewestTicks {
		return fmt.Errorf("the log has readings of one system on only %d ticks: calibrating needs at least %d, and is better with thousands", longest, fewestTicks)
	}
	r.tracks = slices.DeleteFunc(r.tracks, func(s *track) bool { return s.ticks < max(fewestTicks, min(shortTrack, longest/2)) })
	r.leftOut = len(logs) - len(r.tracks)
	return nil
}

func isReading(y float64) bool { return !math.IsNaN(y) }

func (j *Job) options(log smooth.Log) estimator.SmoothOptions {
	return estimator.SmoothOptions{Gate: j.scenario.Gate, NoAudit: j.scenario.NoAudit, Variance: log.Var}
}

// learn estimates the noise from each whole track, including the ticks that are held out.
func (r *Result) learn(progress func(share float64)) ([]estimate, error) {
	var done, total float64
	for _, s := range r.tracks {
		total += float64(s.ticks)
	}
	estimates := make([]estimate, len(r.tracks))
	for i, s := range r.tracks {
		options := r.options(s.Log)
		options.Progress = func(share float64) { progress((done + share*float64(s.ticks)) / total) }
		faults := make([][]estimator.Fault, len(s.Y))
		options.Health = func(tick int64, h estimator.Health) {
			faults[tick-1] = slices.Clone(h.Faulty)
			s.noteUnseen(tick, h.Unseen)
		}
		s.accepted = make([][]float64, len(s.Y))
		for k := range s.accepted {
			s.accepted[k] = slices.Repeat([]float64{math.NaN()}, len(r.rows))
		}
		noise, err := estimator.Learn(r.scenario.Network, s.Y, s.U, options, func(v estimator.Innovation) {
			if !v.Outlier {
				s.accepted[v.Tick-1][v.Row] = s.Y[v.Tick-1][v.Row]
			}
			if i == 0 && slices.Contains(r.panels, v.Row) {
				s.innovations = append(s.innovations, v)
			}
		})
		if err != nil {
			return nil, err
		}
		for k := range faults {
			r.rejectFaulty(s, k, slices.DeleteFunc(faults[k], func(f estimator.Fault) bool { return isBias(f, noise) }))
		}
		estimates[i], done = estimate{noise, countReadings(s.accepted, len(r.rows))}, done+float64(s.ticks)
	}
	return estimates, nil
}

// isBias reports whether a fault is only the bias that has been learned. The audit names a
// large bias as an offset, but here it is a result, and the readings fit once it is known.
func isBias(f estimator.Fault, learned estimator.Noise) bool {
	bias := learned.Sensors[f.Sensor][f.Row].B
	return f.Kind == estimator.Offset && math.Abs(f.Size-bias) < math.Abs(bias)/2
}

// rejectFaulty records the faults of tick k, and sets those sensors' readings aside.
func (r *Result) rejectFaulty(s *track, k int, faults []estimator.Fault) {
	r.faults.Add(s.Log, k, faults)
	for _, f := range faults {
		for i, row := range r.rows {
			if row.sensor == f.Sensor {
				s.accepted[k][i] = math.NaN()
			}
		}
	}
}

// noteUnseen keeps the states that have been unobserved on every tick so far.
func (s *track) noteUnseen(tick int64, unseen []int) {
	if tick == 1 {
		s.unseen = slices.Clone(unseen)
	}
	s.unseen = slices.DeleteFunc(s.unseen, func(state int) bool { return !slices.Contains(unseen, state) })
}

func (r *Result) learnWithoutHeldOut() ([]estimate, error) {
	estimates := make([]estimate, len(r.tracks))
	for i, s := range r.tracks {
		log := first(s.Log, s.split)
		noise, err := estimator.Learn(r.scenario.Network, log.Y, log.U, r.options(log), nil)
		if err != nil {
			return nil, err
		}
		estimates[i] = estimate{noise, countReadings(log.Y, len(r.rows))}
	}
	return estimates, nil
}

// first returns the first ticks of a log.
func first(log smooth.Log, ticks int) smooth.Log {
	cut := func(rows [][]float64) [][]float64 { return rows[:min(ticks, len(rows))] }
	return smooth.Log{Y: cut(log.Y), U: cut(log.U), Var: cut(log.Var)}
}

func countReadings(y [][]float64, rows int) []float64 {
	counts := make([]float64, rows)
	for _, tick := range y {
		for i, v := range tick {
			if isReading(v) {
				counts[i]++
			}
		}
	}
	return counts
}

// Scenario returns the text of the job's scenario, with the learned numbers in it.
func (r *Result) Scenario(file []byte) ([]byte, error) {
	return rewrite.WithNoise(file, r.scenario, r.forFile(r.noise))
}

// Faults say which sensors were named, when and why.
func (r *Result) Faults() []string { return r.faults.Lines(r.labels) }
