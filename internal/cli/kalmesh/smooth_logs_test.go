package kalmesh

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/textfile"
)

// smoothed is what kalmesh smooth has printed.
type smoothed struct {
	*testing.T
	rows [][]string
	said string
}

func smoothOK(t *testing.T, args ...string) smoothed {
	t.Helper()
	code, stdout, stderr := runSmooth(t, "", args...)
	if code != cli.ExitOK {
		t.Fatalf("exit %d: %s", code, stderr)
	}
	return smoothed{t, cells(t, stdout), stderr}
}

func (s smoothed) column(name string) (column []string) {
	for _, row := range s.rows[1:] {
		column = append(column, row[slices.Index(s.rows[0], name)])
	}
	return column
}

func (s smoothed) numbers(name string) (numbers []float64) {
	for _, cell := range s.column(name) {
		v, err := strconv.ParseFloat(cell, 64)
		if err != nil {
			s.Fatal(err)
		}
		numbers = append(numbers, v)
	}
	return numbers
}

func (s smoothed) last(name string) float64 { return s.numbers(name)[len(s.rows)-2] }

func (s smoothed) near(what string, got, want, within float64) {
	s.Helper()
	if !(math.Abs(got-want) <= within) {
		s.Errorf("%s is %.5g, want %v ± %v", what, got, want, within)
	}
}

func (s smoothed) says(text string, want bool) {
	s.Helper()
	if strings.Contains(s.said, text) != want {
		s.Errorf("mentions %q: want %v in\n%s", text, want, s.said)
	}
}

// worstDegrees is the largest distance on the circle from a stored truth.
func (s smoothed) worstDegrees(name, folder string) (worst float64) {
	truth := smoothed{T: s.T, rows: cells(s.T, string(contents(s.T, stored(folder, "truth.csv"))))}.numbers(name)
	for k, v := range s.numbers(name) {
		worst = max(worst, math.Abs(math.Remainder(v-truth[k], 360)))
	}
	return worst
}

func stored(folder, name string) string { return filepath.Join("testdata", "logs", folder, name) }

