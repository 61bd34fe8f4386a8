package replay

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
)

const (
	walk      = "period: 1s\nmodel: {A: [[1]], Q: 1}\n"
	twoRooms  = walk + "links: path\nsensors: [{id: a, C: [1], R: 1}, {id: b, C: [1], R: 1}]\n"
	withRobot = "period: 1s\nmodel: {states: [x], f: [x + dt*speed + step], Q: 1}\ninputs: [{name: speed, source: {topic: odom, field: v}}, {name: step, sum: true}]\n" +
		"sensors: [{id: a, h: x, R: 1}]\n"
	withGPS = "period: 1s\nmodel: {A: [[1, 0], [0, 1]], Q: 1}\n" +
		"sensors: [{id: gps, C: [[1, 0], [0, 1]], R: 4, reported: {sd: accuracy}, source: {topic: phone, field: [pos.0, pos.1]}}]\n"
)

func sourced(a, b string) string {
	return walk + "links: path\nsensors: [{id: a, C: [1], R: 1, source: {" + a + "}}, {id: b, C: [1], R: 1, source: {" + b + "}}]\n"
}

// transcript spells each tick as time, then target, readings, variances and inputs.
func transcript(t *testing.T, model string, opt sensorlog.Options, logs ...string) (ticks, said string) {
	t.Helper()
	var paths, lines []string
	for _, log := range logs {
		paths = append(paths, save(t, log))
	}
	r, err := Merge(paths, parse(t, model), opt)
	if err != nil {
		return "", err.Error()
	}
	defer r.Close()
	for k := int64(1); ; k++ {
		tick, err := r.NextTick()
		if errors.Is(err, io.EOF) {
			notes, warnings := r.Notes()
			return strings.Join(lines, "|"), strings.Join(append(notes, warnings...), "\n")
		} else if err != nil {
			t.Fatal(err)
		}
		at, _ := r.Time(k)
		line := at.Text
		for _, x := range tick {
			line += fmt.Sprintf(" %s%.4g%.4g%.4g", x.Target, x.Y, x.Var, x.U)
		}
		lines = append(lines, strings.TrimSpace(strings.NewReplacer("[]", "", "NaN", "-").Replace(line)))
	}
}

