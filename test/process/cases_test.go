//go:build unix && interop

package process

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

// replayed is one node's table of a log, beside the truth if that is known.
type replayed struct {
	*testing.T
	header      []string
	rows, truth [][]string
	outliers    map[string]int
	told        string // on standard error
}

func casePath(t *testing.T, parts ...string) string {
	t.Helper()
	path := filepath.Join(append([]string{proctest.Root(t), "..", "shared", "cases"}, parts...)...)
	if _, err := os.Stat(path); err != nil {
		t.Skip("the data is not part of the repository")
	}
	return path
}

func csvRows(t *testing.T, path string) [][]string {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

func tableAt(t *testing.T, path string) *replayed {
	t.Helper()
	rows := csvRows(t, path)
	return &replayed{T: t, header: rows[0], rows: rows[1:], outliers: map[string]int{}}
}

// replayAt replays a log, and takes the table of a node or, for "", of the central filter.
func replayAt(t *testing.T, scenario, log, node string) *replayed {
	t.Helper()
	table := filepath.Join(t.TempDir(), "table.csv")
	args := []string{"run", scenario, "--measurements", log, "--table", table, "--json"}
	if node != "" {
		args = append(args, "--table-node", node)
	}
	var summary struct {
		Nodes []struct {
			ID       string
			Outliers int
		}
	}
	if err := json.Unmarshal([]byte(proctest.Start(t, "kalmesh", args...).Succeed()), &summary); err != nil {
		t.Fatal(err)
	}
	r := tableAt(t, table)
	for _, n := range summary.Nodes {
		r.outliers[n.ID] = n.Outliers
	}
	return r
}

func (r *replayed) number(cell string) float64 {
	v, err := strconv.ParseFloat(cell, 64)
	if err != nil {
		r.Fatal(err)
	}
	return v
}

func (r *replayed) value(tick, state int) float64 { return r.number(r.rows[tick-1][1+2*state]) }
func (r *replayed) sd(tick, state int) float64    { return r.number(r.rows[tick-1][2+2*state]) }
func (r *replayed) ok(tick int) bool              { return r.rows[tick-1][slices.Index(r.header, "status")] == "ok" }

func (r *replayed) err(tick, state int) float64 {
	return math.Abs(r.value(tick, state) - r.number(r.truth[len(r.truth)-len(r.rows)+tick-1][state]))
}

func (r *replayed) rms(from, state int) float64 {
	sum := 0.0
	for tick := from; tick <= len(r.rows); tick++ {
		sum += math.Pow(r.err(tick, state), 2)
	}
	return math.Sqrt(sum / float64(len(r.rows)-from+1))
}

func (r *replayed) want(what string, got, least, most float64) {
	r.Helper()
	if !(least <= got && got <= most) {
		r.Errorf("%s is %.4g, want %v to %v", what, got, least, most)
	}
}

func (r *replayed) wantOK(tick int, want bool) {
	r.Helper()
	if r.ok(tick) != want {
		r.Errorf("tick %d is %v", tick, r.rows[tick-1])
	}
}

// The figures are those of a textbook filter from x0 and P0, worked out apart in numpy.
func TestHardLogsGiveTheTextbookResult(t *testing.T) {
	for name, check := range map[string]func(r *replayed){
		"one-in-twenty":        func(r *replayed) { r.want("the last error", r.err(600, 0), 2.2, 2.4) },
		"flaky-precise-sensor": func(r *replayed) { r.want("the RMS error", r.rms(1, 0), 0, 0.26) },
		"gps-and-imu":          func(r *replayed) { r.want("the last sd", r.sd(6000, 0), 0.135, 0.145) },
		"row-goes-blank":       func(r *replayed) { r.want("the last sd", r.sd(400, 1), 307, 309); r.wantOK(400, false) },
		"blackout": func(r *replayed) {
			r.want("the sd on tick 122", r.sd(122, 0), 8, 8.3)
			r.wantOK(122, false)
			r.wantOK(200, true)
		},
		"far-start": func(r *replayed) {
			r.want("the first error", r.err(1, 0), 0, 3)
			r.want("the RMS error", r.rms(1, 0), 0, 2)
		},
		"unix-time": func(r *replayed) {
			r.want("the first error", r.err(1, 0), 0, 1e-3)
			r.want("the RMS error", r.rms(1, 0), 0, 1e-3)
		},
		"gyro-bias": func(r *replayed) { r.want("the bias's error", r.err(2000, 1), 0, 0.00095) },
		"constant":  func(r *replayed) { r.want("the last estimate", r.value(400, 0), 4.985, 4.995) },
		"zero-first-fix": func(r *replayed) {
			r.want("the RMS error", r.rms(1, 0), 0, 2)
			r.want("the outliers", float64(r.outliers["s1"]), 1, 1)
		},
		"perfect-sensor": func(r *replayed) { r.want("the sd on tick 50", r.sd(50, 0), 0, 1); r.wantOK(50, true) },
	} {
		for _, node := range []string{"", "s1", "s2"} {
			t.Run(name+"/"+node, func(t *testing.T) {
				t.Parallel()
				r := replayAt(t, casePath(t, "estimation", name, "scenario.yaml"), casePath(t, "estimation", name, "log.csv"), node)
				r.truth = csvRows(t, casePath(t, "estimation", name, "truth.csv"))
				check(r)
			})
		}
	}
}

// smoothedCase takes one of the sensors' cases through smooth, and through fit if it has no scenario.
func smoothedCase(t *testing.T, name string) *replayed {
	t.Helper()
	dir, table := casePath(t, "sensors", name), filepath.Join(t.TempDir(), "table.csv")
	scenario, log := filepath.Join(dir, "scenario.yaml"), filepath.Join(dir, "log.csv")
	if !exists(scenario) {
		scenario = filepath.Join(t.TempDir(), "fitted.yaml")
		proctest.Start(t, "kalmesh", "fit", log, "-o", scenario).Succeed()
	}
	told, err := proctest.Command(t, "kalmesh", "smooth", scenario, "--measurements", log, "-o", table).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, told)
	}
	r := tableAt(t, table)
	r.told = string(told)
	return r
}

