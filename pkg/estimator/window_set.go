package estimator

import (
	"cmp"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/audit"
	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// WindowSet makes a [Window] for each of many systems that have the same model and are
// read by the same sensors. They share their working memory, keep few checkpoints, and
// audit a quarter as far back, so each takes about a tenth of the memory of one on its own.
//
// Sensors are added to the set, and never to one of its windows or removed from it. What a
// window returns is valid until any of them is next used.
type WindowSet struct {
	// Faulty lists the faults that a new window allows for from its first reading on.
	Faulty []Fault

	auditor *audit.Auditor
	length  int64
	ids     []string
	// windows has the noise that each started with, which tells it from what it has learned.
	windows map[*Window]*kalman.Noise
	pooled  audit.Knowledge
}

// NewWindowSet takes what [NewWindow] does.
func NewWindowSet(net Network, opt WindowOptions) (*WindowSet, error) {
	first, err := NewWindow(net, opt)
	if err != nil {
		return nil, err
	}
	first.auditor.ShortMemory = true
	return &WindowSet{auditor: first.auditor, length: first.length, ids: first.ids, windows: map[*Window]*kalman.Noise{}}, nil
}

// AddSensor returns the new sensor's number in every window. It takes the id from any that had it.
func (ws *WindowSet) AddSensor(s Sensor) (int, error) {
	if err := s.validate(ws.auditor.States()); err != nil {
		return 0, err
	}
	number := ws.auditor.AddSensor(s.forFilter())
	s.markUnknowns(ws.auditor, number)
	if old := slices.Index(ws.ids, s.ID); old >= 0 {
		ws.ids[old] = ""
	}
	ws.ids = append(ws.ids, s.ID)
	for w := range ws.windows {
		w.ids = ws.ids
	}
	return number, nil
}

// Open returns a window that has the prior at a tick.
func (ws *WindowSet) Open(tick int64) *Window {
	w := &Window{auditor: ws.auditor, ids: ws.ids, length: ws.length, present: tick, tail: ws.auditor.NewState(), cursor: new(audit.State)}
	ws.start(w, tick)
	return w
}

// Backdate moves the prior of a window to an earlier tick, for a reading that comes late.
// The tail must not have moved since Open, and the tick must be within the window's length.
func (ws *WindowSet) Backdate(w *Window, tick int64) {
	for k := w.Tail(); k > tick; k-- {
		w.log = slices.Insert(w.log, w.final, w.newTick(k))
	}
	ws.start(w, tick)
}

// start gives the tail the prior, with the noise and the faults that are known.
func (ws *WindowSet) start(w *Window, tick int64) {
	a, s := ws.auditor, w.tail
	s.Tick, w.tailInput = tick, math.MinInt64
	if a.SetPrior(s); len(ws.Faulty) > 0 || ws.pooled.Steps > 0 {
		known := ws.pooled
		known.Rows = make([]audit.RowKnowledge, a.Places())
		copy(known.Rows, ws.pooled.Rows)
		x, covariance, hidden := ws.withFaults(s, known.Rows)
		a.Restore(s, x, covariance, hidden, known, true)
	}
	ws.windows[w] = s.Noise
	w.restart()
}

// withFaults notes the faults in rows, and returns the estimate of s with a hidden state for each offset.
func (ws *WindowSet) withFaults(s *audit.State, rows []audit.RowKnowledge) (x, covariance []float64, hidden []kalman.Hidden) {
	const (
		slowestDrift = 0.01 // of the row's variance, on each tick
		doubtOfDrift = 0.25 // of its size, as a standard deviation
	)
	a := ws.auditor
	x = slices.Clone(s.X)
	var variances []float64
	for _, f := range ws.Faulty {
		row := a.Rows(f.Sensor)[f.Row]
		r, variance := &rows[row], cmp.Or(rows[row].Noise.White, a.RowNoise(s.Noise, row).White)
		switch f.Kind {
		case Stuck:
			r.Stuck, r.StuckAt = true, f.Size
		case Noisy:
			r.Extra, r.Checked = max(f.Size*f.Size-variance, 0), true
		default:
			r.Named, r.First = true, f.Size
			hidden = append(hidden, kalman.Hidden{Row: row, Kind: kalman.Fault, Since: s.Tick, Prior: f.Size * f.Size, Decay: 1, Noise: slowestDrift * variance})
			if f.Kind == Drift {
				variance += doubtOfDrift * doubtOfDrift * f.Size * f.Size
			}
			x, variances = append(x, f.Size), append(variances, variance)
		}
	}
	n, size := a.States(), len(x)
	prior, covariance := make([]float64, n*n), make([]float64, size*size)
	s.Covariance(prior)
	for i := range n {
		copy(covariance[i*size:], prior[i*n:][:n])
	}
	for i, variance := range variances {
		covariance[(n+i)*(size+1)] = variance
	}
	return x, covariance, hidden
}

// Shrink makes a window's present final, and frees all but the estimate there.
func (ws *WindowSet) Shrink(w *Window) {
	w.tail.Copy(w.at(w.present))
	// The states are dropped and not pooled, or a crowd that has left would keep its memory.
	*w = Window{auditor: w.auditor, ids: w.ids, length: w.length, present: w.present, tail: w.tail, tailInput: w.present, cursor: new(audit.State)}
	w.restart()
}

// Close ends a window.
func (ws *WindowSet) Close(w *Window) { delete(ws.windows, w) }

// Pool has new windows start with the noise that the others have learned: for each row and
// each part of Q the median over the windows, which a few odd systems cannot move.
func (ws *WindowSet) Pool() {
	const (
		enoughReadings = 32
		// A window goes by its own readings once it has half as many steps as this, so that
		// the pool never comes to rest on itself.
		mostSteps = 256
	)
	a := ws.auditor
	if !a.Learns() {
		return
	}
	rows, parts := make([][]audit.RowKnowledge, a.Places()), make([][]float64, len(a.Parts()))
	lessons, steps := ws.lessons(), int64(0)
	for w, known := range lessons {
		steps += known.Steps
		ws.pooled.Trusted = known.Trusted
		for i, factor := range known.Parts {
			parts[i] = append(parts[i], factor)
		}
		for row, count := range w.readingsByRow() {
			if count >= enoughReadings {
				k := &known.Rows[row]
				rows[row] = append(rows[row], audit.RowKnowledge{Noise: k.Noise, Usual: k.Usual, History: k.History})
			}
		}
	}
	if len(lessons) == 0 {
		return
	}
	ws.pooled.Steps, ws.pooled.Parts = min(steps, mostSteps), nil
	for _, factors := range parts {
		slices.Sort(factors)
		ws.pooled.Parts = append(ws.pooled.Parts, factors[len(factors)/2])
	}
	ws.pooled.Rows = append(ws.pooled.Rows, make([]audit.RowKnowledge, len(rows)-len(ws.pooled.Rows))...)
	total := func(k audit.RowKnowledge) float64 { return k.Noise.White + k.Noise.Wander + k.Noise.Bias }
	for row, learned := range rows {
		slices.SortFunc(learned, func(a, b audit.RowKnowledge) int { return cmp.Compare(total(a), total(b)) })
		if len(learned) > 0 {
			ws.pooled.Rows[row] = learned[len(learned)/2]
		}
	}
}

// lessons has what each window has learned from its own readings. Once any can be trusted, only those count.
func (ws *WindowSet) lessons() map[*Window]audit.Knowledge {
	lessons, trusted := map[*Window]audit.Knowledge{}, ws.pooled.Trusted
	for w, taught := range ws.windows {
		s := w.at(w.present)
		if s.Noise == taught || len(w.log) == 1 {
			continue
		}
		known := ws.auditor.Knowledge(s)
		if known.Trusted && !trusted {
			trusted = true
			clear(lessons)
		}
		if known.Trusted == trusted {
			lessons[w] = known
		}
	}
	return lessons
}

func (w *Window) readingsByRow() []int {
	counts := make([]int, w.auditor.Places())
	for _, t := range w.log {
		for _, r := range t.Readings {
			counts[r.Row]++
		}
	}
	return counts
}
