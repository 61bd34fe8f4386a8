package release

import (
	"encoding/json"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const (
	cart         = "testdata/cart.yaml"
	roomsLog     = "testdata/rooms.csv"
	estimatesLog = "testdata/61b96ef/ring4-estimates.csv"
)

// design is the part of kalmesh design that follows from the file alone.
type design struct {
	Name   string      `json:"name"`
	States []string    `json:"states"`
	K      [][]float64 `json:"K"`
	P      [][]float64 `json:"P"`
	Nodes  []struct {
		ID    string `json:"id"`
		Links int    `json:"links"`
	} `json:"nodes"`
}

// holdDesign checks that a scenario means what it meant to the release.
func holdDesign(t *testing.T, path, name string) {
	t.Helper()
	var got, want design
	natstest.Must(t, json.Unmarshal([]byte(output(t, "design", path, "--json")), &got))
	write := func() string {
		text, err := json.Marshal(got)
		natstest.Must(t, err)
		return string(text) + "\n"
	}
	natstest.Must(t, json.Unmarshal([]byte(storedOnce(t, name+".design.json", write)), &want))
	numbers := func(d design) []float64 { return slices.Concat(slices.Concat(d.K, d.P)...) }
	if got.Name != want.Name || !slices.Equal(got.States, want.States) || !reflect.DeepEqual(got.Nodes, want.Nodes) ||
		!slices.EqualFunc(numbers(got), numbers(want), agree) {
		t.Errorf("the design is\n%+v\nand the release's was\n%+v", got, want)
	}
}

func TestAScenarioWithEveryKeyOpens(t *testing.T) {
	holdDesign(t, cart, "cart")
	holdDesign(t, house, "house")
}

func TestAFittedScenarioOpensAndReplaysItsLog(t *testing.T) {
	for _, fitted := range stored(t, "fitted.yaml", func() string { return fit(t, roomsLog, "--name", "rooms") }) {
		t.Run(fitted, func(t *testing.T) { holdFitted(t, fitted) })
	}
}

// fit returns the scenario that kalmesh fit writes.
func fit(t *testing.T, args ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "fitted.yaml")
	output(t, append([]string{"fit", "-o", path}, args...)...)
	return strings.ReplaceAll(readFile(t, path), path, "fitted.yaml") // its comments name it
}

func holdFitted(t *testing.T, fitted string) {
	holdDesign(t, fitted, "fitted-by-"+filepath.Base(filepath.Dir(fitted)))

	var written struct {
		Sensors   []struct{ Offset float64 }
		Estimator struct{ Gate float64 }
	}
	natstest.Must(t, yaml.Unmarshal([]byte(readFile(t, fitted)), &written))
	s, err := scenario.Load(fitted)
	natstest.Must(t, err)
	for i, sensor := range s.Network.Sensors {
		if want := written.Sensors[i].Offset; !slices.Equal(sensor.Offset, []float64{want}) {
			t.Errorf("%s has the offset %v, want %v", sensor.ID, sensor.Offset, want)
		}
	}
	if s.Gate != written.Estimator.Gate {
		t.Errorf("the gate is %v, want %v", s.Gate, written.Estimator.Gate)
	}

	const ticks, streams = 50, 1 + 2*3 // the observer's, and x and raw of each room
	if rows := parseEstimates(t, runToFile(t, fitted, "--measurements", roomsLog)); len(rows) != ticks*streams {
		t.Errorf("the replay has %d rows, want %d", len(rows), ticks*streams)
	}
}

func TestAnEstimatesFileIsWrittenAndReadAsBefore(t *testing.T) {
	got := runToFile(t, "ring4", "--ticks", "30", "--seed", "7")
	want := storedOnce(t, "ring4-estimates.csv", func() string { return got })
	if header, _, _ := strings.Cut(want, "\n"); !strings.HasPrefix(got, header+"\n") {
		t.Errorf("the header is no longer %s", header)
	}
	compareRows(t, parseEstimates(t, got), parseEstimates(t, want))

	fitted := filepath.Join(t.TempDir(), "fitted.yaml")
	output(t, "fit", estimatesLog, "--repeats", "first", "--model", "walk", "-o", fitted)
	s, err := scenario.Load(fitted)
	natstest.Must(t, err)
	const columns = 6 * 2 // sources, by states
	if len(s.Network.Sensors) != columns {
		t.Errorf("as a log it has %d sensors, want %d", len(s.Network.Sensors), columns)
	}
}

// The file has two rows for each node and tick, which --repeats merges.
func TestAScenarioFittedToALongFormLogReplaysIt(t *testing.T) {
	write := func() string { return fit(t, estimatesLog, "--repeats", "first", "--model", "walk", "--name", "long") }
	for _, fitted := range stored(t, "fitted-long.yaml", write) {
		const ticks, streams = 30, 1 + 2*12
		if rows := parseEstimates(t, runToFile(t, fitted, "--measurements", estimatesLog, "--repeats", "first")); len(rows) != ticks*streams {
			t.Errorf("the replay of %s has %d rows, want %d", fitted, len(rows), ticks*streams)
		}
	}
}
