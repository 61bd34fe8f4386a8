package rewrite

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func toCalibrate(t *testing.T, text, path string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse([]byte(text), path)
	if err == nil {
		sc, err = sc.AsFirstGuesses()
	}
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

// learnFirst multiplies Q's parts by 2, 3, …, and gives the first row of all new errors.
func learnFirst(sc *scenario.Scenario) Noise {
	noise := Guess(sc)
	for i := range noise.Q {
		noise.Q[i] = float64(i + 2)
	}
	noise.Sensors[0][0] = Row{R: 0.25, Slow: estimator.SlowError{Bias: 0.5, Wander: 0.123456, WanderTicks: 20}, Offset: 7}
	return noise
}

// Each file has the text before and after, with a line of dashes between them.
func TestTheLayoutStays(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txt")
	if len(paths) == 0 {
		t.Fatal("there are no files")
	}
	for _, path := range paths {
		data, _ := os.ReadFile(path)
		for _, lineEnd := range []string{"\n", "\r\n"} {
			before, want, _ := strings.Cut(strings.ReplaceAll(string(data), "\n", lineEnd), "-----"+lineEnd)
			sc := toCalibrate(t, before, path)
			got, err := WithNoise([]byte(before), sc, learnFirst(sc))
			if err != nil || string(got) != want {
				t.Fatalf("%s: %v; got\n%s", path, err, got)
			}
			if json.Valid([]byte(before)) != json.Valid(got) {
				t.Errorf("%s is no longer JSON", path)
			}
		}
	}
}

// learnAtRandom changes all that is unknown, and some offsets.
func learnAtRandom(sc *scenario.Scenario, random *rand.Rand) Noise {
	noise, size := Guess(sc), func() float64 { return math.Exp(4 * random.NormFloat64()) }
	for i := range noise.Q {
		noise.Q[i] = size()
	}
	for s, sensor := range sc.Network.Sensors {
		for i, unknown := range sensor.Unknown {
			row := &noise.Sensors[s][i]
			if unknown.R {
				row.R = size()
			}
			if unknown.Bias {
				row.Slow.Bias, row.Offset = size()*float64(random.IntN(2)), row.Offset+size()*float64(random.IntN(3)-1)
			}
			if unknown.Gain {
				row.Slow.Gain = size() * float64(random.IntN(2))
			}
			if unknown.Wander {
				row.Slow.Wander, row.Slow.WanderTicks = size()*float64(random.IntN(2)), 1+size()
			}
		}
	}
	return noise
}

var comment = regexp.MustCompile(`#.*`)

func TestWhatIsWrittenReadsBack(t *testing.T) {
	layouts, _ := filepath.Glob("testdata/*.txt")
	examples, _ := filepath.Glob("../../../pkg/scenario/examples/*.yaml")
	released, _ := filepath.Glob("../../../test/release/testdata/*/fitted.yaml")
	random := rand.New(rand.NewPCG(1, 2))
	for _, path := range slices.Concat(layouts, examples, released) {
		data, _ := os.ReadFile(path)
		text, _, _ := strings.Cut(string(data), "-----\n")
		for range 3 { // each time from what was written last
			sc := toCalibrate(t, text, path)
			noise := learnAtRandom(sc, random)
			written, err := WithNoise([]byte(text), sc, noise)
			if err != nil {
				t.Fatalf("%v, from\n%s", err, text)
			}
			got, err := scenario.Parse(written, path)
			if err != nil || got.Learn || len(got.Auto) > 0 {
				t.Fatalf("%v, in\n%s", err, written)
			}
			wantNoise(t, path, sc, got, noise)
			for _, line := range comment.FindAllString(text, -1) {
				if strings.Count(string(written), line) != strings.Count(text, line) {
					t.Errorf("%s has lost or repeated %q:\n%s", path, line, written)
				}
			}
			text = string(written)
		}
	}
}

// wantNoise judges Q as the filter has it, after it is discretised.
func wantNoise(t *testing.T, path string, before, after *scenario.Scenario, noise Noise) {
	t.Helper()
	was, is := before.Network, after.Network
	q := mat.DenseCopyOf(was.Q)
	for block, part := range was.UnknownQ {
		q.Apply(func(i, j int, x float64) float64 { return x + (noise.Q[block]-1)*part.At(i, j) }, q)
	}
	for i := range was.States() {
		for j := range was.States() {
			if math.Abs(is.Q.At(i, j)-q.At(i, j)) > 1e-3*math.Sqrt(q.At(i, i)*q.At(j, j))+1e-14 {
				t.Errorf("%s: Q has %v at %d, %d, want %v", path, is.Q.At(i, j), i, j, q.At(i, j))
			}
		}
	}
	if !mat.Equal(is.A, was.A) || !mat.Equal(is.P0, was.P0) || after.Options != before.Options {
		t.Errorf("%s: more than the noise has changed", path)
	}
	for s, rows := range Guess(after).Sensors {
		if !slices.EqualFunc(rows, noise.Sensors[s], sameRow) {
			t.Errorf("%s: sensor %d has %v, want %v", path, s+1, rows, noise.Sensors[s])
		}
	}
}

func TestNoiseThatNoFileCanHoldIsRefused(t *testing.T) {
	const text = "model: {A: 1, Q: auto}\nsensors: [{id: a, C: 1, R: auto}]"
	sc := toCalibrate(t, text, "a.yaml")
	for want, spoil := range map[string]func(*Noise){
		"not a finite number": func(n *Noise) { n.Q[0] = math.NaN() },
		"negative variance":   func(n *Noise) { n.Sensors[0][0].R = -1 },
		"positive number":     func(n *Noise) { n.Sensors[0][0].Slow.Wander = 1 },
		"the shape":           func(n *Noise) { n.Sensors = nil },
	} {
		noise := Guess(sc)
		spoil(&noise)
		if _, err := WithNoise([]byte(text), sc, noise); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
