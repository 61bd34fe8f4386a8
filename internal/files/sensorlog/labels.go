package sensorlog

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// In a log with a row per reading, the labels are the columns that together
// name each row's sensor. Any column of text could be one: a station is, and
// the wind's direction beside it is not.

var (
	// deviceName matches the names of columns that are labels whenever their values vary.
	deviceName = regexp.MustCompile(`^((stations?|stn|device|node|mote|entity|anchor|beacon|logger|buoy)(id|name|no|nr|number|code)?|` +
		`(sensor|site|probe|tag|feed|location|channel)(id|name|no|nr|number|code)|numersta|topic|mac|imei|deveui)$`)
	// sensorNames are labels beside a single column of values.
	sensorNames = set("sensor sensorid sensorname id node nodeid mote moteid station stationid device deviceid name " +
		"channel tag variable series source entityid probe key location capteur fuhler")
	// tagNames are labels if they hold text and their rows alternate.
	tagNames = set("room site host zone area place city field measurement metric parameter quantity type feed element instance")
)

const (
	maxTags       = 10 // columns that are tried as labels
	maxLabelWidth = 3  // of those, how many are tried together
)

func (l *layout) findLabels(free []int, opt *Options, want wanted, spread func() ([]record, error)) (err error) {
	switch asked := opt.SensorColumn; {
	case asked == none:
	case asked != "":
		l.labels = l.columnsNamed(asked)
		if l.labels == nil {
			l.labels, err = l.resolve("--sensor-column", strings.Split(asked, ","))
		}
		if err == nil {
			_, err = l.correctKinds(spread)
		}
	case !slices.ContainsFunc(l.untimed(), func(c int) bool { return l.kinds[c] != kindText && want.has(l.names[c]) }):
		l.labels, err = l.likeliestLabels(free, opt, want, spread)
	}
	if err == nil && l.labels != nil && l.clock.columns == nil {
		return fmt.Errorf("%s names a sensor in each row, so the log needs a time: give --time, or --sensor-column none. "+
			"To save MQTT messages with their times, use mosquitto_sub -F '%%U %%t %%p'", l.labelAll(l.labels))
	}
	return err
}

// correctKinds revises the columns' kinds with rows from all over the log, since the first
// rows may all be from one sensor.
func (l *layout) correctKinds(spread func() ([]record, error)) ([]record, error) {
	rows, err := spread()
	isLong := l.labels != nil || slices.ContainsFunc(l.untimed(), func(c int) bool { return sensorNames[l.nameKey(c)] })
	for c, k := range l.kindsOf(rows, len(l.kinds)) {
		hasNumber := func(r record) bool { return kindOf(r.cell(c)) == kindNumber }
		switch {
		case isLong && valueNames[l.nameKey(c)] && slices.ContainsFunc(rows, hasNumber):
			l.kinds[c] = kindNumber
		case l.kinds[c] == kindEmpty:
			l.kinds[c] = k
		}
	}
	return rows, err
}

// labelSearch weighs the columns that could be labels.
type labelSearch struct {
	*layout
	free     []int
	tags     []int // the candidates, the likeliest first
	rows     *rowSet
	hasValue bool
}

func (l *layout) likeliestLabels(free []int, opt *Options, want wanted, spread func() ([]record, error)) ([]int, error) {
	s := &labelSearch{layout: l, free: free}
	if !slices.ContainsFunc(free, func(c int) bool { return s.couldLabel(c) || s.isCoded(c) }) {
		return nil, nil
	}
	rows, err := l.correctKinds(spread)
	if err != nil {
		return nil, err
	}
	s.rows, s.hasValue = l.newRowSet(rows), l.valueColumn(free) >= 0
	s.listTags()
	labels, ambiguity := s.addUnnamed(s.addNamed(s.separating()))
	// With --repeats first or last, the user expects several rows of one sensor at one time,
	// so those are no sign of another label.
	picksRows := opt.Step == "" && (opt.Repeats == "first" || opt.Repeats == "last")
	if picksRows && slices.ContainsFunc(labels, s.isNamed) {
		labels = slices.DeleteFunc(labels, func(c int) bool { return !s.isNamed(c) })
	}
	labels = s.withoutRedundant(labels)
	if i := slices.IndexFunc(s.tags, s.namesOnlyValue); labels == nil && i >= 0 {
		labels = []int{s.tags[i]}
	}
	if wanted := s.wantedLabels(labels, want, opt.Repeats != ""); wanted != nil {
		return wanted, nil
	}
	return labels, ambiguity
}