func TestLogsGiveTheirTicks(t *testing.T) {
	tests := []struct {
		name, model string
		logs        []string
		want, says  string
	}{
		{"headers in other spellings", walk + "links: path\nsensors: [{id: kuche_sud, C: [1], R: 1}, {id: gps, C: [[1], [1]], R: 1}, {id: s11, C: [1], R: 1}, {id: absent, C: [1], R: 1}]",
			[]string{"GPS.2, S 11 °C ,s1.1,gps_1 [m],Küche Süd\n3,4,0,2,1\n8,9,bad,7,6\n"}, "[1 2 3 4 -]|[6 7 8 9 -]", `left out "s1.1"|nothing for "absent"`},
		{"rows in other spellings", "model: {A: [[1]], B: [[1]], Q: 1}\nlinks: path\nsensors: [{id: kuche_sud, C: [1], R: 1}, {id: gps, C: [[1], [1]], R: 1}, {id: s11, C: [1], R: 1}]",
			[]string{"t,id,y\n1,u,5\n1,s1.1,0\n1,gps.2,3\n1,S11,4\n1,gps.1,2\n1,Küche Süd,1\n2,gps.1,7\n2,gps.2,8\n2,s11,9\n2,kuche_sud,6\n"},
			"1 [1 2 3 4][5]|2 [6 7 8 9][-]", `left out "s1.1"|known input`},
		{"one of two devices on a topic", sourced("topic: rtl/events, field: t_C, where: {channel: 1}", "topic: rtl/events, field: t_C, where: {channel: 2}"),
			[]string{`{"time":"2025-03-14 00:00:00","channel":1,"t_C":21}` + "\n" + `{"time":"2025-03-14 00:00:00","channel":2,"t_C":3}` + "\n" +
				`{"time":"2025-03-14 00:00:01","channel":3,"t_C":9}` + "\n" + `{"time":"2025-03-14 00:00:01","channel":2,"t_C":4}` + "\n"},
			"2025-03-14 00:00:00 [21 3]|2025-03-14 00:00:01 [- 4]", "scenario's sources"},
		{"a topic with a space, and a bare number", sourced("topic: z/Loft Sensor, field: s.t", "topic: esp/state"),
			[]string{"1700000000.0 z/Loft Sensor {\"s\": {\"t\": 1}}\n1700000000.0 esp/state 2\n1700000000.5 z/bridge/state online\n1700000001.0 esp/state 3\n1700000001.0 z/Loft Sensor {\"s\": {\"t\": null}}\n"},
			"1700000000.0 [1 2]|1700000001.0 [- 3]", ""},
		{"mosquitto_sub -F %j", sourced("topic: x, field: t", "topic: y, field: t"),
			[]string{`{"tst":"2025-03-14T00:00:00+0100","topic":"x","payload":"{\"t\":1}"}` + "\n" + `{"tst":"2025-03-14T00:00:01+0100","topic":"y","payload":{"t":2}}` + "\n" +
				`{"tst":"2025-03-14T00:00:01+0100","topic":"x","payload":{"t":3}}` + "\n" + `{"tst":"2025-03-14T00:0`},
			"2025-03-14T00:00:00+0100 [1 -]|2025-03-14T00:00:01+0100 [3 2]", "no message, skipped: 1"},
		{"times of two kinds, from the sources", sourced("topic: x, field: v, time: at", "topic: y, field: v, time: ms"),
			[]string{"x {\"v\":1,\"at\":\"2023-11-14T22:13:20Z\"}\ny {\"v\":2,\"ms\":1700000001000}\nx {\"v\":3,\"at\":\"2023-11-14T22:13:21Z\"}\nx {\"v\":9}\n"},
			"2023-11-14T22:13:20Z [1 -]|2023-11-14T22:13:21Z [3 2]", "without a time, skipped: 1"},
		{"sources that only a topic tells apart", sourced("topic: x, field: v", "topic: y, field: v"), []string{"{\"v\":1}\n{\"v\":2}\n"}, "", "no column is named"},
		{"fields named after sensors", twoRooms, []string{"{\"k\":1,\"a\":1.234,\"b\":2}\n{\"k\":2,\"b\":NaN,\"a\":\"3\"}\n{\"k\":4,\"b\":5}\n"}, "1 [1.234 2]|2 [3 -]|3 [- -]|4 [- 5]", ""},
		{"sensors named as the columns are", strings.NewReplacer("id: a", "id: time", "id: b", "id: sensor").Replace(twoRooms),
			[]string{"time,sensor,value\n10:00,time,1\n10:00,sensor,2\n10:01,time,3\n"}, "10:00 [1 2]|10:01 [3 -]", ""},
		{"a word for a number", sourced("topic: x, field: v", "topic: y, field: v"), []string{"1700000000 x {\"v\":1}\n1700000001 x {\"v\":\"hot\"}\n1700000001 y {\"v\":2}\n"},
			"1700000000 [1 -]|1700000001 [- 2]", `cannot read, skipped: 1|"hot"`},
		{"a document", twoRooms, []string{"[\n {\n  \"a\": 1\n }\n]\n"}, "", "jq -c"},
		{"a bag", twoRooms, []string{"#ROSBAG V2.0\nE\x00\x00\x00"}, "", "ROS bag|rostopic echo"},
		{"a ROS 2 bag", twoRooms, []string{"\x89MCAP0\r\n\x01"}, "", "ROS 2 bag|ros2 topic echo"},

		{"merged from other clocks", twoRooms, []string{"time,a\n14.11.2023 22:13:21,1\n14.11.2023 22:13:22,2\n", "{\"ts\":1700000000000,\"b\":5}\n{\"ts\":1700000001000,\"b\":6}\n"},
			"14.11.2023 22:13:20 [- 5]|14.11.2023 22:13:21 [1 6]|14.11.2023 22:13:22 [2 -]", ""},
		{"merged from other units", twoRooms, []string{"time (s),a\n0,1\n1,2\n", "time_ms,b\n1000,5\n2000,6\n"}, "0 [1 -]|1 [2 5]|2 [- 6]", ""},
		{"merged without a time", twoRooms, []string{"time,a\n0,1\n1,2\n", "b\n5\n7\n"}, "", "merged by time|has none"},
		{"merged without a date", twoRooms, []string{"time,a\n2024-01-01,1\n2024-01-02,2\n", "time,b\n10:00,5\n11:00,7\n"}, "", "cannot be compared"},
		{"merged with a clash", twoRooms, []string{"time,a\n0,1\n1,2\n", "time,a\n1,3\n2,4\n"}, "", "row 2 of|same time as 2 in row 3 of"},

		{"increments, in overlapping logs", withRobot, []string{"time,a,speed,step\n0.0,1,7,\n0.9,,,1\n1.1,,,2\n2.0,1,,\n", "time,step\n1.1,2\n1.2,2\n"},
			"0.0 [1][7 -]|1.0 [-][- 5]|2.0 [1][- -]", ""},
		{"an input from its source", withRobot, []string{"1700000000 odom {\"v\":2}\n1700000001 kalmesh/test/measurement/a 4\n1700000001 odom {\"v\":3}\n"}, "1700000000 [-][2 -]|1700000001 [4][3 -]", ""},
		{"degrees across north", "period: 1s\nmodel: {continuous: true, A: [[0]], Q: 1}\nsensors: [{id: a, C: [1], R: 1, angle: degrees}]",
			[]string{"time,a\n0.0,350\n0.2,2\n0.4,5\n1.0,7\n"}, "0.0 [359]|1.0 [7]", ""},
		{"noise in a column", withGPS, []string{"gps.1,gps.2,accuracy\n1,2,3\n4,5,\n6,7,9999\n8,9,-1\n"}, "[1 2][9 9]|[4 5][0 0]|[6 7][9.998e+07 9.998e+07]|[8 9][0 0]", ""},
		{"noise beside a row per reading", withGPS, []string{"time,sensor,value,accuracy\n0,gps.1,1,2\n0,gps.2,3,4\n1,gps.1,5,6\n"}, "0 [1 3][4 16]|1 [5 -][36 0]", ""},
		{"noise in a message", withGPS, []string{"1700000000 phone {\"pos\":[1,2],\"accuracy\":3}\n1700000001 phone {\"pos\":[4,5]}\n"}, "1700000000 [1 2][9 9]|1700000001 [4 5][0 0]", ""},
		{"no noise", withGPS, []string{"gps.1,gps.2\n1,2\n"}, "[1 2][0 0]", "R holds throughout"},

		{"targets, a row per reading", twoRooms + "targets: [7, 9]", []string{"time,target,anchor,range\n0.0,7,a,1\n0.0,9,a,2\n0.1,7,b,3\n1.0,9,a,4\n1.0,8,a,4\n3.0,7,a,5\n"},
			"0.0 7[1 3] 9[2 -]|1.0 9[4 -]|2.0|3.0 7[5 -]", "does not list, skipped: 1"},
		{"targets in topics", sourced(`topic: "e/{target}/a", field: d`, `topic: "e/{target}/b", field: d`) + "targets: auto",
			[]string{"1700000000 e/cat/a {\"d\":1}\n1700000000 e/dog/a {\"d\":2}\n1700000001 e/cat/b {\"d\":3}\n1700000001 e/cat/a {\"d\":4}\n"},
			"1700000000 cat[1 -] dog[2 -]|1700000001 cat[4 3]", ""},
		{"targets with spaces, between tabs", twoRooms + "targets: auto", []string{"time\ttarget\ta\n0\tcart 1\t1\n1\tcart 1\t2\n1\tCart 1\t3\n"},
			"0 cart 1[1 -]|1 cart 1[2 -] Cart 1[3 -]", "taken for two targets"},
		{"targets without their column", twoRooms + "targets: auto", []string{"time,tag,a\n0,x,1\n1,x,2\n"}, "", "--target-column"},
		{"a target without a name", twoRooms + "targets: auto", []string{"time,target,a\n0,x,1\n1,,2\n"}, "", "row 3|not named"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			got, said := transcript(t, tt.model, sensorlog.Options{}, tt.logs...)
			if got != tt.want {
				t.Errorf("ticks:\n got %s\nwant %s\n%s", got, tt.want, said)
			}
			for part := range strings.SplitSeq(tt.says, "|") {
				if !strings.Contains(said, part) {
					t.Errorf("%q does not mention %q", said, part)
				}
			}
		})
	}
}

