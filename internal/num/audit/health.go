package audit

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// Health says whether an estimate can be relied on. Its lists are valid until the next call.
type Health struct {
	Unseen                                 []int
	Misfit, Unsettled, Ambiguous, Learning bool
	Faulty                                 []Fault // by row
	Mistuned                               []Mistuning
}

// FaultKind says how a row has gone bad.
type FaultKind uint8

// The kinds of fault.
const (
	Stuck FaultKind = iota
	Offset
	Drift
	Noisy
)

// Fault is a row that is named.
type Fault struct {
	Row  int
	Kind FaultKind
	Size float64
}

// Mistuning is a given variance that the readings show to be far off.
type Mistuning struct {
	Row, State int // one of them is −1
	Factor     float64
}

// report is the working memory of Health.
type report struct {
	live      []bool
	faulty    []Fault
	variances []float64
}

// arrival is the tick of a sensor's newest reading, and how late that came.
type arrival struct{ newest, lag int64 }

// Arrived notes how late a sensor's reading came, which is no sign of silence.
func (a *Auditor) Arrived(sensor int, tick, present int64) {
	if a.arrivals = extended(a.arrivals, sensor+1); tick > a.arrivals[sensor].newest {
		a.arrivals[sensor] = arrival{tick, present - tick}
	}
}

func (a *Auditor) lag(row int) int64 {
	if sensor, _ := a.Owner(row); sensor >= 0 && sensor < len(a.arrivals) {
		return a.arrivals[sensor].lag
	}
	return 0
}

// healthy reports whether a row can check others.
func (a *Auditor) healthy(s *State, i int) bool {
	return i < len(s.rows) && s.rows[i].reading(s.Tick, 0) && !s.rows[i].stuck && !s.rows[i].named
}

// reading reports whether the row has sent readings lately, good or bad.
func (r *row) reading(tick, lag int64) bool {
	return (r.accepted || r.outliers > 0 || r.stuck) && r.within(tick-r.readAt, lag)
}

// tooNoisy reports whether a row's noise has grown enough for it to be named.
func (a *Auditor) tooNoisy(s *State, i int) bool {
	extra := a.extraNoise(s, i)
	return extra > 0 && extra+a.allowed(s, i) > a.tolerance(s, i)
}

func (a *Auditor) extraNoise(s *State, i int) float64 {
	return s.rows[i].extra + float64(s.rows[i].extraShare)*a.RowNoise(s.Noise, i).White
}

// Health says whether the estimate of s can be relied on, and which rows are faulty.
func (a *Auditor) Health(s *State) Health {
	informed, unconfirmed := false, false
	for _, c := range s.states {
		informed, unconfirmed = informed || c.confirmed, unconfirmed || !c.confirmed && c.readings > 0
	}
	// A state that is no longer read is soon in doubt, as a jump in it would go unnoticed.
	overdue := 0
	if a.markLive(s, silentTicks) > overdueTicks && a.Audits {
		a.markLive(s, overdueTicks)
		states, _ := a.Unseen(&s.State, a.report.live)
		overdue = len(states)
		a.markLive(s, silentTicks)
	}
	unseen, fading := a.Unseen(&s.State, a.report.live)
	h := Health{Unseen: unseen, Misfit: a.misfit(s), Learning: a.Learning(s), Faulty: a.faulty(s)}
	h.Unsettled = !informed || unconfirmed || s.priorCheck.left > 0 || s.Lost || s.Tick-s.started < fading || overdue > len(unseen)
	h.Ambiguous = len(s.rival) > 0 || s.postponed || s.wildPull > certainDistance || a.unresolved(s) || a.contested(s) || a.outnumbered(s, h.Faulty)
	if s.learned != nil {
		h.Mistuned = s.learned.mistuned
	}
	return h
}

// markLive flags the sound rows that have read at their usual pace or within so many ticks,
// and the states that a neighbour's estimate has bounded as lately. It returns the longest
// silence that it has allowed for.
func (a *Auditor) markLive(s *State, patience int64) (longest int64) {
	live := zeroed(a.report.live, a.Places()+a.States())
	isLive := func(r *timing, lag int64) bool {
		switch silence := s.Tick - r.acceptedAt; {
		case !r.accepted || r.onPace(silence, lag):
			return r.accepted
		case silence <= patience:
			longest = max(longest, silence)
			return true
		}
		return false
	}
	for i := range s.rows {
		r := &s.rows[i]
		live[i] = !r.stuck && !r.named && isLive(&r.timing, a.lag(i))
	}
	for j := range s.states {
		live[a.Places()+j] = isLive(&s.states[j].inherited, 0)
	}
	a.report.live = live
	return longest
}

