package sensorlog

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

func countMissing(rows [][]float64) (n int) {
	for _, row := range rows {
		for _, v := range row {
			n += count(math.IsNaN(v))
		}
	}
	return n
}

// The first rows and the counts of missing readings are taken from the files' text.
func TestStoredExports(t *testing.T) {
	const hour = time.Hour
	sheetRow := []float64{20.1343642441124, 20.847433736937234}
	tests := []struct {
		file, flags, ids string
		ticks, missing   int
		step             time.Duration
		first            []float64
		mentions         string
	}{
		{"with-gap.csv", "", "shed porch cellar", 58, 9, hour, []float64{21, 18, 12}, "column 1 (time): 58 ticks of 1h|3 sensors: shed, porch, cellar"},
		{"sentinel.csv", "", "shed porch cellar", 58, 15, hour, []float64{21, 18, 12}, `-999 in "porch"`},
		{"sentinel.csv", "--missing none", "shed porch cellar", 58, 0, hour, []float64{21, 18, 12}, ""},
		{"buoy.txt", "", "WSPD GST PRES WTMP", 50, 0, hour, []float64{5.2, 7, 1008, 12}, `"TIDE": nothing but 99`},
		{"thingspeak.csv", "", "field1 field2", 58, 0, 20 * time.Second, []float64{21, 18}, "(entry_id): a counter"},
		{"hobo.csv", "", "Temp_C RH", 40, 0, hour, []float64{21, 54}, "(#): a counter"},
		{"influx.csv", "", "shed cellar", 26, 0, hour, []float64{21, 12}, "named in column 11 (room)"},
		{"stations.csv", "", "Alder Birch", 28, 0, hour, []float64{21, 12}, "(wd): text"},
		{"dotted-time.csv", "", "gas temp", 96, 0, 6 * hour, []float64{21, 18}, "columns 1, 2 (Date, Time)"},
		{"missing-word.csv", "--missing mq", "t wind", 50, strings.Count(stored(t, "missing-word.csv"), "mq") - 6*50, hour, []float64{281, 4.5}, "(station): an id"},
		{"mostly-missing.csv", "--missing mq", "t", 50, 0, hour, []float64{281}, `"soil": no readings`},
		{"trailer.csv", "", "t u", 40, 0, hour, []float64{21, 18}, `"EOF"`},
		{"r-row-names.txt", "", "Temperature Humidity", 50, 0, time.Minute, []float64{21, 18}, "column 1: no name"},
		{"grafana.csv", "", "temperature temperature_2 humidity", 40, 0, 20 * time.Second, []float64{21, 12, 18}, `read as "temperature_2"`},
		{"400hz.xlsx", "", "a b", 200, 0, 2500 * time.Microsecond, sheetRow, ""},
		{"currency-format.xlsx", "", "a b", 200, 0, 5 * time.Minute, sheetRow, ""},
		{"fraction-format.xlsx", "", "a b", 200, 0, 5 * time.Minute, sheetRow, ""},
		{"elapsed.xlsx", "", "a b", 200, 0, 24 * hour, sheetRow, ""},
	}
	for _, tt := range tests {
		t.Run(tt.file+tt.flags, func(t *testing.T) {
			log := readAndReplay(t, "testdata/"+tt.file, tt.flags)
			got := fmt.Sprint(log.IDs, len(log.Rows), countMissing(log.Rows), log.Step, log.Rows[0])
			if want := fmt.Sprint(strings.Fields(tt.ids), tt.ticks, tt.missing, tt.step, tt.first); got != want {
				t.Errorf("ids, ticks, missing, step and first row:\n got %s\nwant %s", got, want)
			}
			checkMentions(t, strings.Join(log.Notes, "\n"), strings.Split(tt.mentions, "|")...)
		})
	}
}

