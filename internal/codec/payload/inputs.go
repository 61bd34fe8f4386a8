package payload

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// TakeInput is given a known input, with NaN for the parts that the message does not
// set. It is valid only during the call. The error says why it does not fit.
type TakeInput func(now time.Time, input *wire.Input) error

// inputSource is where one of the known inputs comes from.
type inputSource struct {
	scenario.Input
	address
	index     int
	zone      zone
	explained bool // it has given a value, or the log has said why not
}

// FollowInputs has the router pass on the known inputs too.
func (r *Router) FollowInputs(take TakeInput) {
	r.takeInput, r.inputs = take, addressOf(scenario.Source{Subject: wire.Subjects(r.scenario.Name).Input()})
	r.routeAt(r.inputs)
	for i, input := range r.scenario.Inputs {
		if input.Source != nil {
			source := &inputSource{Input: input, address: addressOf(*input.Source), index: i}
			route := r.routeAt(source.address)
			route.inputs = append(route.inputs, source)
		}
	}
}

// Input decodes a message on the input subject, in any form that a reading may have. The
// message may list all inputs, or only those without a source.
func (r *Router) Input(data []byte, m *wire.Input) error {
	s, err := &r.sample, r.read(data, "u")
	*m = wire.Input{K: s.K, U: append(m.U[:0], s.Values...), Run: s.Run, T: s.Time.In(time.Local)}
	sourced := 0
	for _, input := range r.scenario.Inputs {
		if input.Source != nil {
			sourced++
		}
	}
	if len(m.U) > 0 && len(m.U)+sourced == len(r.scenario.Inputs) {
		for i, input := range r.scenario.Inputs {
			if input.Source != nil {
				m.U = slices.Insert(m.U, i, math.NaN())
			}
		}
	}
	return err
}

// routeInputs passes on a message of the input subject.
func (r *Router) routeInputs(now time.Time, msg Message) error {
	if len(msg.Data) == 0 && msg.Topic != "" {
		return nil // as MQTT clears a retained message
	}
	if err := r.Input(msg.Data, &r.input); err != nil {
		return err
	}
	if msg.Retained && r.dropIncrements(&r.input) {
		return nil
	}
	if r.padding.observe(r.input.U, r.scenario.Inputs) {
		r.Log.Warn("two publishers seem to send the input, and each overwrites the other's part with 0",
			"subject", r.inputs.subject, "advice", "give each input a source of its own, or send null for the other's part")
	}
	return r.takeInput(now, &r.input)
}

// padding notices publishers that fill each other's parts of the input with zeros.
type padding struct {
	last    []float64
	streak  int // messages in a row that have set to 0 all that the one before had set
	noticed bool
}

// observe takes a message's values, and reports true when it is first sure of such padding. It
// ignores increments, to which a 0 adds nothing.
func (p *padding) observe(u []float64, inputs []scenario.Input) bool {
	const proven = 8
	erased, kept, set := false, false, false
	for j, v := range u[:min(len(u), len(p.last))] {
		if was, is := math.Abs(p.last[j]) > 0, math.Abs(v) > 0; j >= len(inputs) || !inputs[j].Sum {
			erased, kept, set = erased || was && v == 0, kept || was && is, set || is
		}
	}
	if p.streak++; !erased || kept || !set {
		p.streak = 0
	}
	p.last = append(p.last[:0], u...)
	first := p.streak == proven && !p.noticed
	p.noticed = p.noticed || first
	return first
}

// dropIncrements prepares a retained message for use. Its settings still apply however old it
// is, so its time is dropped. Its increments have been applied already. It reports whether no
// value is left.
func (r *Router) dropIncrements(m *wire.Input) (empty bool) {
	m.T = 0
	for i, input := range r.scenario.Inputs {
		if input.Sum && i < len(m.U) {
			m.U[i] = math.NaN()
		}
	}
	return !hasValue(m.U)
}

// routeInput passes on one input's part of a message on its source.
func (r *Router) routeInput(now time.Time, source *inputSource, msg Message, doc *Document) error {
	s, m := &r.sample, &r.input
	if !doc.Meets(source.Source.Where) {
		return nil
	}
	if err := r.readSource(source.Source, doc, "u"); err != nil || !hasValue(s.Values) {
		if err == nil && !source.explained && len(doc.data) > 0 {
			r.Log.Warn("a message on an input's source has no value", "input", source.Name, "cause", doc.whyEmpty(source.Source.Fields))
			source.explained = true
		}
		return err
	}
	if len(s.Values) != 1 {
		return fmt.Errorf("%s has %d values, and an input is one", sample.Quote(string(doc.data)), len(s.Values))
	}
	source.explained = true
	*m = wire.Input{K: s.K, U: m.U[:0], Run: s.Run, T: source.zone.unix(now, s.Time)}
	for range r.scenario.Inputs {
		m.U = append(m.U, math.NaN())
	}
	m.U[source.index] = s.Values[0]
	if msg.Retained && r.dropIncrements(m) {
		return nil
	}
	return r.takeInput(now, m)
}
