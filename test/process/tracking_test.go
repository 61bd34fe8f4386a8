//go:build unix && interop

package process

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"testing"

	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// trackingSet is a public log of a real target, with the RMS errors of position, in
// metres, of plain extended filters that were written apart, in numpy.
type trackingSet struct {
	name                    string
	central, limit, ci, icf float64
}

func TestRealTargetsAreTrackedAtTheLimit(t *testing.T) {
	for _, set := range []trackingSet{
		{"cuhk8", 0.0789, 0.0797, 0.0834, 0.0836}, {"labyrinth", 0.1302, 0.1366, 0.1438, 0.1373}, {"ble12", 1.888, 1.929, 2.33, 2.04},
	} {
		t.Run(set.name, func(t *testing.T) {
			tr := openTrack(t, set.name)
			central, nodes := tr.replay()
			ci, icf := tr.rival(baseline.CI), tr.rival(baseline.ICF)
			t.Logf("central %.4f, nodes %.4f or %.3f × the limit, CI %.4f, ICF %.4f", central, nodes, nodes/set.limit, ci, icf)
			if !(nodes <= 1.03*set.limit && nodes < set.ci && central <= 1.03*set.central) {
				t.Errorf("want at most 1.03 times %v at the nodes and %v centrally", set.limit, set.central)
			}
			if !(math.Abs(ci/set.ci-1) < 0.005 && math.Abs(icf/set.icf-1) < 0.005) {
				t.Errorf("want CI at %v and ICF at %v", set.ci, set.icf)
			}
		})
	}
}

// No truth is used but to judge. The ranges' scale and offset, which were found with the
// truth, are taken out of the formulas.
func TestCalibratingBeatsSettingsChosenWithTheTruth(t *testing.T) {
	for _, set := range []struct {
		name           string
		central, nodes float64
		honest         bool // whether its variance is held to account
	}{{"cuhk8", 0.075, 0.075, true}, {"labyrinth", 0.14, 0.14, true}, {"ble12", 1.888, 1.929, false}} {
		t.Run(set.name, func(t *testing.T) {
			tr := openTrack(t, set.name)
			text, err := os.ReadFile(tr.scenario.Source)
			if err != nil {
				t.Fatal(err)
			}
			for pattern, with := range map[string]string{`R: [\d.]+`: "R: auto", `Q: .*`: "Q: [0, auto, 0, auto]", `"1\.0\d+ \* (.*) \+ 0\.0\d+"`: `"$1"`} {
				text = regexp.MustCompile(pattern).ReplaceAll(text, []byte(with))
			}
			calibrated, table := filepath.Join(t.TempDir(), "calibrated.yaml"), filepath.Join(t.TempDir(), "table.csv")
			proctest.Start(t, "kalmesh", "calibrate", written(t, "auto.yaml", string(text)), "--measurements", filepath.Join(tr.dir, "readings.csv"), "-o", calibrated).Succeed()
			tr.scenario.Source = calibrated
			central, nodes := tr.replay("--table", table)
			variance, rows := 0.0, tr.rows(table)[int(5/tr.scenario.Period.Seconds()):]
			for _, row := range rows { // time, x, x_sd, vx, vx_sd, y, y_sd
				variance += (math.Pow(tr.number(row[2]), 2) + math.Pow(tr.number(row[6]), 2)) / float64(len(rows))
			}
			ratio := central * central / variance
			t.Logf("central %.4f m at %.2f times its variance, nodes %.4f m", central, ratio, nodes)
			if !(central <= set.central && nodes <= set.nodes) || set.honest && !(ratio >= 0.5 && ratio <= 2) {
				t.Errorf("want at most %v m centrally and %v m at the nodes, at 0.5 to 2 times the variance", set.central, set.nodes)
			}
		})
	}
}

// track is one set's files.
type track struct {
	*testing.T
	dir      string
	scenario *scenario.Scenario
	readings [][]string   // time, sensor, value
	truth    [][3]float64 // seconds from the first reading, x, y
}

