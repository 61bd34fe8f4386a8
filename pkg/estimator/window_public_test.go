package estimator_test

import (
	"math"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// unknownNoise loads a tracking set with all its noise auto, and no calibration in its ranges.
func unknownNoise(t testing.TB, name string) track {
	tr := loadTrack(t, name)
	text, err := os.ReadFile(publicData(t, "tracking/"+name+"/scenario.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	yaml := regexp.MustCompile(`"1\.0\d+ \* (.*) \+ 0\.0\d+"`).ReplaceAllString(string(text), `"$1"`)
	yaml = regexp.MustCompile(`R: [\d.]+`).ReplaceAllString(yaml, "R: auto")
	tr.net = parsed(t, regexp.MustCompile(`Q: \[.*\]`).ReplaceAllString(yaml, "Q: [0, auto, 0, auto]"))
	return tr
}

// The limits are 1.15 times those for a calibrated run, which for ble12 is the error with its given noise.
func TestRealTracksAreLearnedLive(t *testing.T) {
	for name, limit := range map[string]float64{"cuhk8": 1.15 * 0.075, "labyrinth": 1.15 * 0.14, "ble12": 1.15 * 1.888} {
		tr := unknownNoise(t, name)
		w := newFed(t, tr.net, estimator.WindowOptions{})
		var squared, variance, ticks float64
		for k, y := range tr.log {
			if w.step(y...); k >= len(tr.log)/2 {
				x, v := w.Estimate(), w.Variance()
				squared, variance, ticks = squared+math.Pow(math.Hypot(x[0]-tr.path[k][0], x[2]-tr.path[k][1]), 2), variance+v[0]+v[2], ticks+1
			}
		}
		rms := math.Sqrt(squared / ticks)
		t.Logf("%s: %.4f m over the second half, at %.2f times the variance", name, rms, squared/variance)
		if !(rms <= limit) || name != "ble12" && !(squared/variance > 0.5 && squared/variance < 2) {
			t.Fail()
		}
	}
}

// faultyLog is one of the public logs of thermometers that fail.
type faultyLog struct {
	times []string
	y     [][]float64
	x     []float64
	ok    []bool
	aside [][]bool // named, or an outlier
}

func playFaultyLog(t *testing.T, name string) faultyLog {
	var l faultyLog
	w := newFed(t, load(t, publicData(t, "faults/"+name+"/scenario.yaml")).Network, estimator.WindowOptions{})
	cells, numbers := readTable(t, "faults/"+name+"/readings.csv")
	for k, line := range cells {
		y := numbers[k][1:]
		for i := range y {
			if line[1+i] == "" {
				y[i] = math.NaN()
			}
		}
		w.step(y...)
		aside := make([]bool, len(y))
		for i := range aside {
			aside[i] = w.Rejected(i, w.tick) || slices.ContainsFunc(w.Health().Faulty, func(f estimator.Fault) bool { return f.Sensor == i })
		}
		l.times, l.y, l.x, l.ok, l.aside = append(l.times, line[0]), append(l.y, y), append(l.x, w.Estimate()[0]), append(l.ok, w.healthy()), append(l.aside, aside)
	}
	return l
}

// share is that of the chosen readings which are named or set aside.
func (l faultyLog) share(chosen func(k, sensor int) bool) float64 {
	var aside, all float64
	for k, y := range l.y {
		for i := range y {
			if !math.IsNaN(y[i]) && chosen(k, i) {
				if all++; l.aside[k][i] {
					aside++
				}
			}
		}
	}
	return aside / all
}

func TestStationsThatStick(t *testing.T) {
	l := playFaultyLog(t, "st-bernard")
	cells, reference := readTable(t, "faults/st-bernard/reference.csv")
	_, labels := readTable(t, "faults/st-bernard/labels.csv")
	var squared, count, ok float64
	for k, x := range l.x {
		if l.ok[k] {
			ok++
		}
		if cells[k][1] != "" {
			squared, count = squared+(x-reference[k][1])*(x-reference[k][1]), count+1
		}
	}
	rms := math.Sqrt(squared / count)
	bad, good := l.share(func(k, i int) bool { return labels[k][1+i] > 0 }), l.share(func(k, i int) bool { return labels[k][1+i] == 0 })
	t.Logf("%.3f °C from the reference, and ok on %.1f%% of the ticks; %.1f%% of the faulty readings are set aside, and %.2f%% of the rest", rms, 100*ok/float64(len(l.x)), 100*bad, 100*good)
	if !(rms <= 0.42 && bad > 0.9 && good < 0.01) {
		t.Fail()
	}
}

func TestBatteriesThatDie(t *testing.T) {
	l := playFaultyLog(t, "intel-battery")
	highest, highestOK := 0.0, 0.0
	for k, x := range l.x {
		if l.times[k] < "2004-03-23T12" {
			highest = max(highest, x)
		}
		if l.ok[k] {
			highestOK = max(highestOK, x)
		}
	}
	hot, early := l.share(func(k, i int) bool { return l.y[k][i] > 40 }), l.share(func(k, _ int) bool { return l.times[k] < "2004-03-18" })
	t.Logf("at most %.1f °C until noon on the 23rd, and %.1f while ok; %.1f%% of the readings over 40 °C are set aside, and %.2f%% of the early ones", highest, highestOK, 100*hot, 100*early)
	if !(highest < 32 && highestOK <= 45 && hot > 0.95 && early < 0.01) {
		t.Fail()
	}
}
