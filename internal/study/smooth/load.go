package smooth

import (
	"cmp"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/model/replay"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Log is one system's readings, a row per tick: a whole log, or one visit of a target.
type Log struct {
	Y, U, Var [][]float64 // as [estimator.Smooth] takes them
	Times     []string    // nil if the log has none
	Target    string
	Forecast  int // how many of its ticks come after the end of the whole log
	Skipped   int // the ticks of the whole log that come before its first
}

// Load reads a replay to its end, and appends so many ticks without readings as a forecast.
// With targets it returns a Log for each visit, from the target's first reading to its last. A
// target that returns after it would have been forgotten starts a new visit.
func Load(r *replay.Replay, sc *scenario.Scenario, forecast int, progress func(share float64)) ([]Log, error) {
	l := &loader{
		replay: r, forgetAfter: math.MaxInt, live: map[string]*visit{}, shared: make([]float64, sc.Network.Inputs()),
		allMissing: slices.Repeat([]float64{math.NaN()}, sc.Network.Rows()),
	}
	if step := cmp.Or(r.Step(), sc.Step); sc.Targets != nil && step > 0 {
		l.forgetAfter = max(1, int(sc.Targets.Forget/step))
	}
	var times []string
	for ; ; l.ticks++ {
		tick, err := r.NextTick()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		l.add(tick, sc.Targets != nil)
		if at, known := r.Time(int64(l.ticks + 1)); known {
			times = append(times, at.Text)
		}
		progress(r.Progress())
	}
	for k := 1; k <= forecast && times != nil; k++ {
		times = append(times, r.After(k).Text)
	}
	logs := make([]Log, len(l.visits))
	for i, s := range l.visits {
		if forecast > 0 && l.ticks-s.end() < l.forgetAfter {
			l.fill(s, l.ticks+forecast)
			s.Forecast = forecast
		}
		if logs[i] = s.Log; times != nil {
			logs[i].Times = times[s.Skipped:s.end()]
		}
	}
	if len(logs) == 0 {
		return nil, errors.New("the log has no readings of any target that the scenario lists")
	}
	return logs, nil
}

// visit is a Log that is still being read.
type visit struct {
	Log
	input []float64 // that of its last tick
}

func (s *visit) end() int { return s.Skipped + len(s.Y) }

type loader struct {
	replay      *replay.Replay
	ticks       int
	forgetAfter int // the ticks of silence after which a target is forgotten
	visits      []*visit
	live        map[string]*visit

	given      [][]float64 // per tick, the inputs that all targets share; nil if it has none
	shared     []float64   // the latest value of each shared input
	allMissing []float64   // a row of NaN
}

func (l *loader) add(tick []replay.Readings, targets bool) {
	var given []float64
	if i := slices.IndexFunc(tick, func(x replay.Readings) bool { return x.Target == "" }); i >= 0 && targets {
		given = slices.Clone(tick[i].U)
	}
	l.given = append(l.given, given)
	l.replay.Hold(l.shared, given)
	for _, x := range tick {
		if x.Target == "" && targets {
			continue
		}
		s := l.live[x.Target]
		if s == nil || l.ticks-s.end() >= l.forgetAfter {
			s = &visit{Log{Target: x.Target, Skipped: l.ticks}, slices.Clone(l.shared)}
			l.live[x.Target], l.visits = s, append(l.visits, s)
		}
		l.fill(s, l.ticks)
		l.extend(s, slices.Clone(x.Y), slices.Clone(x.Var), x.U)
	}
}

// fill adds ticks without readings, until the log has that many.
func (l *loader) fill(s *visit, ticks int) {
	for s.end() < ticks {
		l.extend(s, l.allMissing, nil, nil)
	}
}

func (l *loader) extend(s *visit, y, variance, u []float64) {
	if len(s.input) > 0 {
		var given []float64
		if s.end() < len(l.given) {
			given = l.given[s.end()]
		}
		l.replay.Hold(s.input, given, u)
		s.U = append(s.U, slices.Clone(s.input))
	}
	if variance != nil || s.Var != nil {
		s.Var = append(s.Var, variance)
	}
	s.Y = append(s.Y, y)
}