func stored(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// readAndReplay requires the same ticks from a replay against the ids that Read made.
func readAndReplay(t *testing.T, path, flags string) *Log {
	t.Helper()
	log, err := Read(path, options(t, flags))
	if err != nil {
		t.Fatal(err)
	}
	sc := withSensors(log.IDs...)
	sc.Step = 100 * time.Millisecond // the pace that fit writes
	if log.Step > 0 && log.Step <= time.Second {
		sc.Step = log.Step
	}
	rows, _, err := replayAll(path, sc, options(t, flags))
	if err != nil {
		t.Fatal(err)
	}
	checkRows(t, "replay", rows, log.Rows)
	return log
}

func TestLogOfChanges(t *testing.T) {
	// The shed reads 21.0 at 00:15:39, then 20.8 at +1:07, 20.4 at +14:04, 20.5 at
	// +17:20, 20.7 and twice 21.1 by +19:00, 20.9 at +23:59, 20.7 at +32:15, is
	// unavailable from +33:32, and reads 21.5 and 21.0 at +53:30 and +54:38.
	for flags, want := range map[string][]float64{
		"":       {20.9, nan, nan, 20.45, (20.7 + 21.1 + 21.1) / 3, 20.9, 20.7, nan, nan, nan, nan, 21.25},
		"--hold": {20.8, 20.8, 20.8, 20.5, 21.1, 20.9, 20.7, nan, nan, nan, nan, 21},
	} {
		log := readAndReplay(t, "testdata/home-assistant.csv", flags)
		var shed []float64
		for _, row := range log.Rows[:len(want)] {
			shed = append(shed, row[0])
		}
		if g, w := fmt.Sprintf("%.9f", shed), fmt.Sprintf("%.9f", want); g != w || log.Step != 5*time.Minute {
			t.Errorf("%q: every %v\n got %s\nwant %s", flags, log.Step, g, w)
		}
		checkMentions(t, strings.Join(log.Notes, "\n"), "irregular", "--step 5m", `"unavailable"`)
	}
}

func TestEntityOfTextIsLeftOut(t *testing.T) {
	log := readAndReplay(t, "testdata/home-assistant-climate.csv", "")
	if want := []string{"sensor_shed_temperature", "sensor_porch_temperature"}; !slices.Equal(log.IDs, want) {
		t.Errorf("ids = %q, want %q", log.IDs, want)
	}
	sensorsOnly, _, _ := strings.Cut(stored(t, "home-assistant-climate.csv"), "climate.shed")
	checkForm(t, sensorsOnly, "", log.Rows)
	checkMentions(t, strings.Join(log.Notes, "\n"), `"climate.shed": text`)
}

func TestHold(t *testing.T) {
	const content = "time,a,b\n0,1,\n1,,5\n2,NA,offline\n4,2,\n5,-999,6\n6,,\n"
	checkForm(t, content, "--hold", [][]float64{{1, nan}, {1, 5}, {1, nan}, {1, nan}, {2, nan}, {nan, 6}, {nan, 6}})
}

// shape writes two series, a and b, in the form of some export. In a row, $A and $B
// stand for their readings, $N for a count, $W for a wind direction, {layout} for
// the time, and $U, $H and $P for its Unix seconds, its hour and its packed hhmm.
type shape struct {
	name, head string
	rows       []string // for each tick
	tail       string
	flags, ids string
	ticks      int           // 0 is 60
	step       time.Duration // 0 is an hour
	inBlocks   bool          // all of the first row's, then all of the second's
	lag        time.Duration // of each row behind the one before
	hole       string        // stands for b on every seventh tick, from the first
	mentions   string
}

func (s shape) write() (content string, want [][]float64) {
	blocks := make([]strings.Builder, len(s.rows))
	start := time.Date(2024, 3, 13, 0, 0, 0, 0, time.UTC)
	for k := range s.ticks {
		a, b := float64(200+k*7%13)/10, float64(50+k*5%11)/10
		textB := fmt.Sprintf("%.1f", b)
		if s.hole != "" && k%7 == 0 {
			b, textB = nan, s.hole
		}
		want = append(want, []float64{a, b})
		for i, row := range s.rows {
			at := start.Add(time.Duration(k)*s.step + time.Duration(i)*s.lag)
			row = strings.NewReplacer("$A", fmt.Sprintf("%.1f", a), "$B", textB, "$N", fmt.Sprint(k+140), "$U", fmt.Sprint(at.Unix()),
				"$W", []string{"N", "SW", "E"}[(k*k+i*k/2)%3], "$H", fmt.Sprint(at.Hour()), "$P", fmt.Sprint(100*at.Hour()+at.Minute())).Replace(row)
			for i, part := range strings.Split(strings.ReplaceAll(row, "}", "{"), "{") {
				if i%2 == 1 {
					row = strings.Replace(row, "{"+part+"}", at.Format(part), 1)
				}
			}
			blocks[i*count(s.inBlocks)].WriteString(row + "\n")
		}
	}
	content = s.head + "\n"
	for i := range blocks {
		content += blocks[i].String()
	}
	return content + s.tail, want
}

const iso = "{2006-01-02T15:04:05Z}"

var shapes = []shape{
	{name: "DWD", head: "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor", rows: []string{"  433;{2006010215};  3; $A; $B;eor"}, tail: "\x1a", hole: "-999", ids: "TT_TU RF_TU"},
	{name: "KNMI", head: "# SOURCE: KNMI\n# STN,YYYYMMDD,   HH,    T,   FH", rows: []string{"  260,{20060102},   $H, $A, $B"}, ids: "T FH"},
	{name: "NDBC, the last days", head: "#YY  MM DD hh mm WSPD WVHT DPD\n#yr  mo dy hr mn m/s m sec", rows: []string{"{2006 01 02 15 04} $A $B MM"}, hole: "MM", ids: "WSPD WVHT"},
	{name: "NDBC, a year", head: "#YY  MM DD hh mm WSPD WVHT ATMP\n#yr  mo dy hr mn m/s m degC", rows: []string{"{2006 01 02 15 04} $A $B 999.0"}, hole: "99.00", ids: "WSPD WVHT"},
	{name: "NASA POWER", head: "-BEGIN HEADER-\nValue for missing model data: -999\n-END HEADER-\nYEAR,DOY,T2M,WS2M", rows: []string{"{2006},{002},$A,$B"}, step: 24 * time.Hour, hole: "-999.0", ids: "T2M WS2M"},
	{name: "Open-Meteo", head: "latitude,longitude,elevation,utc_offset_seconds,timezone\n52.5,13.4,38.0,0,GMT\n\ntime,a (°C),b (%)", rows: []string{"{2006-01-02T15:04},$A,$B"}},
	{name: "Mauna Loa", head: "year,month,day,decimal date,a,b", rows: []string{"{2006,1,2},$N.5,$A,$B"}, step: 24 * time.Hour, hole: "-0.99"},
	{name: "a row of totals under hours", head: "year,month,day,hour,a,b", rows: []string{"{2006,1,2},$H,$A,$B"}, tail: "Total,180,800,618,1236,330\n"},
	{name: "GSOD", head: `"STATION","DATE","NAME","TEMP","WDSP"`, rows: []string{`"0372","{2006-01-02}","HEATHROW, UK","  $A","$B"`}, step: 24 * time.Hour, hole: "999.9", ids: "TEMP WDSP"},
	{name: "air quality", head: "Date;Time;CO(GT);T;;", rows: []string{"{02/01/2006};{15.04.05};$A;$B;;"}, tail: ";;;;;\n;;;;;\n", hole: "-200", ids: "CO T"},
	{name: "a 1-Wire probe", head: "millis,a,b", rows: []string{"$N000,$A,$B"}, step: time.Second, hole: "-127.00"},
	{name: "a NetCDF fill", head: "time,a,b\nUTC,degree_C,m s-1", rows: []string{iso + ",$A,$B"}, hole: "9.96921e+36"},
	{name: "stars", head: "time a b", rows: []string{iso + " $A $B"}, hole: "*****", tail: "End of data\n"},
	{name: "a word from the first row", head: "unix,a,b,c", rows: []string{"$U,$A,$B,k.W."}, hole: "k.W.", flags: "--missing k.W."},
	{name: "Campbell", head: `"TOA5","Site","CR1000","1234","CR1000.Std.32","CPU:met.CR1","5678","Hourly"` + "\n" + `"TIMESTAMP","RECORD","a","b"` + "\n" + `"TS","RN","Deg C","meters/second"` + "\n" + `"","","Avg","Smp"`,
		rows: []string{`"{2006-01-02 15:04:05}",$N,$A,$B`}, hole: `"NAN"`},
	{name: "USGS", head: "# Data provided for site 01646500\nagency_cd\tsite_no\tdatetime\ttz_cd\ta\ta_cd\tb\tb_cd\n5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s", rows: []string{"USGS\t01646500\t{2006-01-02 15:04}\tEST\t$A\tP\t$B\tP"}},
	{name: "units in a comment", head: "time,a,b\n#s,m,kg", rows: []string{"$U,$A,$B"}},
	{name: "an event after the first thousand rows", head: `"#","Date Time","a","b","Stopped"`, rows: []string{"$N,{01/02/06 03:04:05 PM},$A,$B"}, ticks: 1100, tail: "1240,04/27/24 07:09:00 PM,,,Logged\n"},
	{name: "statistics below", head: "time,a,b", rows: []string{iso + ",$A,$B"}, tail: "\nStatistics\nMin,20,5\nMax,21.2,6\nExported 2024-03-16 by LogView 2.1\n", mentions: "rows after the table"},
	{name: "psql", head: " time | a | b\n------+---+---", rows: []string{" {2006-01-02 15:04:05} | $A | $B"}, tail: "(60 rows)\n"},
	{name: "R with spaces", head: `"when" "a" "b"`, rows: []string{`"r$N" {2006-01-02} $A $B`}, step: 24 * time.Hour},
	{name: "R with times for row names", head: `"a","b"`, rows: []string{`"{2006-01-02 15:04:05}",$A,$B`}},
	{name: "one name thrice", head: "Time,t (°C),t (°C),t (°C)", rows: []string{iso + ",$A,,$B"}, ids: "t t_3"},
	{name: "counters, ids and other times", head: "time,epoch_ms,deviceId,Messung,pkt_count,hour,a,a_qc,b", rows: []string{iso + ",$U000,17,$N,$N0,$H,$A,1,$B"}},
	{name: "a Unix time by another name", head: "created,a,b", rows: []string{"$U,$A,$B"}},
	{name: "dots in a stamp", head: "Aika;a;b", rows: []string{"{2.1.2006 15.04};$A;$B"}},
	{name: "dashes in a stamp", head: "file,a,b", rows: []string{"{2006-01-02_15-04-05},$A,$B"}},
	{name: "dotted minutes", head: "Dato;Tid;a;b", rows: []string{"{02-01-2006};{15.04};$A;$B"}, step: 10 * time.Minute},
	{name: "dotted times that could be dates", head: "Date;Time;a;b", rows: []string{"{02.01.2006};{15.04.05};$A;$B"}, step: 61 * time.Second},
	{name: "packed minutes", head: "Date,Hour (PST),a,b", rows: []string{"{1/2/2006},$P,$A,$B"}, step: 30 * time.Minute},
	{name: "a stopwatch", head: "Elapsed,a,b", rows: []string{"{04:05.0},$A,$B"}, step: 90500 * time.Millisecond},
	{name: "Influx, two tags", head: ",result,table,_time,_value,_field,_measurement,room", inBlocks: true,
		rows: []string{",,0," + iso + ",$A,t,air,shed", ",,1," + iso + ",$B,rh,air,shed", ",,2," + iso + ",idle,t,air,loft", ",,3," + iso + ",idle,rh,air,loft"}, ids: "t_shed rh_shed"},
	{name: "Telegraf, each at its own time", head: "_time,_value,_field,zone2", inBlocks: true, lag: 7 * time.Minute, rows: []string{iso + ",$A,t,a", iso + ",$B,t,b"}},
	{name: "two kinds of row for each sensor", head: "time,sensor,kind,value", flags: "--repeats first",
		rows: []string{iso + ",a,checked,$A", iso + ",a,raw,1.5", iso + ",b,checked,$B", iso + ",b,raw,2.5"}},
	{name: "rooms, with a rule for repeats", head: "time,name,room,value", flags: "--repeats last", rows: []string{iso + ",temp,a,$A", iso + ",temp,b,$B"}},
	{name: "rooms in turn", head: "time,name,room,value", lag: time.Minute, rows: []string{iso + ",temp,a,$A", iso + ",temp,b,$B"}},
	{name: "OpenAQ", head: "location_id,location,parameter,value,unit,datetimeUtc,latitude", inBlocks: true, rows: []string{"8,Mill Lane,a,$A,ppm," + iso + ",51.5", "8,Mill Lane,b,$B,ppm," + iso + ",51.5"}},
	{name: "stations past the first thousand rows", head: "time,wd,dust,ort", inBlocks: true, ticks: 2100, rows: []string{iso + ",$W,$A,a", iso + ",$W,$B,b"}},
	{name: "switches before the sensors", head: "entity_id,state,last_changed", inBlocks: true, ticks: 1050, hole: "unavailable", rows: []string{"fan,$W," + iso, "a,$A," + iso, "b,$B," + iso}},
	{name: "motes with two values", head: "time,epoch,moteid,t,note", lag: time.Minute, rows: []string{iso + ",$N,1,$A,", iso + ",$N,2,$B,"}, ids: "1 2"},
	{name: "x and y", head: "time,tag,x,y", rows: []string{iso + ",p,$A,$B", iso + ",q,,"}, ids: "p_x p_y"},
	{name: "ROS 2, from the start of a simulation", head: "header.stamp.sec,header.stamp.nanosec,header.frame_id,a,b", rows: []string{"$N,5000,map,$A,$B"}, step: time.Second},
	{name: "rostopic echo -p", head: "%time,field.header.seq,field.header.stamp,a,b", rows: []string{"$U000000000,$N,$U000000000,$A,$B"}},
	{name: "pandas, two levels", head: ",shed,loft\ntime,temp,temp", rows: []string{iso + ",$A,$B"}, ids: "shed_temp loft_temp"},
	{name: "groups over merged cells", head: ";shed;;loft;\nDate;T;note;T;note", rows: []string{iso + ";$A;dry;$B;wet"}, ids: "shed_T loft_T"},
	{name: "groups that repeat", head: "time,wind,wind\n,mean,gust\n,m/s,m/s", rows: []string{iso + ",$A,$B"}, ids: "wind_mean wind_gust"},
	{name: "numbered devices in turn", head: "time,id,t,rh", lag: time.Minute, rows: []string{iso + ",7,$A,", iso + ",9,,$B"}, ids: "7_t 9_rh"},
	{name: "a wind direction in a plain table", head: "time,a,wd,b", rows: []string{iso + ",$A,$W,$B"}},
}

func TestShapesOfExports(t *testing.T) {
	for _, s := range shapes {
		t.Run(s.name, func(t *testing.T) {
			s.ticks, s.step = cmp.Or(s.ticks, 60), cmp.Or(s.step, time.Hour)
			content, want := s.write()
			log := readAndReplay(t, save(t, content), s.flags)
			checkRows(t, "Read", log.Rows, want)
			if ids := strings.Join(log.IDs, " "); ids != cmp.Or(s.ids, "a b") || log.Step != s.step {
				t.Errorf("ids %q every %v; notes: %q", ids, log.Step, log.Notes)
			}
			checkMentions(t, strings.Join(log.Notes, "\n"), s.mentions)
		})
	}
}

// Each log is refused, and the flags in the message read it rightly.
func TestAdviceLeadsToTheRightResult(t *testing.T) {
	tests := []struct {
		shape
		advice string
	}{
		{shape{name: "an unknown word", head: "time,a,b", rows: []string{"$U,$A,$B"}, hole: "ovf"}, "--missing ovf"},
		{shape{name: "a doubtful code", head: "time,a,b", rows: []string{"$U,$A,$B"}, hole: "-1"}, "--missing -1"},
		{shape{name: "unnamed tags in turn", head: "time,wo,t", lag: time.Minute, rows: []string{"$U,a,$A", "$U,b,$B"}}, "--sensor-column 2"},
		{shape{name: "numbers in blocks", head: "time,nummer,t", lag: time.Minute, inBlocks: true, rows: []string{"$U,7,$A", "$U,9,$B"}}, "--sensor-column 2"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			tt.ticks, tt.step = 60, time.Hour
			content, want := tt.write()
			_, err := Read(save(t, content), Options{})
			checkMentions(t, fmt.Sprint(err), tt.advice)
			checkForm(t, content, tt.advice, want)
		})
	}
}

