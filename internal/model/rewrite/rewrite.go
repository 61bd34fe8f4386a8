// Package rewrite puts learned noise into the text of a scenario file, and keeps the
// user's comments, layout and other spellings.
package rewrite

import (
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/internal/files/yamledit"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Noise is what has been learned about a scenario.
type Noise struct {
	Q       []float64 // the factor by which to multiply each part of the model's UnknownQ
	Sensors [][]Row   // for each of the scenario's sensors, in order
}

// Row is the error of one row of a sensor.
type Row struct {
	R      float64 // the variance of its white noise; correlations with other rows stay as they are
	Slow   estimator.SlowError
	Offset float64 // as in estimator.Sensor, so it includes any constant term of a linear h
}

// Guess returns the noise that the scenario states, for the caller to change.
func Guess(sc *scenario.Scenario) Noise {
	noise := Noise{Q: slices.Repeat([]float64{1}, len(sc.Network.UnknownQ))}
	for _, s := range sc.Network.Sensors {
		rows := make([]Row, s.Rows())
		for i := range rows {
			rows[i] = Row{R: s.R.At(i, i), Offset: s.Offset[i]}
			if s.Slow != nil {
				rows[i].Slow = s.Slow[i]
			}
		}
		noise.Sensors = append(noise.Sensors, rows)
	}
	return noise
}

// WithNoise returns the file from which sc was read, with numbers for all that was
// unknown or has changed, and without learn: true. It reads its result back, and returns
// an error rather than a file that means anything else.
func WithNoise(file []byte, sc *scenario.Scenario, noise Noise) ([]byte, error) {
	guess := Guess(sc)
	if len(noise.Q) != len(guess.Q) || !slices.EqualFunc(noise.Sensors, guess.Sensors, func(a, b []Row) bool { return len(a) == len(b) }) {
		return nil, fmt.Errorf("the learned noise does not have the shape of %s", sc.Source)
	}
	w := writer{sc: sc, guess: guess, noise: noise}
	// A parsed offset includes the constant term of a linear h, which must not be written into
	// the offset again. A first pass writes every offset as 0, to find those terms.
	_, bare, err := w.write(file)
	if err != nil {
		return nil, err
	}
	w.constantTerms = Guess(bare).Sensors
	text, result, err := w.write(file)
	if err != nil {
		return nil, err
	}
	if difference := w.difference(result); difference != "" {
		return nil, fmt.Errorf("cannot write the learned noise into %s: %s would not read back", sc.Source, difference)
	}
	return text, nil
}

type writer struct {
	sc            *scenario.Scenario
	guess, noise  Noise
	constantTerms [][]Row // in the field Offset; while it is nil, every offset is written as 0
}

// write returns the changed file, and the scenario in it.
func (w writer) write(file []byte) ([]byte, *scenario.Scenario, error) {
	doc, err := yamledit.Parse(file)
	if err != nil {
		return nil, nil, err
	}
	model := yamledit.Get(doc.Root, "model")
	entries, _ := yamldoc.Items(yamledit.Get(doc.Root, "sensors"))
	if model == nil || len(entries) != len(w.noise.Sensors) {
		return nil, nil, fmt.Errorf("%s has changed since it was read", w.sc.Source)
	}
	if q := w.processNoise(yamledit.Get(model, "Q")); q.Changes() {
		doc.Set(model, "Q", q)
	}
	joint := yamledit.Get(model, "R")
	if joint != nil {
		if r := w.jointNoise(joint); r.Changes() {
			doc.Set(model, "R", r)
		}
	}
	w.writeSensors(doc, entries, joint != nil)
	stopLearning(doc)
	text := doc.Bytes()
	result, err := scenario.Parse(text, w.sc.Source)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot write the learned noise: %w", err)
	}
	return text, result, nil
}

func (w writer) writeSensors(doc *yamledit.Document, entries []*yaml.Node, hasJointR bool) {
	for _, key := range []string{"R", "offset", "bias", "gain", "wander"} {
		values := make([]yamledit.Value, len(entries))
		for i, entry := range entries {
			old := yamledit.Get(entry, key)
			if len(w.noise.Sensors[i]) == 0 || key == "R" && hasJointR && old == nil {
				continue
			}
			if values[i] = w.sensorValue(i, key, old); values[i].Changes() {
				doc.Set(entry, key, values[i])
			}
		}
		// A sensor that merges another's keys must not take that one's new value.
		for i, entry := range entries {
			if doc.Inherits(entry, key) {
				doc.Set(entry, key, values[i])
			}
		}
	}
}

func stopLearning(doc *yamledit.Document) {
	options := yamledit.Get(doc.Root, "estimator")
	switch {
	case yamledit.Get(options, "learn") == nil || doc.Remove(options, "learn"):
	case len(options.Content) == 2 && yamldoc.Text(options.Content[0]) == "learn" && doc.Remove(doc.Root, "estimator"):
	default:
		doc.Set(options, "learn", yamledit.Value{Text: "false"})
	}
}

// learnedQ returns the learned Q before any discretisation, and tells which of its entries
// were unknown.
func (w writer) learnedQ() (q *mat.Dense, unknown func(i, j int) bool) {
	stated, _, _ := w.sc.Stated()
	q = mat.DenseCopyOf(stated.Q)
	for block, part := range stated.UnknownQ {
		q.Apply(func(i, j int, x float64) float64 {
			if part.At(i, j) != 0 {
				return x * w.noise.Q[block]
			}
			return x
		}, q)
	}
	return q, func(i, j int) bool {
		return slices.ContainsFunc(stated.UnknownQ, func(part *mat.Dense) bool { return part.At(i, j) != 0 })
	}
}

// difference names the first part of a written scenario that differs from the learned noise,
// or returns "".
func (w writer) difference(result *scenario.Scenario) string {
	if result.Network.Learns() {
		return "all that was unknown"
	}
	q, _ := w.learnedQ()
	if stated, _, _ := result.Stated(); !slices.EqualFunc(stated.Q.RawMatrix().Data, q.RawMatrix().Data, sameDigits) {
		return "Q"
	}
	for i, rows := range Guess(result).Sensors {
		if !slices.EqualFunc(rows, w.noise.Sensors[i], sameRow) {
			return "sensor " + result.Network.Sensors[i].ID
		}
	}
	return ""
}