// In each log two series read 20 + k%7 and 50 + k%5 on tick k. A scenario with the
// ids that Read makes of it must find them again.
func TestMessagesWithoutAScenario(t *testing.T) {
	for _, tt := range []struct{ name, ids, lines string }{
		{"Tasmota", "tele_shed_SENSOR_AM2301_Temperature tele_loft_SENSOR_DS18B20_Temperature", `tele/shed/SENSOR {"Time":"$T","AM2301":{"Temperature":$A},"TempUnit":"C"}
tele/loft/SENSOR {"Time":"$T","DS18B20":{"Id":"0316A","Temperature":$B}}
tele/loft/STATE {"Time":"$T","UptimeSec":$U,"Heap":2$A,"Wifi":{"RSSI":$B,"Channel":6}}
tele/loft/LWT Online`},
		{"rtl_433, two devices in turn", "7_temperature_C 9_wind", `{"time":"$U","id":7,"battery_ok":1,"temperature_C":$A,"rssi":-0.$B}
{"time":"$U.4","id":9,"battery_ok":1,"wind":$B}`},
		{"ESPHome", "a_state b_state", "$T+0100 a/state $A\n$T+0100 b/state $B\n$T+0100 b/status online"},
		{"a reading to a line", "a b", `{"sensor":"a","value":$A,"timestamp":$U000}` + "\n" + `{"sensor":"b","value":$B,"timestamp":$U000}`},
		{"ROS 2", "pose_x pose_y", `{"header":{"stamp":{"sec":$U,"nanosec":5000},"frame_id":"map"},"pose":{"x":$A,"y":$B}}`},
		{"The Things Network", "uplink_decoded_rh uplink_decoded_t", `v3/app/devices/n1/up {"received_at":"$T.123456789Z","uplink":{"decoded":{"rh":$A,"t":$B},"rx":[{"rssi":-$B}]}}`},
	} {
		t.Run(tt.name, func(t *testing.T) {
			var content strings.Builder
			var want [][]float64
			for k := range 40 {
				at := time.Unix(1700000000+30*int64(k), 0).UTC()
				want = append(want, []float64{float64(20 + k%7), float64(50 + k%5)})
				fmt.Fprintln(&content, strings.NewReplacer("$T", at.Format("2006-01-02T15:04:05"), "$U", fmt.Sprint(at.Unix()),
					"$A", fmt.Sprint(want[k][0]), "$B", fmt.Sprint(want[k][1])).Replace(tt.lines))
			}
			log, err := Read("-", sensorlog.Options{Stdin: strings.NewReader(content.String())})
			if err != nil {
				t.Fatal(err)
			}
			if strings.Join(log.IDs, " ") != tt.ids || log.Step != 30*time.Second || fmt.Sprint(log.Rows) != fmt.Sprint(want) {
				t.Fatalf("read %q every %v as %v\n%q", log.IDs, log.Step, log.Rows[:3], log.Notes)
			}
			sc := parse(t, strings.NewReplacer("id: a", "id: "+log.IDs[0], "id: b", "id: "+log.IDs[1]).Replace(twoRooms))
			if got := play(t, save(t, content.String()), sc, sensorlog.Options{}); fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("replayed as %v", got)
			}
		})
	}
}

