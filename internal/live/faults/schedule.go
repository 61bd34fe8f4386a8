package faults

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/number"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

const outline = `write one fault to a line, as in "- {tick: 100, stop: s5}"`

// keys are those of an entry: its tick, the size of a sensor's fault, and the actions.
var keys = []string{
	"tick", "by", string(Stop), string(Kill), string(Start), string(Cut), string(Mend), string(Mute), string(Unmute), string(Loss),
	string(Stick), string(Offset), string(Drift), string(Noisy), string(Repair),
}

// Schedule is faults in the order of their ticks, and then of their file.
type Schedule []Entry

// Entry is a fault that happens just before a tick.
type Entry struct {
	Fault
	Tick int64
	Line int
}

// From returns the part of the schedule from a tick on.
func (s Schedule) From(tick int64) Schedule {
	first, _ := slices.BinarySearchFunc(s, tick, func(e Entry, tick int64) int { return cmp.Compare(e.Tick, tick) })
	return s[first:]
}

// At returns the faults of one tick.
func (s Schedule) At(tick int64) (faults []Fault) {
	for _, e := range s.From(tick) {
		if e.Tick != tick {
			break
		}
		faults = append(faults, e.Fault)
	}
	return faults
}

// Load reads a schedule for a network. Whatever is wrong comes back as a [*scenario.Error].
func Load(path string, net estimator.Network) (Schedule, error) {
	schedule, err := read(path)
	if err == nil {
		err = schedule.check(net)
	}
	if err != nil {
		err.File = path
		return nil, (*scenario.Error)(err)
	}
	return schedule, nil
}

func (s Schedule) check(net estimator.Network) *yamldoc.Error {
	var state State
	for _, e := range s {
		if err := cmp.Or(e.Check(net), state.CheckChanges(e.Fault)); err != nil {
			return &yamldoc.Error{Line: e.Line, Cause: "at tick " + strconv.FormatInt(e.Tick, 10) + ", " + err.Error()}
		}
		state = state.After(e.Fault)
	}
	return nil
}

func read(path string) (schedule Schedule, _ *yamldoc.Error) {
	root, err := yamldoc.Read(path, outline)
	if err != nil {
		return nil, err
	}
	items, isList := yamldoc.Items(root)
	if !isList {
		return nil, yamldoc.Fault(root, outline, "a fault schedule must be a list")
	}
	for _, item := range items {
		entries, err := readItem(item)
		if err != nil {
			return nil, err
		}
		schedule = append(schedule, entries...)
	}
	slices.SortStableFunc(schedule, func(a, b Entry) int { return cmp.Compare(a.Tick, b.Tick) })
	return schedule, nil
}

func readItem(item *yaml.Node) (entries []Entry, _ *yamldoc.Error) {
	values, err := yamldoc.Fields(item, "a fault", keys...)
	if err != nil {
		return nil, err
	}
	if values[0] == nil {
		return nil, yamldoc.Fault(item, outline, "this fault has no tick")
	}
	tick, notNumber := number.Parse(yamldoc.Text(values[0]))
	if notNumber != nil || !(tick >= 0 && tick <= wire.MaxTick && tick == math.Trunc(tick)) {
		return nil, yamldoc.Fault(values[0], "write a whole number, counting from 1", "%.70q is not a tick", values[0].Value)
	}
	pairs, _ := yamldoc.Pairs(item) // Fields has checked them
	for _, pair := range pairs {
		if pair.Key == keys[0] || pair.Key == keys[1] {
			continue
		}
		faults, err := readAction(Action(pair.Key), pair.Value)
		if err != nil {
			return nil, err
		}
		for _, f := range faults {
			entries = append(entries, Entry{Fault: f, Tick: max(int64(tick), 1), Line: pair.Line})
		}
	}
	if len(entries) == 0 {
		return nil, yamldoc.Fault(item, "add one of "+strings.Join(keys[2:], ", "), "nothing happens at this tick")
	}
	return entries, readSize(item, values[1], entries)
}

// readSize gives "by" to those of an item's faults that have a size.
func readSize(item, by *yaml.Node, entries []Entry) *yamldoc.Error {
	var sized Action
	for i := range entries {
		e := &entries[i]
		meaning := sizes[e.Action]
		switch {
		case meaning == "":
			continue
		case by == nil:
			return yamldoc.Fault(item, `add "by", `+meaning, "%s needs a size", e.Action)
		case sized != "" && sized != e.Action:
			return yamldoc.Fault(item, "give each a line of its own", `%s and %s cannot share one "by"`, sized, e.Action)
		}
		size, err := number.Parse(yamldoc.Text(by))
		if err != nil {
			return yamldoc.Fault(by, "write "+meaning, "%.70q is not a number", by.Value)
		}
		e.By, sized = size, e.Action
	}
	if by != nil && sized == "" {
		return yamldoc.Fault(by, "take it out", `"by" goes only with offset, drift and noisy`)
	}
	return nil
}

// readAction takes a probability, a node or a list of them, or a link or a list of them.
func readAction(action Action, value *yaml.Node) (faults []Fault, _ *yamldoc.Error) {
	if action == Loss {
		p := probability(value.Value)
		if math.IsNaN(p) {
			return nil, yamldoc.Fault(value, "write one from 0 to 1, such as 0.2", "the loss %.70q is not a probability", value.Value)
		}
		return []Fault{{Action: Loss, Loss: p}}, nil
	}
	ofLinks := action == Cut || action == Mend
	targets, isList := yamldoc.Items(value)
	if !isList || len(targets) == 0 || ofLinks && targets[0].Kind == yaml.ScalarNode {
		targets = []*yaml.Node{value}
	}
	for _, target := range targets {
		ends, isList := yamldoc.Items(target)
		switch {
		case !ofLinks && yamldoc.Text(target) != "":
			faults = append(faults, Fault{Action: action, Node: yamldoc.Text(target)})
		case !ofLinks:
			return nil, yamldoc.Fault(value, "write "+string(action)+": a, or [a, b] for several", "%s needs a node's id", action)
		case isList && len(ends) == 2:
			faults = append(faults, Fault{Action: action, Node: yamldoc.Text(ends[0]), Other: yamldoc.Text(ends[1])})
		default:
			return nil, yamldoc.Fault(value, "write "+string(action)+": [a, b], or [[a, b], [b, c]] for several", "%s needs the two ends of a link", action)
		}
	}
	return faults, nil
}

// probability takes a number or a percentage, and is NaN for anything else.
func probability(text string) float64 {
	digits, isPercent := strings.CutSuffix(strings.TrimSpace(text), "%")
	v, err := number.Parse(strings.TrimSpace(digits))
	switch {
	case err != nil:
		return math.NaN()
	case isPercent:
		return v / 100
	}
	return v
}