func (r *replayed) worst(state int) (most float64) {
	for tick := 1; tick <= len(r.rows); tick++ {
		most = max(most, r.err(tick, state))
	}
	return most
}

func (r *replayed) wantCell(tick int, column, want string) {
	r.Helper()
	if got := r.rows[tick-1][slices.Index(r.header, column)]; got != want {
		r.Errorf("%s on tick %d is %q, want %q", column, tick, got, want)
	}
}

func TestBadSensorsAreNamedAndLeftOut(t *testing.T) {
	for name, c := range map[string]struct {
		nodes []string // that are replayed, beside the smoother
		check func(r *replayed)
	}{
		"two-thermometers": {[]string{"", "a", "b"}, func(r *replayed) {
			r.want("the last estimate", r.value(1000, 0), 22.85, 23.15)
			r.wantCell(1000, "faulty", "a:stuck")
			r.wantOK(1000, true)
		}},
		"stuck-sensor-wins": {[]string{"", "baro", "gps"}, func(r *replayed) {
			r.want("the RMS error of the second half", r.rms(101, 0), 0, 0.6)
			r.wantCell(200, "faulty", "baro:stuck")
		}},
		"two-robots": {[]string{"", "a1", "b2"}, func(r *replayed) {
			for tick := 1; tick <= len(r.rows); tick++ {
				r.want(fmt.Sprint("a's error on tick ", tick), math.Hypot(r.value(tick, 0)-0.004*float64(tick), r.value(tick, 1)), 0, 0.2)
			}
		}},
		"noise-too-small-gated": {[]string{"", "a1"}, func(r *replayed) {
			squares := 0.0
			for tick := 501; tick <= 1000; tick++ {
				squares += math.Pow(math.Hypot(r.value(tick, 0)-3, r.value(tick, 2)-2), 2)
			}
			r.Logf("%.4f m", math.Sqrt(squares/500))
			r.want("the RMS error of the second half", math.Sqrt(squares/500), 0, 0.093)
			r.wantCell(1000, "status", "degraded")
		}},
		"noise-too-small-no-warning": {nil, func(r *replayed) {
			if strings.Count(r.told, "too small") != 1 || !strings.Contains(r.told, "R of the sensor y") || !strings.Contains(r.told, "calibrate") {
				r.Errorf("want one warning of that, which names the sensor: %s", r.told)
			}
		}},
		"wild-first-reading": {nil, func(r *replayed) {
			r.want("the first estimate", r.value(1, 0), 19.95, 20.25)
			r.wantCell(1, "outliers", "t")
		}},
		"probe-stuck-at-85": {nil, func(r *replayed) {
			r.want("the worst error", r.worst(0), 0, 0.3)
			r.wantCell(50, "faulty", "p1:stuck")
		}},
		"gps-no-fix-zeros": {nil, func(r *replayed) {
			const metresPerDegree = 111195
			r.want("the worst error in metres", metresPerDegree*math.Hypot(r.worst(0), math.Cos(46.2*math.Pi/180)*r.worst(1)), 0, 3)
		}},
	} {
		for _, node := range append(c.nodes, "smooth") {
			t.Run(name+"/"+node, func(t *testing.T) {
				t.Parallel()
				var r *replayed
				if node == "smooth" {
					r = smoothedCase(t, name)
				} else {
					r = replayAt(t, casePath(t, "sensors", name, "scenario.yaml"), casePath(t, "sensors", name, "log.csv"), node)
				}
				if truth := filepath.Join(casePath(t, "sensors", name), "truth.csv"); exists(truth) {
					r.truth = csvRows(t, truth)
				}
				c.check(r)
			})
		}
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// The motes' gaps were filled with their last values, which look like a stuck sensor.
func TestOnAHealthyDayOnlyRepeatedValuesAreNamed(t *testing.T) {
	data := filepath.Join(casePath(t), "..", "data")
	log := csvRows(t, filepath.Join(data, "intel-lab.csv"))
	r, named := replayAt(t, filepath.Join(data, "intel-lab.yaml"), filepath.Join(data, "intel-lab.csv"), ""), 0
	for k, row := range r.rows {
		for fault := range strings.FieldsSeq(row[slices.Index(r.header, "faulty")]) {
			id, kind, _ := strings.Cut(fault, ":")
			if mote := slices.Index(log[0], id); kind != "stuck" || log[k+1][mote] != log[k][mote] {
				t.Errorf("tick %d: %s, which reads %s after %s", k+1, fault, log[k+1][mote], log[k][mote])
			}
			named++
		}
	}
	r.want("the readings that are named", float64(named), 1, 0.01*float64(len(r.rows)*len(log[0])))
}

func fittedWalk(t *testing.T, log string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "fitted.yaml")
	proctest.Start(t, "kalmesh", "fit", casePath(t, "logs", log), "--model", "walk", "-o", path).Succeed()
	return path
}

func TestARiseIsFollowedOnceItIsAccepted(t *testing.T) {
	path := casePath(t, "logs", "ramp.csv")
	r, log := replayAt(t, fittedWalk(t, "calm.csv"), path, "shed"), csvRows(t, path)[1:]
	rejected := 0
	for i, row := range log {
		if math.Abs(r.value(i+1, 0)-r.number(row[0])) > 0.1 {
			rejected++
		}
	}
	r.want("the ticks on which the rise is not followed", float64(rejected), 1, 8)
	r.want("the count of outliers", float64(r.outliers["shed"]), float64(rejected), 8)
}

func TestOneSilentRoomLeavesTheOthersShared(t *testing.T) {
	scenario := fittedWalk(t, "three-rooms.csv")
	whole := replayAt(t, scenario, casePath(t, "logs", "three-rooms.csv"), "shed")
	r := replayAt(t, scenario, casePath(t, "logs", "three-rooms-one-silent.csv"), "shed")
	const porch, cellar, last = 1, 2, 58
	r.want("porch's sd at shed, over that with all readings", r.sd(last, porch)/whole.sd(last, porch), 0.9, 1.1)
	r.want("the growth of cellar's sd", r.sd(last, cellar)/r.sd(last-25, cellar), 1.2, 10)
	r.wantOK(last, false)
}

func written(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// With a wide prior and no process noise, the estimate is the mean weighted by 1/variance,
// once each reading is moved by the steps that came after it.
func TestAReplayBringsIncrementsAndReportedNoiseToTheNodes(t *testing.T) {
	scenario := written(t, "cart.yaml", `period: 1s
model: {states: [x], f: [x + step], Q: 0, P0: 1e8}
inputs: [{name: step, sum: true, source: {topic: odom, field: d}}]
sensors:
  - {id: gps, h: x, R: 100, reported: {sd: acc}, source: {topic: phone, field: x}}
  - {id: relay}
links: path
`)
	log := written(t, "log.txt", `1700000000.0 phone {"x": 10, "acc": 1}
1700000000.9 odom {"d": 2}
1700000001.1 odom {"d": 3}
1700000002.0 phone {"x": 16, "acc": 2}
1700000003.0 phone {"x": 15.2}
1700000004.0 phone {"x": 15.2}
`)
	const weight = 1 + 0.25 + 0.02
	for _, node := range []string{"", "gps"} {
		r := replayAt(t, scenario, log, node)
		r.want("the error at "+node, math.Abs(r.value(5, 0)-(15+0.25*16+0.02*15.2)/weight), 0, 1e-4)
		r.want("the variance times the weight at "+node, r.sd(5, 0)*r.sd(5, 0)*weight, 0.999, 1.001)
	}
}
