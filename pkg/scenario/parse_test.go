package scenario

import (
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// cart is the file that most tests vary.
const cart = `name: cart
period: 100ms
model:
  states: [x, vé]
  A: [[1, 0.1], [0, 1]]
  Q: 0.01
sensors:
  - {id: s1, C: [1, 0], R: 4}
  - {id: s2, C: [1, -1], R: 4}
links:
  - [s1, s2]
`

const (
	cartA     = "[[1, 0.1], [0, 1]]"
	cartLinks = "links:\n  - [s1, s2]"
)

func vary(t testing.TB, old, replacement string) string {
	t.Helper()
	if !strings.Contains(cart, old) {
		t.Fatalf("the cart has no %q", old)
	}
	return strings.Replace(cart, old, replacement, 1)
}

func mustParse(t testing.TB, text string) *Scenario {
	t.Helper()
	s, err := Parse([]byte(text), "cart.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func dense(rows int, data ...float64) *mat.Dense { return mat.NewDense(rows, len(data)/rows, data) }

func TestEveryKey(t *testing.T) {
	got := mustParse(t, `
name: all
period: 20ms
model: {states: [y, n], A: [[1, 0.1], [0, 1]], B: [0, 0.1], Q: [1, 2], x0: 3, P0: [[2, 1], [1, 2]]}
sensors:
  - {id: 007, C: [1, 0], R: 4, position: [0, 1]}
  - {id: no, C: [[1, 0], [0, 1]], R: [4, 1], offset: [0.5, 0]}
  - {id: 1}
links: [[1, no, 0.5], [007, no], [no, 007]]
estimator: {tuning: paper, form: reduced, sync: filtered, rounds: 64, zeta: 0.5, gate: 4, loss: 0.1}
plant: {feedback: [[1, 2]]}`)
	equal(t, got, &Scenario{
		Name: "all", Source: "cart.yaml", Period: 20 * time.Millisecond, States: []string{"y", "n"},
		Network: estimator.Network{
			Model: estimator.Model{
				A: dense(2, 1, 0.1, 0, 1), B: dense(2, 0, 0.1), Q: dense(2, 1, 0, 0, 2),
				X0: []float64{3, 3}, P0: dense(2, 2, 1, 1, 2),
			},
			Sensors: []estimator.Sensor{
				{ID: "007", C: dense(1, 1, 0), R: dense(1, 4), Offset: []float64{0}},
				{ID: "no", C: dense(2, 1, 0, 0, 1), R: dense(2, 4, 0, 0, 1), Offset: []float64{0.5, 0}},
				{ID: "1"},
			},
			Links: []estimator.Link{{From: 2, To: 1, Weight: 0.5}, {From: 0, To: 1, Weight: 1}},
		},
		Positions: [][]float64{{0, 1}, nil, nil},
		Step:      20 * time.Millisecond, written: got.written,
		Clock:   ClockAuto,
		Options: estimator.Options{Method: estimator.MethodAuto, Tuning: "paper", Form: "reduced", Sync: "filtered", Rounds: 64, Zeta: 0.5, Loss: 0.1},
		Gate:    4, Feedback: dense(1, 1, 2),
	})
}

func TestDefaultsWithNoSensors(t *testing.T) {
	got, err := Parse([]byte("model: {A: 0.9, Q: 0}"), "dir/my room (2).yaml")
	equal(t, err, nil)
	equal(t, got, &Scenario{
		Name: "my-room-2", Source: "dir/my room (2).yaml", Period: 100 * time.Millisecond, States: []string{"x1"},
		Network: estimator.Network{Model: estimator.Model{A: dense(1, 0.9), Q: dense(1, 0), X0: []float64{0}, P0: dense(1, 1)}},
		written: got.written,
		Clock:   ClockAuto,
		Options: estimator.Options{Method: estimator.MethodAuto, Tuning: "best", Form: "auto", Sync: "auto", Rounds: 1},
	})
}

func spellings(t testing.TB) map[string]string {
	encode := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(cart)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	return map[string]string{
		"byte-order mark":     "\ufeff" + cart,
		"UTF-16LE":            encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":            encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"Windows-1252":        encode(charmap.Windows1252),
		"CRLF":                strings.ReplaceAll(cart, "\n", "\r\n"),
		"CR":                  strings.ReplaceAll(cart, "\n", "\r"),
		"non-breaking spaces": strings.ReplaceAll(cart, " ", "\u00a0"),
		"document markers":    "---\n" + cart + "---\n",
		"idle tabs":           vary(t, "model:", "\t\n\t# note\nmodel:\t"),
		"exponent":            vary(t, "0.01", "1e-2"),
		"quoted number":       vary(t, "0.01", `"+.01"`),
		"padded number":       vary(t, "R: 4", "R: 04"),
		"Unicode minus":       vary(t, "-1", "−1"),
		"MATLAB":              vary(t, cartA, `"[1 0.1; 0 1]"`),
		"MATLAB with commas":  vary(t, cartA, `"[1,0.1;0,1];"`),
		"MATLAB unquoted":     vary(t, cartA, `[1 0.1; 0 1]`),
		"unquoted commas":     vary(t, cartA, `[1, 0.1; 0, 1]`),
		"curly quotes":        vary(t, cartA, `“[1 0.1; 0 1]”`),
		"numpy":               vary(t, cartA, `"[[1.  0.1] [0.  1. ]]"`),
		"rows with spaces":    vary(t, cartA, `[[1 0.1], [0 1]]`),
		"row per line":        vary(t, cartA, "|\n    1 0.1\n    0 1"),
		"row per item":        vary(t, cartA, "\n    - 1 0.1\n    - 0 1"),
		"diagonal":            vary(t, "0.01", `"[0.01; 0.01]"`),
		"spaced unit":         vary(t, "100ms", "0.1 s"),
		"empty sections":      cart + "estimator:\nplant:\n",
		"capital choice":      cart + "estimator: {tuning: Best}",
		"shorthand":           vary(t, cartLinks, "links: ring"),
		"merge keys": "x-a: &a {R: 4, C: [9, 9]}\nx-b: &b {R: 5}\n" +
			vary(t, "{id: s1, C: [1, 0], R: 4}", "{<<: [*a, *b], id: s1, C: [1, 0]}"),
		"JSON with tabs": "{\n\t\"period\":\"100ms\",\"model\": {\"states\":[\"x\",\"v\\u00e9\"],\"A\":[[1,0.1],[0,1]],\"Q\":1E-2},\n\t" +
			`"sensors":[{"id":"s1","C":[1,0],"R":4},{"id":"s2","C":[1,-1],"R":4}],"links":[["s1","s2"]]}`,
	}
}

func TestSpellingsAgree(t *testing.T) {
	want := mustParse(t, cart)
	equal(t, want.Network.A, dense(2, 1, 0.1, 0, 1))
	for name, text := range spellings(t) {
		t.Run(name, func(t *testing.T) { equal(t, mustParse(t, text), want) })
	}
}

func TestLeadingZeroIsNotOctal(t *testing.T) {
	equal(t, mustParse(t, vary(t, "0.01", "010")).Network.Q.At(0, 0), 10)
}

func TestPeriods(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "0s": 0, "1m30s": 90 * time.Second, "1e-3s": time.Millisecond, "1d": 24 * time.Hour, "5 min": 5 * time.Minute,
	} {
		equal(t, mustParse(t, vary(t, "100ms", text)).Period, want)
	}
}

func TestLinkShorthands(t *testing.T) {
	const line = `model: {A: 1, Q: 1}
sensors: [{id: a, C: 1, R: 1, position: 0.1}, {id: b, position: 0.4}, {id: c, position: 0.7}, {id: d, position: 0.2}]
links: `
	for shorthand, want := range map[string][][2]int{
		"path":          {{0, 1}, {1, 2}, {2, 3}},
		"ring":          {{0, 1}, {1, 2}, {2, 3}, {3, 0}},
		"full":          {{0, 1}, {0, 2}, {0, 3}, {1, 2}, {1, 3}, {2, 3}},
		"{radius: 0.3}": {{0, 1}, {0, 3}, {1, 2}, {1, 3}}, // 0.4 − 0.1 rounds above 0.3
	} {
		var links []estimator.Link
		for _, pair := range want {
			links = append(links, estimator.Link{From: pair[0], To: pair[1], Weight: 1})
		}
		equal(t, mustParse(t, line+shorthand).Network.Links, links)
	}
}

func TestJointNoise(t *testing.T) {
	const sensors = "\nlinks: path\nsensors: [{id: a, C: [[1], [2]]}, {id: relay}, {id: b, C: 1, R: 5}]"
	net := mustParse(t, `model: {A: 1, Q: 1, R: "[3 1 0; 1 4 2; 0 2 5]"}`+sensors).Network
	equal(t, net.R, dense(3, 3, 1, 0, 1, 4, 2, 0, 2, 5))
	equal(t, []*mat.Dense{net.Sensors[0].R, net.Sensors[1].R, net.Sensors[2].R}, []*mat.Dense{dense(2, 3, 1, 1, 4), nil, dense(1, 5)})

	net = mustParse(t, `model: {A: 1, Q: 1, R: [3, 4, 5]}`+sensors).Network
	equal(t, net.R, nil)
	equal(t, net.Sensors[0].R, dense(2, 3, 0, 0, 4))
}

func TestContinuousDoubleIntegrator(t *testing.T) {
	const model = "model: {continuous: true, A: [[0, 1], [0, 0]], B: [0, 1], Q: [0, 1]"
	for text, h := range map[string]float64{
		"period: 2s\n" + model + "}":         2,
		"period: 0\n" + model + ", dt: 0.5}": 0.5,
		model + ", dt: 250ms}":               0.25,
	} {
		m := mustParse(t, text).Network.Model
		if !mat.EqualApprox(m.A, dense(2, 1, h, 0, 1), 1e-13) || !mat.EqualApprox(m.B, dense(2, h*h/2, h), 1e-13) ||
			!mat.EqualApprox(m.Q, dense(2, h*h*h/3, h*h/2, h*h/2, h), 1e-13) {
			t.Errorf("dt = %g: A = %v, B = %v, Q = %v", h, m.A, m.B, m.Q)
		}
	}
}

func TestCovarianceRoundingIsRemovedAtAnyScale(t *testing.T) {
	// (1000, 1e-6/3) times its transpose, rounded so that it is slightly negative.
	q := mustParse(t, vary(t, "0.01", "[[1e6, 3.33334e-4], [3.333341e-4, 1.11111e-13]]")).Network.Q
	equal(t, q.At(0, 1), q.At(1, 0))
	if rho := q.At(0, 1) / math.Sqrt(q.At(0, 0)*q.At(1, 1)); math.Abs(rho-1) > 1e-14 {
		t.Errorf("correlation = %.17g, want 1", rho)
	}
	if math.Abs(q.At(0, 0)/1e6-1) > 1e-5 || math.Abs(q.At(1, 1)/1.11111e-13-1) > 1e-5 {
		t.Errorf("the variances moved: %v", q)
	}
}

func TestStableStatesNeedNoSensor(t *testing.T) {
	s := mustParse(t, "model: {A: [[1, 0], [0, 0.5]], Q: 1}\nsensors: [{id: a, C: [1, 0], R: 0}]")
	equal(t, s.Network.Rows(), 1)
}
