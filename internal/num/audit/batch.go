package audit

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// Batch is a whole log, with all that the audit and the learning find in it.
type Batch struct {
	*Auditor
	Noise *kalman.Noise

	log          []*Tick // after its root
	end          *State
	explanations []explanation
	noiseFit     *noiseFit
	suspect      bool // some stretch did not fit the given noise
}

// NewBatch filters the ticks, which count from 1, and then learns any unknown noise from
// them all. progress is told the share of that which is done.
func (a *Auditor) NewBatch(ticks []*Tick, progress func(done float64)) *Batch {
	b := &Batch{Auditor: a, log: append([]*Tick{{}}, ticks...), end: a.NewState()}
	share := 1.0
	if a.Learns() {
		share = 0.5
	}
	a.Root(b.log[0], b.end)
	a.retired = &b.explanations
	oldest := 1
	for i := 1; i < len(b.log); i++ {
		if a.Step(b.end, b.log[:i+1]); b.log[i].Anchor {
			a.Save(b.log[i], b.end)
			b.suspect = b.suspect || b.end.learned != nil
			progress(share * float64(i) / float64(len(ticks)))
		}
		for ; b.log[oldest].step < b.end.step-int64(a.Memory()) && oldest < i; oldest++ {
			a.Release(b.log[oldest])
		}
	}
	a.borrowScratch() // for good: a batch has its auditor to itself
	a.retired, b.explanations = nil, append(b.explanations, b.end.explanations...)
	slices.SortStableFunc(b.explanations, byOnset)
	b.Noise, b.noiseFit = b.end.Noise, b.end.learned
	if b.end.step > 0 && (a.Learns() || a.Audits) {
		passes := 0.0
		b.conclude(func() {
			passes++
			progress(1 - (1-share)*mostPasses/(mostPasses+passes))
		})
	}
	return b
}

// conclude learns the unknown noise from the whole log. Noise that is given is checked again
// if some stretch did not fit it, or if the log was too short for the usual check. Real noise
// varies by the hour, so one stretch alone does not show that it is wrong.
func (b *Batch) conclude(onPass func()) {
	whole := *b.end
	whole.explanations = b.explanations
	if !b.Learns() {
		if b.suspect || b.end.step < auditSteps && b.end.step >= 2*glitchLength {
			ticks := min(len(b.log), max(learningSteps, 4*learningReadings/b.Places()))
			b.noiseFit = b.fitNoise(&whole, b.log[:ticks], b.end.step)
		}
		return
	}
	b.explanations = slices.Clone(b.forLearning(&whole, b.log, b.absorbed(b.end)))
	f := fitter{Auditor: b.Auditor, end: b.end, span: b.log, list: b.explanations, learnsQ: b.LearnsQ, unknown: b.unknown, onPass: onPass}
	best := f.fit(b.Noise, mostPasses)
	enough := f.enoughReadings()
	if best, _ = f.trySlowErrors(best); hiddenStates(best.noise.Rows) > 0 {
		best = f.fit(best.noise, mostPasses/2)
	}
	b.Noise, b.noiseFit = best.noise, &noiseFit{noise: best.noise, trusted: enough, steps: b.end.step, biased: f.biased(best.noise)}
}

// step takes s through its next tick, with hindsight of the explanations.
func (b *Batch) step(s *State, each func(tick int64, o *kalman.Observation, outlier bool)) {
	t := b.log[s.Tick+1]
	if s.Hold(t.Input); t.step == 0 {
		b.Predict(&s.State)
		return
	}
	observations := b.filter(s, t, b.explanations)
	for i := range observations {
		if o := &observations[i]; each != nil && o.Variance > 0 && o.Reading != kalman.Recalled {
			each(t.K, o, b.readings[o.Reading].Outlier)
		}
	}
	b.keepVerdicts(t)
}

func (b *Batch) start() *State {
	s := b.NewState()
	b.SetNoise(&s.State, b.Noise)
	s.learned = b.noiseFit
	return s
}

// Last filters the log with all that was found, and returns the state after it. It calls
// each for every reading, and after with the state of every tick.
func (b *Batch) Last(each func(tick int64, o *kalman.Observation, outlier bool), after func(s *State)) *State {
	s := b.start()
	for s.Tick < int64(len(b.log)-1) {
		b.step(s, each)
		after(s)
	}
	return s
}

// Smooth calls result for each tick, from the last to the first, with its state as it was
// filtered and as it is smoothed. It keeps the state only at the start of each block of
// ticks, and filters each block again on its way back, so its memory grows as the
// square root of the log's length.
func (b *Batch) Smooth(result func(t *Tick, filtered *State, smoothed *kalman.State) error) error {
	ticks := int64(len(b.log) - 1)
	length := int64(math.Sqrt(float64(ticks))) + 1
	s := b.start()
	var starts []*State
	for ; s.Tick < ticks; b.step(s, nil) {
		if s.Tick%length == 0 {
			starts = append(starts, new(State))
			starts[len(starts)-1].Copy(s)
		}
	}
	var (
		smoother kalman.Smoother
		next     kalman.Filtered
	)
	filtered, block := make([]State, length), make([]kalman.Filtered, length)
	for _, s := range slices.Backward(starts) {
		count := int(min(length, ticks-s.Tick))
		for i := range count {
			b.Trace = b.emptyTrace()
			b.step(s, nil)
			b.Keep(&block[i], &s.State)
			b.Trace = nil
			filtered[i].Copy(s)
		}
		for i := count - 1; i >= 0; i-- {
			if block[i].Tick < ticks {
				smoother.Back(b.Filter, &block[i], &next)
			}
			next, block[i] = block[i], next
			if err := result(b.log[next.Tick], &filtered[i], &next.State); err != nil {
				return err
			}
		}
	}
	return nil
}
