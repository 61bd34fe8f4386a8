package messagelog

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/internal/codec/topic"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Namer gives the columns for a sensor's row and for its noise, which is "" if it reports
// none. With no sensor it gives the column for an input.
type Namer func(sensor string, row int) (value, noise string)

// cell is a value under a column's name.
type cell struct{ column, text string }

// picker finds a scenario's readings in messages, as its nodes would.
type picker struct {
	scenario *scenario.Scenario
	name     Namer
	router   *payload.Router
	implied  []string // the topics to try for a line that has none

	warnings   []string // the router's
	unusable   int      // messages that a source matches, but cannot read
	firstFault error

	cells  []cell // of the present message
	target string
	taken  float64 // its time, if a source names the field
}

func newPicker(sc *scenario.Scenario, name Namer) *picker {
	p := &picker{scenario: sc, name: name}
	if sc == nil {
		return p
	}
	p.router = payload.NewRouter(sc, wire.All, p.takeReading)
	p.router.Log = slog.New(collector{Handler: slog.DiscardHandler, lines: &p.warnings})
	p.router.FollowInputs(p.takeInput)
	sources := slices.Collect(maps.Values(sc.Sources))
	for _, input := range sc.Inputs {
		if input.Source != nil {
			sources = append(sources, *input.Source)
		}
	}
	for _, s := range sources {
		s.Topic = cmp.Or(s.Topic, topic.FromSubject(s.Subject))
		toldApartByTopic := func(other scenario.Source) bool {
			return cmp.Or(other.Topic, topic.FromSubject(other.Subject)) != s.Topic && slices.Equal(other.Fields, s.Fields) && slices.Equal(other.Where, s.Where)
		}
		if !slices.ContainsFunc(sources, toldApartByTopic) && !strings.ContainsAny(s.Topic, "{*") {
			p.implied = append(p.implied, s.Topic)
		}
	}
	slices.Sort(p.implied)
	p.implied = slices.Compact(p.implied)
	return p
}

// pick returns the cells that a message fills, and gives it the time that its source names.
func (p *picker) pick(m *message) []cell {
	p.cells, p.target, p.taken = p.cells[:0], "", 0
	topics, now := []string{m.topic}, time.Unix(0, 0)
	if m.topic == "" {
		topics = p.implied
	}
	if m.arrived {
		now = time.UnixMilli(int64(m.time.unix * 1e3))
	}
	for _, topic := range topics {
		if p.router == nil {
			break
		}
		if err := p.router.Route(now.UTC(), payload.Message{Topic: topic, Data: m.body}); err != nil && m.fields != nil {
			p.unusable, p.firstFault = p.unusable+1, cmp.Or(p.firstFault, err)
		}
	}
	if p.taken != 0 && math.Abs(p.taken-m.time.unix) > time.Microsecond.Seconds() {
		m.time = momentAt(p.taken)
	}
	if p.target != "" {
		p.cells = append(p.cells, cell{"target", p.target})
	}
	return p.cells
}

func (p *picker) takeReading(_ time.Time, id string, m *wire.Measurement) error {
	i := slices.IndexFunc(p.scenario.Network.Sensors, func(s estimator.Sensor) bool { return s.ID == id })
	if i < 0 || len(m.Y) == 0 {
		return nil
	}
	if rows := p.scenario.Network.Sensors[i].Rows(); len(m.Y) != rows {
		return fmt.Errorf("it has %d values, and the sensor reads %d", len(m.Y), rows)
	}
	p.target, p.taken = m.Target, cmp.Or(m.T, p.taken)
	for row, y := range m.Y {
		value, noise := p.name(id, row)
		if p.add(value, y); noise == "" || row >= len(m.Var) {
			continue
		}
		if p.scenario.Reported[id].SD {
			p.add(noise, math.Sqrt(m.Var[row]))
		} else {
			p.add(noise, m.Var[row])
		}
	}
	return nil
}

func (p *picker) takeInput(_ time.Time, m *wire.Input) error {
	p.taken = cmp.Or(m.T, p.taken)
	for i, u := range m.U[:min(len(m.U), p.scenario.Network.Inputs())] {
		column, _ := p.name("", i)
		p.add(column, u)
	}
	return nil
}

func (p *picker) add(column string, v float64) {
	if !math.IsNaN(v) {
		p.cells = append(p.cells, cell{column, strconv.FormatFloat(v, 'g', -1, 64)})
	}
}

// names reports a field that has the name of a sensor or an input without a source.
func (p *picker) names(field string) bool {
	sc := p.scenario
	if sc == nil {
		return false
	}
	_, sourced := sc.Sources[field]
	return !sourced && slices.ContainsFunc(sc.Network.Sensors, func(s estimator.Sensor) bool { return s.ID == field }) ||
		slices.ContainsFunc(sc.Inputs, func(u scenario.Input) bool { return u.Source == nil && u.Name == field })
}

// collector keeps what is logged as plain lines.
type collector struct {
	slog.Handler
	lines *[]string
}

func (collector) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

func (c collector) Handle(_ context.Context, r slog.Record) error {
	line := r.Message
	r.Attrs(func(a slog.Attr) bool {
		line += ": " + a.Value.String()
		return true
	})
	*c.lines = append(*c.lines, line)
	return nil
}
