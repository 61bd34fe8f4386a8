package fit

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Heading is the name and the opening comment of a scenario file.
type Heading struct {
	Name     string
	Log      string   // where the readings came from, if that is known
	Commands []string // that smooth and replay the log
}

// demoPeriod stands in for a step that is unknown, or too slow to watch.
const demoPeriod = 100 * time.Millisecond

// writer writes a model as YAML, in the readings' own units.
type writer struct {
	bytes.Buffer
	*Result
	digits int // for A and C, whose rounding errors grow with the size of the state
}

// noiseDigits is the precision of variances.
const noiseDigits = 6

// Scenario returns the text of a commented scenario file.
func (r *Result) Scenario(h Heading) []byte {
	w := &writer{Result: r}
	largest := 1.0
	for _, s := range r.series {
		values := present(s.values)
		largest = max(largest, slices.Max(values), -slices.Min(values))
	}
	w.digits = noiseDigits + int(math.Log10(largest))
	w.heading(h)
	w.dynamics()
	w.sensors()
	w.outputs()
	w.network()
	return w.Bytes()
}

func (w *writer) line(format string, args ...any) { fmt.Fprintf(w, format+"\n", args...) }

func (w *writer) heading(h Heading) {
	w.line("# Fitted by kalmesh fit to %s: %s, %d ticks.", cmp.Or(printable(h.Log), "a log"), spelling.Count(len(w.IDs), "sensor"), w.Ticks)
	w.line("# Model: %s.", w.model.description())
	w.line("# One tick ahead on held-out rows, its RMS error was %.4g,", w.Chosen.RMS)
	w.line("# against %.4g for repeating the last reading. To smooth the log, or replay it:\n#", w.Repeating.RMS)
	for _, command := range h.Commands {
		w.line("#   %s", printable(command))
	}
	w.line("\nname: %s", quoted(h.Name))
	switch {
	case w.Step <= 0:
		w.line("period: %v  # for live devices, set the time between their readings", demoPeriod)
	case w.Step > time.Second || w.Step < time.Millisecond:
		w.line("period: %v  # for live devices, set the log's own step: %v", demoPeriod, w.Step)
	default:
		w.line("period: %v  # the log's step", w.Step)
	}
}

// stateUnits returns the factor that converts each standardised state to the file's units.
func (w *writer) stateUnits() []float64 {
	units := slices.Repeat([]float64{1}, w.model.size())
	for i := range units {
		if !w.model.Family.shared() {
			units[i] = w.series[i].scale
		}
	}
	return units
}

func (w *writer) stateNames() []string {
	m := w.model
	names := make([]string, m.size())
	for i := range names {
		switch {
		case !m.Family.shared():
			names[i] = quoted(w.series[i].stateName(i))
		case i < m.observedStates():
			names[i] = fmt.Sprintf("f%d", i+1)
		case i < m.States:
			names[i] = names[i-m.observedStates()] + "_rate"
		default:
			names[i] = fmt.Sprintf("bias%d", i+1-m.States)
		}
	}
	return names
}

func (w *writer) dynamics() {
	m, units := w.model, w.stateUnits()
	w.line("\nmodel:")
	w.line("  # %s", map[Family]string{
		Walk:       "Each state is what one sensor would read without noise.",
		VAR:        "Each state is what one sensor would read without noise, minus its offset.",
		Factors:    "The states are shared factors. A sensor would read C x + offset without noise.",
		trends:     "The states are shared factors and their rates. A sensor would read C x + offset without noise.",
		bareTrends: "The states are shared factors and their rates. A sensor would read C x without noise.",
	}[m.Family])
	if m.Biases > 0 {
		w.line("  # The biases take up the error in C, which shows once the factors leave the log's range.")
	}
	w.line("  states: [%s]", strings.Join(w.stateNames(), ", "))
	var a, q mat.Dense
	a.Apply(func(i, j int, v float64) float64 { return v * units[i] / units[j] }, m.a)
	// The margin keeps Q definite when it is rounded.
	q.Apply(func(i, j int, v float64) float64 { return v * (units[i] * units[j]) }, ridged(m.q, 1e-5*float64(m.size()), 0))
	linalg.Symmetrize(&q)
	w.matrix("A", "how the state carries over to the next tick", &a, w.digits)
	w.matrix("Q", "the covariance of what is new in each tick", &q, noiseDigits)
	x0, p0 := make([]string, m.size()), make([]float64, m.size())
	for i, unit := range units {
		mean := w.prior.mean[i] * unit
		if m.Family == Walk {
			mean += w.series[i].mean
		}
		p0[i] = w.prior.variance[i] * unit * unit
		x0[i] = level(mean, math.Sqrt(p0[i]))
	}
	w.line("  x0: [%s]  # the states' means over the log", strings.Join(x0, ", "))
	w.line("  P0: %s  # wide enough for all of the log", numbers(p0, 3))
}

