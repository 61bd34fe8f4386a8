package sensorlog

import (
	"math"
	"slices"
)

// A sentinel is a number that stands for a missing reading. It is known by its
// digits and by lying far from the series' other values: 999 is a sentinel
// among wind directions, and a reading among air pressures.

const (
	extremesKept = 4 // at each end: room for two sentinels and the readings next to them
	variedValues = 3 // fewer different readings may be the levels of a switch
	recurrences  = 3 // so many equal values far out are no accident
	levelsApart  = 5 // nearer, a value is just the next level of a coarse reading
)

// extreme is one of the lowest or highest values of a series.
type extreme struct {
	value float64
	tally
}

// extremes holds the different values at one end of a series, outermost first.
type extremes []extreme

// observe takes sign +1 at the high end and −1 at the low.
func (e *extremes) observe(v, sign float64, line int) {
	i := len(*e)
	for i > 0 && sign*v >= sign*(*e)[i-1].value {
		i--
	}
	switch {
	case i == extremesKept:
	case i < len(*e) && (*e)[i].value == v:
		(*e)[i].count++
	default:
		*e = slices.Insert((*e)[:min(len(*e), extremesKept-1)], i, extreme{v, tally{1, line}})
	}
}

// sentinels tells a series' sentinels from its readings.
type sentinels struct {
	lowest, highest extremes
	low, high       float64   // the range of the values that are surely readings
	spacing         float64   // the least step between those that were kept
	varied          bool      // there are several of those
	found           []extreme // the sentinels
}

// keepAll ends the search: every value is a reading.
func (s *sentinels) keepAll() { s.low, s.high = math.Inf(-1), math.Inf(1) }

func (s *sentinels) observe(v float64, line int) {
	if s.spans(v) {
		return
	}
	s.lowest.observe(v, -1, line)
	s.highest.observe(v, +1, line)
}

// suspects finds the range of the values that are surely readings, and lists the values
// outside it.
func (s *sentinels) suspects() []extreme {
	all := slices.Clone(s.lowest)
	if all == nil {
		return nil
	}
	for _, e := range s.highest {
		if !slices.Contains(all, e) {
			all = append(all, e)
		}
	}
	var plain []float64
	s.low, s.high = math.Inf(1), math.Inf(-1)
	for _, e := range all {
		// If the list is full, the values further in were not kept, so its innermost value is
		// taken for a reading.
		innermost := len(all) > extremesKept && (e == s.lowest[extremesKept-1] || e == s.highest[extremesKept-1])
		if innermost || suspicionOf(e.value) == neverCode {
			s.widen(e.value)
			plain = append(plain, e.value)
		}
	}
	slices.Sort(plain)
	s.varied, s.spacing = len(plain) >= variedValues, math.Inf(1)
	for i := 1; i < len(plain); i++ {
		s.spacing = min(s.spacing, plain[i]-plain[i-1])
	}
	if plain == nil && slices.ContainsFunc(all, func(e extreme) bool { return suspicionOf(e.value) != usuallyCode || e.count < recurrences }) {
		s.widen(s.lowest[0].value)
		s.widen(s.highest[0].value)
	}
	return slices.DeleteFunc(all, func(e extreme) bool { return s.spans(e.value) })
}

func (s *sentinels) widen(v float64)      { s.low, s.high = min(s.low, v), max(s.high, v) }
func (s *sentinels) spans(v float64) bool { return s.low <= v && v <= s.high }

type verdict int

const (
	isReading verdict = iota
	isSentinel
	isAmbiguous
)

// judge classifies a value outside the range of the readings. Proven says that the value is a
// sentinel in another series of the log.
func (s *sentinels) judge(e extreme, proven bool) verdict {
	v, suspicion := e.value, suspicionOf(e.value)
	if s.low > s.high { // the series has nothing else
		return sentinelIf(suspicion == usuallyCode)
	}
	nearest := min(max(v, s.low), s.high)
	gap, spread := math.Abs(v-nearest), s.high-s.low
	wrongSign := v < 0 && s.low >= 0
	recurs := s.varied && e.count >= recurrences && gap > levelsApart*s.spacing
	beyond := wrongSign || gap > math.Abs(nearest) && gap > spread/10 // over twice the size of any reading
	apart := s.varied && gap > spread
	switch {
	case suspicion == neverCode:
	case proven && (beyond || apart),
		suspicion == usuallyCode && beyond && (s.varied || v != 99), // a dimmer is 0 or 99
		suspicion == sometimesCode && beyond && recurs && (apart || wrongSign):
		return isSentinel
	case recurs && (apart || wrongSign && gap > spread/2) && gap > math.Abs(nearest)/4:
		return isAmbiguous
	}
	return isReading
}

func sentinelIf(holds bool) verdict {
	if holds {
		return isSentinel
	}
	return isReading
}

// has reports whether a value is a sentinel. One that the survey did not see,
// later in a pipe, is judged as it comes.
func (s *sentinels) has(v float64, line int) bool {
	switch e := (extreme{v, tally{1, line}}); {
	case s.spans(v):
	case slices.ContainsFunc(s.found, func(e extreme) bool { return e.value == v }):
		return true
	case s.judge(e, false) == isSentinel:
		s.found = append(s.found, e)
		return true
	default:
		s.widen(v)
	}
	return false
}