// misfit reports whether the model does not fit the readings, or they have turned against
// the estimate and no explanation has been found.
func (a *Auditor) misfit(s *State) bool {
	// On a right model meanNIS has the standard deviation 0.25.
	const ofAll, ofOne, run = 3, 5, 3
	var sum, rows float32
	outliers, borneOut := int32(0), false
	for i := range s.rows {
		r := &s.rows[i]
		if r.stuck || !r.reading(s.Tick, 0) {
			continue
		}
		unexplained := a.Audits && r.wide.sum+r.high.sum+r.low.sum > 5*alarmLevel
		if unexplained || !a.Audits && r.meanNIS > ofOne || r.extra > 0 && a.tooNoisy(s, i) && !r.checked {
			return true
		}
		sum, rows, outliers, borneOut = sum+r.meanNIS, rows+1, outliers+r.outliers, borneOut || r.outliers == 0
	}
	for j, rate := range s.Extra {
		if rate > 2*s.Noise.Growth[j] && !a.LearnsQ {
			return true
		}
	}
	return sum > ofAll*rows || outliers >= run && !borneOut
}

func (a *Auditor) faulty(s *State) []Fault {
	list := a.report.faulty[:0]
	for i := range s.rows {
		switch r := &s.rows[i]; {
		case !r.stuck && !r.named && r.extra == 0 && s.learned == nil, !r.reading(s.Tick, a.lag(i)):
		case r.stuck:
			list = append(list, Fault{i, Stuck, r.y})
		case s.rows[i].named:
			f := Fault{i, Offset, r.error}
			if square(f.Size-r.first) > max(a.allowed(s, i), square(r.first)/(certainDistance*certainDistance)) {
				f.Kind = Drift
			}
			list = append(list, f)
		case a.tooNoisy(s, i) && (r.checked || r.extra == 0):
			list = append(list, Fault{i, Noisy, math.Sqrt(a.RowNoise(s.Noise, i).White + a.extraNoise(s, i))})
		case s.learned != nil && slices.Contains(s.learned.biased, i):
			// A wander may have undone the bias since.
			if j := s.Find(i, kalman.Bias); j > 0 && (r.history == 0 || r.error/s.X[j] > 0.5) {
				list = append(list, Fault{i, Offset, s.X[j]})
			}
		}
	}
	a.report.faulty = list
	return list
}

// unresolved reports whether a row may have an offset that matters, which the other rows
// cannot pin on it.
func (a *Auditor) unresolved(s *State) bool {
	for i, h := range s.Hidden {
		if j := a.States() + i; h.Kind == kalman.Fault && !s.rows[h.Row].named && s.rows[h.Row].reading(s.Tick, a.lag(h.Row)) {
			if variance := s.P.Variance(j); min(variance, square(s.X[j])) > a.tolerance(s, h.Row)/(namingDistance*namingDistance) && square(s.X[j]) > variance/(certainDistance*certainDistance) {
				return true
			}
		}
	}
	return false
}

// contested reports whether a row disagrees with the estimate, and sound rows have not shown
// all that it reads since it began to. The state may have jumped where only that row sees it.
func (a *Auditor) contested(s *State) bool {
	const patience = 2 // ticks
	for i := range s.rows {
		r := &s.rows[i]
		if r.outliers == 0 && r.blamedAt == 0 || r.stuck || !a.Audits || !r.reading(s.Tick, a.lag(i)) {
			continue
		}
		since, noisy := r.blamedAt, r.extra > 0 && a.tooNoisy(s, i)
		if r.outliers > 0 {
			since = max(since, r.outliersFrom)
		}
		refutes := func(j int) bool {
			if j >= len(s.rows) {
				return false
			}
			other := &s.rows[j]
			return other.accepted && other.variedAt >= since && !other.stuck && !a.blamed(s, j) && (!noisy || other.reading(s.Tick, a.lag(j)))
		}
		if (r.outliers > 0 || a.blamed(s, i)) && s.Tick-since >= patience && !a.Checks(&s.State, refutes, i) {
			return true
		}
	}
	return false
}

// blamed reports whether a row has been given a large offset or noise, even if it is not yet named.
func (a *Auditor) blamed(s *State, i int) bool {
	j := s.Find(i, kalman.Fault)
	return s.rows[i].extra > 0 && a.tooNoisy(s, i) || j > 0 && (s.rows[i].named || square(s.X[j]) > a.tolerance(s, i))
}

// outnumbered reports whether most of the rows that read some state are named for their
// values. The few that are left may be the wrong ones, and nothing checks them.
func (a *Auditor) outnumbered(s *State, faulty []Fault) bool {
	for _, f := range faulty {
		good, bad := 0, 0
		for i := range s.rows {
			switch {
			case !s.rows[i].reading(s.Tick, a.lag(i)) || !a.Related(i, f.Row):
			case s.rows[i].stuck || s.rows[i].named:
				bad++
			default:
				good++
			}
		}
		if good > 0 && bad > good {
			return true
		}
	}
	return false
}
