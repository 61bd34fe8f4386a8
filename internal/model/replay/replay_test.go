package replay

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// play returns each tick's readings followed by its input.
func play(t *testing.T, path string, sc *scenario.Scenario, opt sensorlog.Options) (rows [][]float64) {
	t.Helper()
	r, err := Open(path, sc, opt)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	for n := sc.Network.Rows(); ; {
		row := make([]float64, n+sc.Network.Inputs())
		if err := r.Next(row[:n], row[n:]); errors.Is(err, io.EOF) {
			return rows
		} else if err != nil {
			t.Fatal(err)
		}
		rows = append(rows, row)
	}
}

func TestInputIsHeldOnTheModelsStep(t *testing.T) {
	path := t.TempDir() + "/cart.yaml"
	const cart = "period: 0\nmodel: {continuous: true, dt: 0.5, A: [[0]], B: [[1]], Q: 1}\nsensors: [{id: a, C: [1], R: 1}]\n"
	if err := os.WriteFile(path, []byte(cart), 0o600); err != nil {
		t.Fatal(err)
	}
	sc, err := scenario.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	rows := play(t, "-", sc, sensorlog.Options{Stdin: strings.NewReader("time (s),a,u\n0,1,7\n1,2,\n2,3,8\n")})
	if got, want := fmt.Sprint(rows), "[[1 7] [NaN 7] [2 7] [NaN 7] [3 8]]"; got != want {
		t.Errorf("ticks = %s, want %s", got, want)
	}
}

// Real ranges and signal strengths, against the rule written out plainly.
func TestPublicTrackingLogs(t *testing.T) {
	for _, name := range []string{"cuhk8", "labyrinth", "ble12"} {
		t.Run(name, func(t *testing.T) {
			folder := "../../../../shared/data/tracking/" + name
			content, err := os.ReadFile(folder + "/readings.csv")
			if err != nil {
				t.Skip("the public data are absent")
			}
			sc, err := scenario.Load(folder + "/scenario.yaml")
			if err != nil {
				t.Fatal(err)
			}
			want := meansByNearestTick(t, string(content), sc)
			for _, opt := range []sensorlog.Options{{}, {Step: sc.Step.String(), Repeats: "mean"}} {
				rows := play(t, folder+"/readings.csv", sc, opt)
				same := func(a, b float64) bool { return math.Abs(a-b) < 1e-12 || math.IsNaN(a) && math.IsNaN(b) }
				if !slices.EqualFunc(rows, want, func(a, b []float64) bool { return slices.EqualFunc(a, b, same) }) {
					t.Errorf("with %q, the %d ticks differ from the %d expected", opt.Args(), len(rows), len(want))
				}
			}
		})
	}
}

func meansByNearestTick(t *testing.T, content string, sc *scenario.Scenario) (means [][]float64) {
	records, err := csv.NewReader(strings.NewReader(content)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	number := func(cell string) float64 {
		v, _ := strconv.ParseFloat(cell, 64)
		return v
	}
	type place struct {
		tick int
		id   string
	}
	sums, counts, last := map[place]float64{}, map[place]float64{}, 0
	for _, r := range records[1:] {
		last = int(math.Round((number(r[0]) - number(records[1][0])) / sc.Step.Seconds()))
		sums[place{last, r[1]}] += number(r[2])
		counts[place{last, r[1]}]++
	}
	means = make([][]float64, last+1)
	for k := range means {
		for _, s := range sc.Network.Sensors {
			means[k] = append(means[k], sums[place{k, s.ID}]/counts[place{k, s.ID}])
		}
	}
	return means
}

func TestReplayKeepsRecentTimes(t *testing.T) {
	const ticks = keptTimes + 10
	var content strings.Builder
	content.WriteString("time,a\n")
	for k := ticks; k > 0; k-- {
		fmt.Fprintf(&content, "%d.0,1\n", k)
	}
	r, err := Open(save(t, content.String()), parse(t, oneSensor), sensorlog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	played := make(chan int64, 100)
	go func() {
		defer close(played)
		for k := int64(1); r.Next(make([]float64, 1), nil) == nil; k++ {
			played <- k
		}
	}()
	for k := range played {
		if at, ok := r.Time(k); !ok || at.Text != fmt.Sprintf("%d.0", k) {
			t.Errorf("tick %d is at %q, %v", k, at.Text, ok)
		}
	}
	for k, want := range map[int64]bool{0: false, 10: false, 11: true, ticks: true, ticks + 1: false} {
		if _, ok := r.Time(k); ok != want {
			t.Errorf("the time of tick %d is known: %v, want %v", k, ok, want)
		}
	}
}

const oneSensor = "model: {A: [[1]], Q: 1}\nsensors: [{id: a, C: [1], R: 1}]\n"

func parse(t testing.TB, text string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse([]byte(text), "test")
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

func save(t testing.TB, content string) string {
	t.Helper()
	path := t.TempDir() + "/log"
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestProgress(t *testing.T) {
	r, err := Open(save(t, "a\n1\n2\n3\n4\n"), parse(t, oneSensor), sensorlog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if err := r.Next(make([]float64, 1), nil); err != nil || r.Progress() != 0.25 || r.Ticks() != 4 {
		t.Errorf("after one tick: %v, progress %v of %d; want 0.25 of 4", err, r.Progress(), r.Ticks())
	}
	if err := r.Close(); err != nil {
		t.Error(err)
	}
}
