package survey

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/model/messagelog"
)

// mostSensors keeps a first scenario within what one small machine runs: each node estimates every state.
const mostSensors = 48

// Options are the user's choices.
type Options struct {
	Name       string
	Keep, Skip Patterns
	// Same has an entry [NAME=]PATTERN[,PATTERN] for each quantity that several fields measure.
	Same []string
}

// Plan is a scenario to be written, with a random walk for each quantity and a sensor for each
// field.
type Plan struct {
	Findings
	name       string
	period     time.Duration
	quantities []quantity
}

// quantity is a state, with the sensors that measure it.
type quantity struct {
	name    string
	sensors []*Series
}

// NewPlan chooses the sensors. After an error the plan can still list what was found.
func NewPlan(found Findings, options Options) (*Plan, error) {
	p := &Plan{Findings: found, name: options.Name}
	p.choose(options)
	if len(p.sensors()) == 0 {
		if len(p.Series) > 0 {
			return p, errors.New("every numeric field was left out; take those that you want with --keep")
		}
		return p, errors.New("no message had a numeric field")
	}
	p.choosePeriod()
	return p, p.group(options.Same)
}

func (p *Plan) sensors() []*Series {
	return slices.DeleteFunc(slices.Clone(p.Series), func(s *Series) bool { return s.omitted != "" })
}

func (p *Plan) choose(options Options) {
	anyFresh := slices.ContainsFunc(p.sensors(), func(s *Series) bool { return s.Readings > 0 })
	for _, s := range p.Series {
		switch {
		case options.Keep.picks(s):
			s.omitted = ""
		case options.Skip.picks(s):
			s.omitted = skipped
		case s.omitted == "" && s.Readings == 0 && anyFresh:
			s.omitted = onlyRetained
		}
	}
	if !anyFresh && len(p.sensors()) > 0 {
		p.Notes = append(p.Notes, "there were only retained messages, so the rates are unknown and some devices may be gone; listen for longer with --for")
	}
	for _, pattern := range slices.Concat(options.Keep, options.Skip) {
		if !slices.ContainsFunc(p.Series, Patterns{pattern}.picks) {
			p.Notes = append(p.Notes, fmt.Sprintf("%q matches no field", pattern))
		}
	}
	rank := func(s *Series) int {
		if options.Keep.picks(s) {
			return math.MaxInt
		}
		return s.Readings
	}
	candidates, taken := p.sensors(), 0
	slices.SortStableFunc(candidates, func(a, b *Series) int { return cmp.Compare(rank(b), rank(a)) })
	for _, s := range candidates {
		switch {
		case taken >= mostSensors && !options.Keep.picks(s):
			s.omitted = tooMany
		case !readsBack(s):
			s.omitted = unspellable
		default:
			taken++
		}
	}
}

// choosePeriod takes a table's step, or else the round time just below the devices' median interval.
// A faster device loses nothing, since all its readings in a tick are used.
func (p *Plan) choosePeriod() {
	const unknown = 10 * time.Second
	var intervals []time.Duration
	sensors := p.sensors()
	for _, s := range sensors {
		if s.Interval > 0 {
			intervals = append(intervals, s.Interval)
		}
	}
	slices.Sort(intervals)
	switch {
	case len(intervals) == 0:
		p.period = unknown
		p.Notes = append(p.Notes, "no rate is known, so the period is "+unknown.String())
	case sensors[0].Source.Topic == "":
		p.period = intervals[0]
	default:
		p.period = roundPeriod(intervals[(len(intervals)-1)/2])
	}
	// A device's own time places a late or retained reading, but a poor clock would misplace them all.
	const mostClockError = 5 * time.Second
	for _, s := range sensors {
		if s.clockError > min(2*p.period, mostClockError) {
			s.Source.Time = ""
		}
	}
}

func roundPeriod(interval time.Duration) time.Duration {
	const jitter = 1.1
	period := 100 * time.Millisecond
	for _, milliseconds := range []int64{200, 500, 1000, 2000, 5000, 10_000, 30_000, 60_000} {
		if round := time.Duration(milliseconds) * time.Millisecond; float64(round) <= jitter*float64(interval) {
			period = round
		}
	}
	return period
}

// group makes a quantity of each entry of --same, and one of each sensor that is in none.
func (p *Plan) group(same []string) error {
	taken, sensors := newNames(), p.sensors()
	grouped := map[*Series]bool{}
	for _, entry := range same {
		q, err := parseGroup(entry, sensors)
		if err != nil {
			return fmt.Errorf("--same %s: %w", entry, err)
		}
		for _, s := range q.sensors {
			if grouped[s] {
				return fmt.Errorf("--same %s: %s is in an earlier --same too", entry, s.ID)
			}
			grouped[s] = true
		}
		q.name = taken.claim(identifier(q.name))
		p.quantities = append(p.quantities, q)
	}
	for _, s := range sensors {
		if !grouped[s] {
			p.quantities = append(p.quantities, quantity{taken.claim(identifier(s.ID)), []*Series{s}})
		}
	}
	return nil
}

func parseGroup(entry string, sensors []*Series) (q quantity, err error) {
	name, list, named := strings.Cut(entry, "=")
	if !named {
		list = entry
	}
	patterns := Patterns(strings.Split(list, ","))
	for _, pattern := range patterns {
		if !slices.ContainsFunc(sensors, Patterns{pattern}.picks) {
			return q, fmt.Errorf("%q matches none of the sensors that are listed", pattern)
		}
	}
	q.sensors = slices.DeleteFunc(slices.Clone(sensors), func(s *Series) bool { return !patterns.picks(s) })
	if q.name = q.sensors[0].ID; named {
		q.name = name
	}
	if len(q.sensors) == 1 {
		return q, fmt.Errorf("it matches only %s; name two or more, with commas between them", q.sensors[0].ID)
	}
	differ := func(a, b string) bool { return a != "" && b != "" && a != b }
	for i, a := range q.sensors {
		for _, b := range q.sensors[:i] {
			if differ(a.Unit, b.Unit) || differ(messagelog.QuantityOf(a.ID), messagelog.QuantityOf(b.ID)) {
				return q, fmt.Errorf("%s and %s are different quantities, or in different units", b.ID, a.ID)
			}
		}
	}
	return q, nil
}

func (q quantity) unit() string {
	var unit string
	for _, s := range q.sensors {
		unit = cmp.Or(unit, s.Unit)
	}
	return unit
}

// prior is centred on the median reading. It is wide, because a few minutes of readings say
// little about the season in which the scenario may later be started.
func (q quantity) prior() (mean, variance float64) {
	var medians []float64
	low, high := math.Inf(1), math.Inf(-1)
	for _, s := range q.sensors {
		medians, low, high = append(medians, s.Median), min(low, s.Low), max(high, s.High)
	}
	slices.Sort(medians)
	const widest = 1e40 // its square is still a number that a scenario may hold
	mean = max(-widest, min(medians[len(medians)/2], widest))
	sd := min(cmp.Or(max(math.Abs(mean)/2, 3*(high-low)), 1), widest)
	return mean, sd * sd
}