func TestTwoDevicesInOneSourceGetAWarning(t *testing.T) {
	var log strings.Builder
	for k := range 20 {
		fmt.Fprintf(&log, "{\"time\":%d,\"channel\":%d,\"t\":%d}\n", 1700000000+k, 1+k%2, 21-18*(k%2))
	}
	const model = walk + "sensors: [{id: a, C: [1], R: 0.04, source: {topic: events, field: t%s}}]"
	for where, warns := range map[string]bool{"": true, ", where: {channel: 1}": false} {
		ticks, said := transcript(t, fmt.Sprintf(model, where), sensorlog.Options{}, log.String())
		if strings.Contains(said, "add where") != warns || strings.Contains(ticks, "[3]") != warns {
			t.Errorf("with %q: %s\n%s", where, ticks, said)
		}
	}
}

func TestMessagesFromAPipeThatStaysOpen(t *testing.T) {
	t.Parallel()
	in, out := io.Pipe()
	defer out.Close()
	send := func(from, to int) {
		for k := from; k < to; k++ {
			fmt.Fprintf(out, "{\"time\":%d,\"a\":%d}\n", 1700000000+k, k%7)
		}
	}
	go send(0, 20)
	r, err := Open("-", parse(t, oneSensor), sensorlog.Options{Stdin: in})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	go send(20, 41)
	y := make([]float64, 1)
	for k := range 40 {
		if err := r.Next(y, nil); err != nil || y[0] != float64(k%7) {
			t.Fatalf("tick %d: %v, %v", k, y, err)
		}
	}
}

// BenchmarkShortLivedTargets compares 100,000 ids with 10,000, of which 50 are there at a time.
func BenchmarkShortLivedTargets(b *testing.B) {
	sc := parse(b, twoRooms+"targets: auto")
	cost := func(ids int) (time.Duration, uint64) {
		var log strings.Builder
		log.WriteString("time,target,a\n")
		for k := range ids / 10 {
			for id := 10 * k; id < 10*k+50; id++ {
				fmt.Fprintf(&log, "%d.0,tag%d,%d\n", k, id, id%7)
			}
		}
		path, start := save(b, log.String()), time.Now()
		log.Reset()
		r, err := Open(path, sc, sensorlog.Options{})
		for err == nil {
			_, err = r.NextTick()
		}
		if !errors.Is(err, io.EOF) {
			b.Fatal(err)
		}
		defer r.Close()
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		return time.Since(start), memory.HeapAlloc
	}
	for b.Loop() {
		fewTime, fewHeap := cost(10_000)
		manyTime, manyHeap := cost(100_000)
		b.ReportMetric(float64(manyTime)/float64(fewTime), "time-ratio")
		b.ReportMetric(float64(manyHeap)/float64(fewHeap), "memory-ratio")
		b.ReportMetric(float64(manyHeap)/(1<<20), "MiB")
	}
}