// others lists the columns besides c that may hold readings.
func (s *labelSearch) others(c int, kinds ...kind) []int {
	return slices.DeleteFunc(slices.Clone(s.free), func(o int) bool {
		return o == c || !slices.Contains(kinds, s.kinds[o]) || s.kinds[o] == kindEmpty && s.names[o] == ""
	})
}

func (s *labelSearch) isNamed(c int) bool {
	name := s.nameKey(c)
	return sensorNames[name] || deviceName.MatchString(name) || tagNames[name] && s.kinds[c] == kindText
}

func (s *labelSearch) couldLabel(c int) bool {
	switch {
	case timeNames[s.nameKey(c)]:
		return false
	case s.kinds[c] == kindText:
		return true
	case s.named:
		return s.isNamed(c) && (s.isWhole(c) || s.kinds[c] == kindNumber && s.valueColumn(s.free) >= 0)
	}
	return s.isWhole(c) && len(s.others(c, kindNumber)) == 1
}

// isCoded reports a column of a few whole numbers, which could be ids.
func (s *labelSearch) isCoded(c int) bool {
	const rowsEach = 10
	return s.isWhole(c) && rowsEach*distinct(s.cells(c)) <= len(s.body)
}

func (s *labelSearch) listTags() {
	const fewRows = 20 // in which a sensor need not come twice
	for _, c := range s.free {
		n, labels := len(s.rows.records), s.rows.series(c)
		recurs := 2*labels <= n || n <= fewRows && (labels < n || s.kinds[c] == kindText)
		if recurs && s.couldLabel(c) && len(s.others(c, kindNumber)) > 0 {
			s.tags = append(s.tags, c)
		}
	}
	rank := func(c int) int {
		return count(!sensorNames[s.nameKey(c)], !s.isNamed(c), s.kinds[c] != kindText && !s.isNamed(c))
	}
	slices.SortStableFunc(s.tags, func(a, b int) int { return cmp.Compare(rank(a), rank(b)) })
	s.tags = s.tags[:min(len(s.tags), maxTags)]
}

// subsets lists the ways to choose a few of the tags, the smallest first.
func (s *labelSearch) subsets() [][]int {
	all := [][]int{nil}
	for _, c := range s.tags {
		for _, subset := range all {
			if len(subset) < maxLabelWidth {
				all = append(all, slices.Sorted(slices.Values(append(slices.Clone(subset), c))))
			}
		}
	}
	slices.SortStableFunc(all, func(a, b []int) int { return len(a) - len(b) })
	return all[1:]
}

// separating is for a log in which many rows share a time. It finds the columns that tell
// those rows apart and give the fewest sensors.
func (s *labelSearch) separating() (best []int) {
	const (
		strayShare = 0.02 // of the rows may clash all the same, as when the clocks go back
		sparseFill = 0.3  // a tag that separates rows by chance leaves its "sensors" emptier
		denseFill  = 0.75
	)
	rows, clashes := float64(len(s.rows.records)), s.rows.clashes()
	if s.clock.columns == nil || 4*float64(clashes) < rows {
		return nil
	}
	for _, labels := range s.subsets() {
		credible := s.rows.fill(labels...) >= sparseFill || !slices.ContainsFunc(labels, func(c int) bool { return !s.isNamed(c) })
		if credible && float64(s.rows.clashes(labels...)) <= strayShare*rows && (best == nil || s.rows.series(labels...) < s.rows.series(best...)) {
			best = labels
		}
	}
	for _, c := range s.tags {
		if best == nil && 2*s.rows.clashes(c) < clashes && s.rows.fill(c) >= denseFill {
			best = []int{c}
		}
	}
	return best
}

