package sensorlog

import (
	"fmt"
	"slices"
	"strings"
)

// maxLabels bounds the sensors that a log with one row per reading may name.
const maxLabels = 10000

// slots gives each series of a log its place in a tick.
type slots struct {
	layout  *layout
	want    wanted           // nil takes every series
	noise   wanted           // the last of those, which are no readings
	names   []string         // per slot
	found   []bool           // per slot
	ignored []string         // series that are not wanted
	byLabel map[string][]int // a slot or -1 per column of values, for each sensor named in rows
	byKey   map[string]int   // the slot of each series named in rows, if all are taken
}

func newSlots(l *layout, req Request) (*slots, error) {
	want, noise := req.wanted()
	want = append(want, noise...)
	s := &slots{
		layout: l, want: want, noise: noise, names: want.names(), found: make([]bool, len(want)),
		byLabel: map[string][]int{}, byKey: map[string]int{},
	}
	var err error
	switch {
	case l.labels != nil:
	case want == nil || !l.named && !s.nameByPlace():
		s.byLabel[""], err = s.inOrder()
	default:
		s.byLabel[""], err = s.byName()
	}
	return s, err
}

func (s *slots) add(name string) int {
	s.names, s.found = append(s.names, name), append(s.found, true)
	return len(s.names) - 1
}

// nameByPlace names the columns of a log without a header s1, s2 and so on. It does so only
// for a scenario that was fitted to such a log, and left out a constant column.
func (s *slots) nameByPlace() bool {
	l, known := s.layout, 0
	for i := range l.values {
		known += count(slices.Contains(s.names, placeName(i)))
	}
	if known < len(s.want)-len(s.noise) || known == len(l.values) || !slices.ContainsFunc(l.values, func(c int) bool { return distinct(l.cells(c)) == 1 }) {
		return false
	}
	for i, c := range l.values {
		l.names[c] = placeName(i)
	}
	return true
}

func placeName(i int) string { return fmt.Sprintf("s%d", i+1) }

func (s *slots) inOrder() (slots []int, err error) {
	l := s.layout
	if needed := len(s.want) - len(s.noise); s.want != nil && len(l.values) != needed {
		return nil, fmt.Errorf("the log has no header and %d columns of numbers, but the scenario reads %d (%s): "+
			"say which is which with --names, --time or --skip", len(l.values), needed, list(s.names[:needed]))
	}
	for i, c := range l.values {
		switch {
		case s.want != nil:
			s.found[i] = true
		case l.names[c] != "":
			s.add(l.names[c])
		default:
			s.add(placeName(i))
		}
		slots = append(slots, i)
	}
	return slots, nil
}

// byName gives each wanted name the column that spells it best.
func (s *slots) byName() ([]int, error) {
	l := s.layout
	slots, likeness, best := make([]int, len(l.values)), make([]int, len(l.values)), make([]int, len(s.want))
	for i, c := range l.values {
		if slots[i], likeness[i] = s.want.find(l.names[c]); slots[i] >= 0 {
			best[slots[i]] = max(best[slots[i]], likeness[i])
		}
	}
	for i, c := range l.values {
		slot := slots[i]
		switch {
		case slot < 0 || likeness[i] < best[slot]:
			slots[i], s.ignored = -1, append(s.ignored, l.names[c])
		case s.found[slot]:
			other := l.values[slices.Index(slots, slot)]
			return nil, fmt.Errorf("%s and %s could both be %s: rename one, or --skip it by its number", l.label(other), l.label(c), s.names[slot])
		default:
			s.found[slot] = true
		}
	}
	return slots, nil
}

// of returns the slots for a row with the given sensor label.
func (s *slots) of(label string) ([]int, error) {
	if slots, ok := s.byLabel[label]; ok {
		return slots, nil
	}
	if len(s.byLabel) == maxLabels {
		return nil, fmt.Errorf("over %d different sensors are named: give the right --sensor-column, or none", maxLabels)
	}
	label = strings.Clone(label)
	l := s.layout
	slots := make([]int, len(l.values))
	isNoise := func(c int) bool { return s.noise.has(l.names[c]) }
	readings := slices.DeleteFunc(slices.Clone(l.values), isNoise)
	for i, c := range l.values {
		// A scenario may have been fitted to a log with further columns of values.
		if slices.Equal(readings, []int{c}) && (s.want.has(label) || !s.want.has(label+" "+l.names[c])) {
			slots[i] = s.series(label)
		} else if row := fmt.Sprintf("%s.%d", label, slices.Index(readings, c)+1); l.names[c] == "" || s.want.has(row) && s.want.has(label+".2") {
			slots[i] = s.series(row)
		} else {
			slots[i] = s.series(label + " " + l.names[c])
		}
	}
	s.byLabel[label] = slots
	return slots, nil
}

func (s *slots) series(name string) int {
	if s.want == nil {
		k := key(name)
		if _, ok := s.byKey[k]; !ok {
			s.byKey[k] = s.add(name)
		}
		return s.byKey[k]
	}
	slot, _ := s.want.find(name)
	if slot < 0 {
		s.ignored = append(s.ignored, name)
	} else {
		s.found[slot] = true
	}
	return slot
}