func openTrack(t *testing.T, name string) *track {
	t.Helper()
	tr := &track{T: t, dir: filepath.Join(proctest.Root(t), "..", "shared", "data", "tracking", name)}
	if _, err := os.Stat(tr.dir); err != nil {
		t.Skip("the data is not part of the repository")
	}
	var err error
	if tr.scenario, err = scenario.Load(filepath.Join(tr.dir, "scenario.yaml")); err != nil {
		t.Fatal(err)
	}
	tr.readings = tr.rows(filepath.Join(tr.dir, "readings.csv"))
	for _, row := range tr.rows(filepath.Join(tr.dir, "truth.csv")) {
		tr.truth = append(tr.truth, [3]float64{tr.since(row[0]), tr.number(row[1]), tr.number(row[2])})
	}
	return tr
}

// rows leaves out the header.
func (tr *track) rows(path string) [][]string {
	file, err := os.Open(path)
	if err != nil {
		tr.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		tr.Fatal(err)
	}
	return rows[1:]
}

func (tr *track) number(cell string) float64 {
	x, err := strconv.ParseFloat(cell, 64)
	if err != nil {
		tr.Fatal(err)
	}
	return x
}

func (tr *track) since(time string) float64 {
	return tr.number(time) - tr.number(tr.readings[0][0])
}

// misses holds each estimator's squared errors of position.
type misses map[string][]float64

// judge leaves out the first five seconds. Tick 1 is that of the first reading.
func (tr *track) judge(into misses, id string, tick int, x, y float64) {
	time := float64(tick-1) * tr.scenario.Period.Seconds()
	if time < 5 {
		return
	}
	next := sort.Search(len(tr.truth)-1, func(i int) bool { return tr.truth[i][0] > time })
	a, b := tr.truth[next-1], tr.truth[next]
	share := min((time-a[0])/(b[0]-a[0]), 1)
	into[id] = append(into[id], math.Pow(math.Hypot(x-a[1]-share*(b[1]-a[1]), y-a[2]-share*(b[2]-a[2])), 2))
}

// rms is the mean over the estimators.
func (m misses) rms() (mean float64) {
	for _, squares := range m {
		sum := 0.0
		for _, square := range squares {
			sum += square
		}
		mean += math.Sqrt(sum/float64(len(squares))) / float64(len(m))
	}
	return mean
}

// replay takes the log through the built command.
func (tr *track) replay(flags ...string) (central, nodes float64) {
	out := filepath.Join(tr.TempDir(), "estimates.csv")
	proctest.Start(tr.T, "kalmesh", append([]string{
		"run", tr.scenario.Source, "--measurements", filepath.Join(tr.dir, "readings.csv"),
		"--step", fmt.Sprint(tr.scenario.Period.Seconds()), "--repeats", "mean", "--out", out,
	}, flags...)...).Succeed()
	ofObserver, ofNodes := misses{}, misses{}
	for _, row := range tr.rows(out) { // tick, source, kind, x, vx, y, vy
		into := ofNodes
		if row[1] == "observer" {
			into = ofObserver
		} else if row[2] != "estimate" {
			continue
		}
		tr.judge(into, row[1], int(tr.number(row[0])), tr.number(row[3]), tr.number(row[5]))
	}
	for _, s := range tr.scenario.Network.Sensors {
		if got, want := len(ofNodes[s.ID]), len(ofObserver["observer"]); got != want || got == 0 {
			tr.Errorf("%s has %d estimates, and the observer %d", s.ID, got, want)
		}
	}
	return ofObserver.rms(), ofNodes.rms()
}

// rival runs a standard filter on each tick's mean readings.
func (tr *track) rival(method baseline.Method) float64 {
	net := tr.scenario.Network
	filter, err := baseline.Start(net, method, baseline.Options{})
	if err != nil {
		tr.Fatal(err)
	}
	var ids []string
	for _, s := range net.Sensors {
		ids = append(ids, s.ID)
	}
	found, rest := misses{}, tr.readings
	for tick := 1; len(rest) > 0; tick++ {
		y, counts := make([]float64, len(ids)), make([]float64, len(ids))
		for ; len(rest) > 0 && math.Round(tr.since(rest[0][0])/tr.scenario.Period.Seconds()) < float64(tick); rest = rest[1:] {
			i := slices.Index(ids, rest[0][1])
			y[i], counts[i] = y[i]+tr.number(rest[0][2]), counts[i]+1
		}
		for i := range y {
			y[i] /= counts[i] // NaN with none
		}
		filter.Step(y, nil)
		for i, id := range ids {
			tr.judge(found, id, tick, filter.Estimate(i)[0], filter.Estimate(i)[2])
		}
	}
	return found.rms()
}