// namesOnlyValue reports whether a column is named like a sensor's id and goes with a single
// column of values, as in time,sensor,value.
func (s *labelSearch) namesOnlyValue(c int) bool {
	single := s.clock.columns != nil && len(s.others(c, kindNumber, kindEmpty)) == 1 && s.rows.series(c) < len(s.rows.records)
	return sensorNames[s.nameKey(c)] && (s.hasValue || single)
}

// addNamed adds the tags whose names say that they divide the sensors further.
func (s *labelSearch) addNamed(labels []int) []int {
	for _, c := range s.tags {
		with := append(slices.Clone(labels), c)
		if !s.isNamed(c) || s.rows.series(with...) == s.rows.series(labels...) {
			continue
		}
		isDevice := deviceName.MatchString(s.nameKey(c)) && s.rows.series(c) < len(s.rows.records)
		if isDevice || labels == nil && (s.namesOnlyValue(c) || s.hasValue) || s.rows.alternates(labels, c) {
			labels = with
		}
	}
	return labels
}

// addUnnamed looks for further columns that behave as labels, although their names do not say
// so. A table that is sorted by a text state looks the same. So unless the log has a column
// called value, the result is an error that asks the user.
func (s *labelSearch) addUnnamed(labels []int) (_ []int, ambiguity error) {
	start := s.newRowSet(s.body)
	for _, c := range s.free {
		isText := s.kinds[c] == kindText && slices.Contains(s.tags, c)
		if !isText && !s.isCoded(c) || c == s.valueColumn(s.free) || !s.rows.alternates(labels, c) {
			continue
		}
		with := append(slices.Clone(labels), c)
		switch inBlocks := s.rows.inBlocks(with...); {
		case inBlocks && isText && s.hasValue:
			labels = with
		case inBlocks, isText && start.alternates(labels, c) && start.smoothsOut(labels, c, s.others(c, kindNumber)):
			return labels, fmt.Errorf("%s could name the sensor of each row: give --sensor-column %s if it does, or else --sensor-column %s",
				s.label(c), columnNumbers(with), cmp.Or(columnNumbers(labels), none))
		}
	}
	return labels, nil
}

// withoutRedundant drops the labels that follow from the others, the last first.
func (s *labelSearch) withoutRedundant(labels []int) []int {
	for i := len(labels) - 1; i >= 0 && len(labels) > 1; i-- {
		if rest := slices.Delete(slices.Clone(labels), i, i+1); s.rows.series(rest...) == s.rows.series(labels...) {
			labels = rest
		}
	}
	slices.Sort(labels)
	return labels
}

// wantedLabels finds the columns whose cells spell the ids of a scenario's sensors. That is
// safer than guessing again, since a column may vary in one day's log and not in the next.
func (s *labelSearch) wantedLabels(likeliest []int, want wanted, mayMerge bool) []int {
	if want == nil {
		return nil
	}
	for _, labels := range append([][]int{likeliest}, s.subsets()...) {
		if labels == nil || !mayMerge && s.rows.series(labels...) < s.rows.series(likeliest...) {
			continue
		}
		seen := map[string]bool{}
		for _, r := range s.rows.records {
			label := r.join(labels)
			if seen[label] {
				continue
			}
			seen[label] = true
			if want.has(label) || want.has(label+".2") || slices.ContainsFunc(s.free, func(c int) bool { return want.has(label + " " + s.names[c]) }) {
				return labels
			}
		}
	}
	return nil
}

func columnNumbers(columns []int) string {
	numbers := make([]string, len(columns))
	for i, c := range slices.Sorted(slices.Values(columns)) {
		numbers[i] = fmt.Sprint(c + 1)
	}
	return strings.Join(numbers, ",")
}