func (w *writer) matrix(name, meaning string, m *mat.Dense, digits int) {
	w.line("  %s:  # %s", name, meaning)
	for i := range w.model.size() {
		w.line("    - %s", numbers(m.RawRowView(i), digits))
	}
}

// loadings give what a sensor would read without noise, as c x + offset.
func (w *writer) loadings(sensor int) (c []float64, offset float64) {
	m, s, c := w.model, w.series[sensor], w.stateUnits()
	for j, unit := range c {
		c[j] = m.c.At(sensor, j) * s.scale / unit
	}
	if !m.Family.hasOffsets() {
		return c, 0
	}
	return c, s.mean + m.offset[sensor]*s.scale
}

// reading returns the YAML fields for a sensor's loadings.
func (w *writer) reading(sensor int) string {
	c, offset := w.loadings(sensor)
	if !w.model.Family.hasOffsets() {
		return "C: " + numbers(c, w.digits)
	}
	return fmt.Sprintf("C: %s, offset: %s", numbers(c, w.digits), level(offset, w.series[sensor].scale))
}

func (w *writer) sensors() {
	w.line("\nsensors:  # each reads C x, plus any offset, plus noise of variance R")
	for i, s := range w.series {
		fields := fmt.Sprintf("id: %s, %s, R: %s", quoted(s.id), w.reading(i), number(w.model.r[i]*s.scale*s.scale, 4))
		if s.turn > 0 {
			fields += ", angle: " + s.angleUnit()
		}
		if w.positions != nil {
			fields += ", position: " + numbers(w.positions[i], -1)
		}
		w.line("  - {%s}", fields)
	}
}

func (w *writer) outputs() {
	w.line("\noutputs:  # what each sensor would read without noise")
	for i, s := range w.series {
		value := w.reading(i)
		if s.turn > 0 {
			value = w.direction(i)
		}
		fields := fmt.Sprintf("name: %s, %s", quoted(s.id), value)
		if s.unit != "" {
			fields += ", unit: " + quoted(s.unit)
		}
		w.line("  - {%s}", fields)
	}
}

func (w *writer) network() {
	switch {
	case len(w.IDs) == 1:
	case w.positions != nil:
		w.line("\nlinks:  # between near neighbours")
	default:
		w.line("\nlinks:  # between sensors that move alike, with shortcuts; change them to suit your network")
	}
	for _, link := range w.graph.links() {
		w.line("  - [%s, %s]", quoted(w.IDs[link[0]]), quoted(w.IDs[link[1]]))
	}
	w.line("\nestimator:")
	w.line("  gate: %v  # a reading this many standard deviations out is an outlier", w.Gate)
}

func number(v float64, digits int) string { return strconv.FormatFloat(v, 'g', digits, 64) }

func numbers(values []float64, digits int) string {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = number(v, digits)
	}
	return "[" + strings.Join(texts, ", ") + "]"
}

// level writes v with enough digits to resolve a thousandth of the given noise.
func level(v, noise float64) string {
	return number(v, 4+int(math.Ceil(math.Log10(max(1, math.Abs(v)/noise)))))
}

var (
	plainWord = regexp.MustCompile(`^[A-Za-z][\w-]*$`)
	yamlWord  = regexp.MustCompile(`(?i)^(true|false|null|yes|no|on|off|y|n|nan|inf)$`)
)

// quoted protects an id that YAML would take for something other than text.
func quoted(id string) string {
	if plainWord.MatchString(id) && !yamlWord.MatchString(id) {
		return id
	}
	return strconv.Quote(id)
}

// printable keeps a file's name from breaking out of a comment.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !strconv.IsPrint(r) {
			return '?'
		}
		return r
	}, text)
}