func saved(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// smoothStored smooths a stored log, with some text in its scenario replaced.
func smoothStored(t *testing.T, folder, from, to string, flags ...string) smoothed {
	t.Helper()
	model := strings.Replace(string(contents(t, stored(folder, "scenario.yaml"))), from, to, 1)
	return smoothOK(t, append([]string{saved(t, model), "--measurements", stored(folder, "log.csv")}, flags...)...)
}

func fitAndSmooth(t *testing.T, log string, flags ...string) smoothed {
	t.Helper()
	model := filepath.Join(t.TempDir(), "model.yaml")
	if code, _, stderr := runPiped(t, "", append([]string{"fit", log, "-o", model}, flags...)...); code != cli.ExitOK {
		t.Fatalf("fit: exit %d: %s", code, stderr)
	}
	return smoothOK(t, model, "--measurements", log)
}

func TestSmoothKeepsToTheLogsTime(t *testing.T) {
	s := smoothStored(t, "uneven-step-drifts", "", "")
	s.near("the mean speed with uneven steps", stat.Mean(s.numbers("vz"), nil), 2, 0.01)

	code, _, stderr := runSmooth(t, "", stored("time-in-micros", "scenario.yaml"), "--measurements", stored("time-in-micros", "log.csv"))
	if code == cli.ExitOK || !strings.Contains(stderr, "100000 in µs") {
		t.Errorf("a time without a unit: exit %d: %s", code, stderr)
	}
	for _, flags := range [][]string{{"--step", "100000"}, {"--names", "time (us),alt"}} {
		s = smoothStored(t, "time-in-micros", "", "", flags...)
		s.near("the speed with "+flags[0], stat.Mean(s.numbers("vz"), nil), 2, 0.05)
	}
}

func TestSmoothAddsUpIncrements(t *testing.T) {
	smoothStored(t, "odometry-increments", "", "").says("were averaged", true)
	s := smoothStored(t, "odometry-increments", "sensors:", "inputs: [{name: step, sum: true}]\nsensors:", "--forecast", "1s")
	s.near("the distance", s.last("x"), 10, 0.02)
	s.says("were averaged", false)
}

func TestSmoothTakesAnInputThatOnlyASensorUses(t *testing.T) {
	s := smoothStored(t, "moving-anchor", "", "")
	s.near("the error", math.Hypot(s.last("x")-1, s.last("y")-2), 0, 0.02)
	if slices.Contains(s.column("status"), "degraded") {
		t.Errorf("the statuses are %q", s.column("status"))
	}
}

func TestSmoothOnTheCircle(t *testing.T) {
	s := smoothStored(t, "angle-mean-in-tick", "states: [yaw]", "states: [yaw], angles: [yaw]")
	for _, yaw := range s.numbers("yaw") {
		s.near("the size of the yaw", math.Abs(yaw), math.Pi-0.025, 0.025)
	}
	s.says("degrees", false)

	smoothStored(t, "angle-in-degrees", "", "").says("`angle: degrees`", true)
	s = smoothStored(t, "angle-in-degrees", "angle: true", "angle: degrees")
	s.near("the worst error in degrees", s.worstDegrees("yaw", "angle-in-degrees"), 0, 3)
	s.says("warning", false)

	s = fitAndSmooth(t, stored("direction-in-fit", "log.csv"))
	s.near("the worst error of the wind", s.worstDegrees("wind_dir", "direction-in-fit"), 0, 15)
	s.near("the lowest direction", slices.Min(s.numbers("wind_dir")), 180, 180)
}

// A robot turns round and round. Its name is no use in a formula, and some rows share a tick.
func TestFitFollowsADirectionThatWinds(t *testing.T) {
	rng, log := rand.New(rand.NewPCG(5, 6)), "time,2-yaw\n"
	for k := range 400 {
		log += fmt.Sprintf("%.2f,%.3f\n", 0.05*float64(k), math.Remainder(0.05*float64(k)+0.03*rng.NormFloat64(), 2*math.Pi))
	}
	path, model := saved(t, log), filepath.Join(t.TempDir(), "model.yaml")
	if code, _, stderr := runPiped(t, "", "fit", path, "-o", model, "--step", "100ms"); code != cli.ExitOK {
		t.Fatalf("fit: exit %d: %s", code, stderr)
	}
	s := smoothOK(t, model, "--measurements", path, "--step", "100ms")
	for k, yaw := range s.numbers("2-yaw") {
		s.near("the error", math.Remainder(yaw-0.1*float64(k), 2*math.Pi), 0, 0.15)
		s.near("the yaw", yaw, 0, math.Pi)
	}
}

func TestFitThenSmoothOfExports(t *testing.T) {
	for path, want := range map[string]string{
		"rosbag-time/log.csv":             "90 ticks of 100ms|2 sensors: x, y",
		"json-lines/log.jsonl":            "40 ticks of 30s|2 sensors: temperature_C, humidity",
		"mosquitto-dump/log.txt":          "8 sensors|zigbee2mqtt_kitchen_temperature|zigbee2mqtt_rh_bath_humidity|linkquality, voltage: housekeeping",
		"two-row-header/log.txt":          "4 sensors: Temp_Out, Hi_Temp, Low_Temp, In_Temp",
		"header-longer-than-rows/log.csv": "warning: the header has 4 names, but the rows have only 3 cells",
	} {
		s := fitAndSmooth(t, stored(path, ""), "--model", "walk")
		for part := range strings.SplitSeq(want, "|") {
			s.says(part, true)
		}
	}
}

const randomWalk = "period: 1s\nmodel: {states: [x], A: [[1]], Q: 1, P0: 1e6}\nsensors: [{id: a, C: [1], R: 1}, {id: b, C: [1], R: 1}]\nlinks: path\n"

// The variance of a random walk grows by Q on each tick.
func TestSmoothForecast(t *testing.T) {
	model, log := saved(t, randomWalk), saved(t, "time,a\n2024-02-28 21:00,5\n2024-02-28 22:00,5\n2024-02-28 23:00,5\n")
	plain := smoothOK(t, model, "--measurements", log)
	for _, span := range []string{"1d", "23h10m", "24"} {
		s := smoothOK(t, model, "--measurements", log, "--forecast", span)
		if got := s.rows[len(s.rows)-1]; len(s.rows) != 1+3+24 || got[0] != "2024-02-29 23:00" || got[3] != "extrapolated" {
			t.Fatalf("--forecast %s: %d rows, up to %q", span, len(s.rows), got)
		}
		s.near("the growth of the variance", math.Pow(s.last("x_sd"), 2)-math.Pow(plain.last("x_sd"), 2), 24, 1e-6)
		s.says("Readings missing: 3;", true)
	}
	for _, span := range []string{"soon", "-1h", "-1", "100000000"} {
		if code, _, stderr := runSmooth(t, "", model, "--measurements", log, "--forecast", span); code == cli.ExitOK || !strings.Contains(stderr, "--forecast") {
			t.Errorf("--forecast %s: exit %d: %s", span, code, stderr)
		}
	}
}

func TestSmoothMergesLogs(t *testing.T) {
	model := saved(t, randomWalk)
	whole := smoothOK(t, model, "--measurements", saved(t, "time,a,b\n0,1,2\n1,3,\n2,2,4\n"))
	parts := smoothOK(t, model, "--measurements", saved(t, "time,a\n0,1\n1,3\n2,2\n"), "--measurements", saved(t, "t;b\n2;4\n0;2\n"))
	if fmt.Sprint(parts.rows) != fmt.Sprint(whole.rows) {
		t.Errorf("merged:\n%v\nwant\n%v", parts.rows, whole.rows)
	}
}

// Each stay of a target gives what a log of its own does.
func TestSmoothTakesEachTargetByItself(t *testing.T) {
	stays := []struct {
		target string
		times  []int
	}{{"cart 1", []int{0, 1, 2, 5, 6}}, {"=dog, rex", []int{2, 3, 4, 5, 6, 7}}, {"cart 1", []int{20, 21, 22}}}
	log, want := "time,tag,a,b\n", map[string]string{}
	for i, stay := range stays {
		own := "time,a,b\n"
		for _, k := range stay.times {
			values := fmt.Sprintf("%d.5,%d\n", 100*i+k%3, 100*i+k%2)
			log, own = log+fmt.Sprintf("%d,%q,%s", k, stay.target, values), own+fmt.Sprintf("%d,%s", k, values)
		}
		for _, row := range smoothOK(t, saved(t, randomWalk), "--measurements", saved(t, own)).rows[1:] {
			want[row[0]+textfile.SafeCell(stay.target)] = fmt.Sprint(row[1:])
		}
	}
	s := smoothOK(t, saved(t, randomWalk+"targets: auto\nforget: 10s\n"), "--measurements", saved(t, log), "--target-column", "tag")
	got := map[string]string{}
	for _, row := range s.rows[1:] {
		got[row[0]+row[1]] = fmt.Sprint(row[2:])
	}
	if !maps.Equal(got, want) || s.rows[0][1] != "target" || !slices.IsSorted(s.numbers("time")) {
		t.Errorf("got\n%v\nwant\n%v", s.rows, want)
	}
}

// Thirty readings a second of a climb at 2 m/s. If the time is missed, each row becomes a tick.
func TestSmoothFindsTheTimeHoweverItIsSpelled(t *testing.T) {
	for name, perSecond := range map[string]float64{"TimeUS": 1e6, "timeMs": 1e3, "t_ms": 1e3, "time (mS)": 1e3, "SampleTime": 1} {
		log := name + ",alt\n"
		for k := range 90 {
			log += fmt.Sprintf("%.3f,%.3f\n", (83+float64(k)/30)*perSecond, float64(k)/15)
		}
		s := smoothOK(t, stored("time-in-micros", "scenario.yaml"), "--measurements", saved(t, log))
		s.near("the speed by "+name, stat.Mean(s.numbers("vz"), nil), 2, 0.05)
	}
}

// The second log is a table, although each of its rows has a time and a name with a slash.
func TestFitReadsADumpOfBareNumbers(t *testing.T) {
	dump, table := "1741910399.5 home/hall/status online\n", ""
	for k := range 40 {
		at, noise := 1741910400+10*k, 0.1*math.Sin(float64(k*k))
		dump += fmt.Sprintf("%d.0 home/hall/temp %.2f\n%d.1 home/Loft Room/temp %.2f\n", at, 18+noise, at, 12-noise)
		table += fmt.Sprintf("%d home/hall %.2f %.2f\n", at, 18+noise, 12-noise)
	}
	s := fitAndSmooth(t, saved(t, dump), "--model", "walk")
	s.near("the hall", s.last("home_hall_temp"), 18, 0.1)
	s.near("the loft", s.last("home_Loft_Room_temp"), 12, 0.1)
	fitAndSmooth(t, saved(t, table), "--model", "walk").says("2 sensors: s1, s2", true)
}

// In a subject, "//" is a topic's dot and "/" its empty level.
func TestSmoothPicksMessagesByAnEscapedSubject(t *testing.T) {
	for subject, topic := range map[string]string{"home.v1//2": "home/v1.2", "/.home.hall": "/home/hall"} {
		model := saved(t, strings.Replace(randomWalk, "R: 1}", "R: 1, source: {subject: "+subject+", field: v}}", 1))
		for _, before := range []string{"", topic + " "} {
			log := before + `{"time": 1741910400, "v": 7}` + "\n" + before + `{"time": 1741910401, "v": 7}` + "\n"
			s := smoothOK(t, model, "--measurements", saved(t, log))
			s.near("x from "+subject, s.last("x"), 7, 0.01)
		}
	}
}

// Each log has the kind of fault of a stored one, in another shape.
func TestSmoothOfOtherShapes(t *testing.T) {
	const compass = "period: 1s\nmodel: {states: [x], angles: [x], continuous: true, A: [[0]], Q: 1, P0: 180^2}\n" +
		"sensors: [{id: a, C: [1], R: 4, angle: degrees}]\n"
	const odometry = "period: 1s\nmodel: {states: [x], f: [x + travel], Q: 1e-6, P0: 1e-6}\nsensors: [{id: a, h: x, R: 1e6, source: {topic: uwb}}]\n" +
		"inputs: [{name: travel, sum: true, source: {topic: robot/odom, field: d}}]\n"
	picks := strings.Replace(randomWalk, "R: 1}", "R: 1, source: {topic: rtl, field: T, where: {channel: 1}}}", 1)
	for _, c := range []struct {
		name, model, header, rows string // each second's rows, where %[1]d is its number
		want                      float64
	}{
		{"angles, a row per reading", compass, "Zeit;Sensor;Wert\n", "%[1]d,00;a;359,0°\n%[1]d,25;a;3,0°\n", 1},
		{"increments in messages", odometry, "", "17419104%02[1]d.0 uwb 0\n17419104%02[1]d.1 robot/odom {\"d\": 0.2}\n17419104%02[1]d.2 robot/odom {\"d\": 0.3}\n", 10},
		{"two devices in JSON Lines", picks, "", "{\"ts\": 17419104%02[1]d, \"channel\": 1, \"T\": 21}\n{\"ts\": 17419104%02[1]d, \"channel\": 2, \"T\": 3}\n", 21},
		{"InfluxDB's export", randomWalk, "#datatype,string,long,dateTime:RFC3339,double,string\n,result,table,_time,_value,room\n",
			",,0,2025-03-14T00:00:%02[1]dZ,18,a\n,,1,2025-03-14T00:00:%02[1]dZ,20,b\n", 19},
	} {
		log := c.header
		for k := range 20 {
			log += fmt.Sprintf(c.rows, k)
		}
		s := smoothOK(t, saved(t, c.model), "--measurements", saved(t, log))
		s.near(c.name, s.last("x"), c.want, 0.02)
	}
}
