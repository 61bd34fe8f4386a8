package sensorlog

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

// A log with rows taken out must give back their times, letter for letter.
func TestTimesInGaps(t *testing.T) {
	start := time.Date(2023, 12, 31, 9, 0, 0, 0, time.FixedZone("CET", 3600))
	layout := func(layout string, step time.Duration) func(int) string {
		return func(k int) string { return start.Add(time.Duration(k) * step).Format(layout) }
	}
	const step, day = 150 * time.Minute, 24 * time.Hour
	for header, spellings := range map[string][]func(int) string{
		"time": {
			layout(time.RFC3339, step), layout("2006-01-02 15:04", step), layout("1/2/06 3:04 PM", step), layout("02.01.2006 15.04.05", step),
			layout("20060102150405", step), layout("2006010215", time.Hour), layout("20060102T150405Z0700", step), layout("20060102", day),
			layout("2-Jan-06", day), layout("January 2, 2006", day), layout(time.RFC1123, step), layout(time.RFC1123Z, step), layout("15:04", time.Hour),
			layout("2006-01-02 15:04:05.000", 250*time.Millisecond), layout("2006-01-02T15:04:05.999Z07:00", 250*time.Millisecond),
			layout("04:05.0", 700*time.Millisecond), layout("2006-01-02_15-04-05", step),
			func(k int) string { return start.AddDate(0, 0, 1).AddDate(0, k, 0).Format("2006-01") },
			func(k int) string { return start.AddDate(0, 0, 1).AddDate(0, k, -1).Format(time.DateOnly) },
			func(k int) string { return fmt.Sprintf("%d:30:00", 5*k) },
			func(k int) string { return fmt.Sprintf("%.2f", 0.1*float64(k)) },
			func(k int) string { return fmt.Sprint(float64(k) / 4) },
			func(k int) string { return fmt.Sprintf("%d,5", k) },
			func(k int) string { return fmt.Sprint(1700000000000 + 500*k) },
		},
		"date;time":           {layout("02/01/2006;15:04:05", step), layout("2006-01-02;15.04.05", step)},
		"year;month;day;hour": {layout("2006;1;2;15", 5*time.Hour)},
	} {
		for _, spell := range spellings {
			content, want := header+";a\n", []string{}
			for k := range 40 {
				if k%10 < 6 || k == 39 {
					content += spell(k) + ";1.5\n"
				}
				want = append(want, strings.ReplaceAll(spell(k), ";", " "))
			}
			log, err := Read(save(t, content), Options{})
			if err != nil {
				t.Errorf("%s: %v", spell(0), err)
				continue
			}
			got := make([]string, len(log.Times))
			for i, at := range log.Times {
				got[i] = at.Text
			}
			if !slices.Equal(got, want) {
				t.Errorf("times:\n got %q\nwant %q", got, want)
			}
		}
	}
}

func TestUnixTimes(t *testing.T) {
	for times, want := range map[string]float64{
		"2024-03-13T01:00+01:00|2024-03-13T02:00+01:00|2024-03-13T04:00+01:00": 1710295200,
		"1710288000000|1710291600000|1710298800000":                            1710295200,
		"45364.25|45364.5|45365":                                               1710288000 + 18*3600,
		"10:00|11:00|13:00":                                                    nan,
		"1|2|4":                                                                nan,
	} {
		log := readAndReplay(t, save(t, "time,a\n"+strings.ReplaceAll(times, "|", ",1\n")+",1\n"), "")
		if got := log.Times[2].Unix; fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: the gap is at %v, want %v", times, got, want)
		}
	}
}

func TestScenarioStep(t *testing.T) {
	const inTurns = "time,sensor,value\n0.1,a,1\n0.2,b,2\n0.3,a,3\n0.4,b,4\n"
	const twice = "time,a,b\n0.00,1,2\n0.10,3,4\n0.13,5,6\n0.20,7,8\n0.30,9,9\n0.40,1,1\n"
	const slow = "time (s),a,b\n0.0,1,2\n0.2,3,4\n"
	tests := []struct {
		name, content string
		continuous    bool
		want          [][]float64
		note          string
	}{
		{"sensors take turns", inTurns, false, [][]float64{{1, nan}, {nan, 2}, {3, nan}, {nan, 4}}, "--step 100ms"},
		{"two readings in a tick", twice, false, [][]float64{{1, 2}, {4, 5}, {7, 8}, {9, 9}, {1, 1}}, "--repeats mean"},
		{"a slower log than the model", slow, true, [][]float64{{1, 2}, {nan, nan}, {3, 4}}, "the scenario's"},
		{"a period that is only a pace", slow, false, [][]float64{{1, 2}, {3, 4}}, "ticks of 200ms"},
		{"a count of ticks", "k,a,b\n1,1,2\n2,3,4\n", true, [][]float64{{1, 2}, {3, 4}}, "ticks of 1,"},
		{"far from the model's", "date,a,b\n2024-03-13,1,2\n2024-03-14,3,4\n", true, [][]float64{{1, 2}, {3, 4}}, "made for steps of 0.1 s"},
		{"seconds that look like a spreadsheet's days", "time,a,b\n45000.1,1,2\n45000.3,3,4\n", true, [][]float64{{1, 2}, {nan, nan}, {3, 4}}, "ticks of 100ms"},
	}
	for _, tt := range tests {
		sc := withSensors("a", "b")
		sc.Step, sc.Continuous = 100*time.Millisecond, tt.continuous
		rows, notes, err := replayAll(save(t, tt.content), sc, Options{})
		if err != nil {
			t.Fatal(tt.name, err)
		}
		checkRows(t, tt.name, rows, tt.want)
		checkMentions(t, strings.Join(notes, "\n"), tt.note)
	}
}

func TestAFewRowsThatComeCloseTogether(t *testing.T) {
	content, want := "time,a\n", [][]float64{}
	for k := range 30 {
		content, want = content+fmt.Sprintf("10:%02d:00,%d\n", k, k%4), append(want, []float64{float64(k % 4)})
		if k%10 == 3 {
			content += fmt.Sprintf("10:%02d:02,%d\n", k, k%4+1)
			want[k][0] += 0.5
		}
	}
	checkMentions(t, strings.Join(checkForm(t, content, "", want).Notes, "\n"), "30 ticks of 1m", "merged (--repeats mean): 3")
}

// However the log's clock runs, tick k of a continuous model is k steps after the first.
func TestTicksKeepToTheModelsStep(t *testing.T) {
	for _, steps := range [][]int{{50, 50, 60}, {50, 50, 50, 51}, {49}, {50, 40, 50}, {50}} {
		content, elapsed := "time_ms,a\n", 0
		for k := range 500 {
			content += fmt.Sprintf("%d,%d\n", elapsed, elapsed)
			elapsed += steps[k%len(steps)]
		}
		req := withSensors("a")
		req.Step, req.Continuous = 50*time.Millisecond, true
		rows, _, err := replayAll(save(t, content), req, Options{})
		if err != nil {
			t.Fatal(err)
		}
		for k, row := range rows {
			if math.Abs(row[0]-50*float64(k)) > 25 {
				t.Fatalf("steps of %v: tick %d has the reading from %v ms", steps, k, row[0])
			}
		}
	}
}