func TestReadingsThatLookLikeSentinels(t *testing.T) {
	content, want := "pressure,humidity,rssi,dimmer,u,direction\n", [][]float64{}
	for k := range 40 {
		row := []float64{float64(999 + k%9), float64(99 - k%30), float64(-99 + k%20), float64(k % 2 * 99), float64(k/5%4*100 - 100), float64(k * 33 % 360)}
		content += strings.ReplaceAll(strings.Trim(fmt.Sprint(row), "[]"), " ", ",") + "\n"
		want = append(want, row)
	}
	checkForm(t, content+"1003,80,-90,0,100,999\n", "", append(want, []float64{1003, 80, -90, 0, 100, nan}))
}

func TestReplayOfFewerColumnsThanWereFitted(t *testing.T) {
	rows, _, err := replayAll(save(t, "time,room,t,rh\n0,a,1,\n0,b,2,\n1,a,3,\n1,b,4,\n"), withSensors("a_t", "a_rh", "b_t"), Options{})
	if err != nil {
		t.Fatal(err)
	}
	checkRows(t, "replay", rows, [][]float64{{1, nan, 2}, {3, nan, 4}})
}

func TestUnits(t *testing.T) {
	for content, want := range map[string]string{
		"a (°C),\"b, %\",c [m/s],d (north)\n1,2,3,4\n": "°C|%|m/s|",
		"a,b\ndegC,hPa\n1,2\n":                         "°C|hPa",
		"a,b\n1 °F,2\n":                                "°F|",
		"time,sensor,value,unit\n0,a,1,°C\n0,b,2,%\n1,a,1,°C\n1,b,2,%\n": "°C|%",
	} {
		if got := strings.Join(readAndReplay(t, save(t, content), "").Units, "|"); got != want {
			t.Errorf("%q has the units %s, want %s", content, got, want)
		}
	}
}
