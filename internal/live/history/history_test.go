package history

import (
	"bytes"
	"database/sql"
	"encoding/csv"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/internal/live/series"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

const day = 24 * time.Hour

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// rig is a history with no goroutine, so that the test says when it is written.
type rig struct {
	*Store
	*Recorder
	tb   testing.TB
	dir  string
	said bytes.Buffer
}

func newRig(tb testing.TB, dir string, outputs ...string) *rig {
	tb.Helper()
	r := &rig{tb: tb, dir: dir}
	var err error
	r.Store, err = open(Config{Dir: dir, Keep: 90 * day, Log: slog.New(slog.NewTextHandler(&r.said, nil))})
	must(tb, err)
	tb.Cleanup(r.closeDatabase)
	r.Recorder = NewRecorder(r.Store, &scenario.Scenario{States: outputs})
	return r
}

func (r *rig) tick(at time.Time, values ...float64) {
	central := wire.State{X: values, Var: slices.Repeat([]float64{0.25}, len(values))}
	r.Frame(&actor.Frame{Central: central, CentralStatus: wire.OK}, monitor.News{Time: at})
}

func (r *rig) reading(sensor string, at time.Time, y ...float64) {
	r.Reading(&actor.Reading{Sensor: sensor, Time: at, Y: y})
}

func (r *rig) read(from, to time.Time) series.Range {
	r.tb.Helper()
	past, err := r.Read(r.tb.Context(), series.Query{From: from, To: to, Wants: func(series.Key) bool { return true }})
	must(r.tb, err)
	return past
}

func (r *rig) export(span Span) (table, log string) {
	r.tb.Helper()
	export, err := OpenExport(r.dir)
	must(r.tb, err)
	defer export.Close()
	var a, b strings.Builder
	_, err = export.Table(r.tb.Context(), &a, span)
	must(r.tb, err)
	_, err = export.Readings(r.tb.Context(), &b, span)
	must(r.tb, err)
	return a.String(), b.String()
}

func (r *rig) count(query string) (n int64) {
	r.tb.Helper()
	must(r.tb, r.db.Load().QueryRow(query).Scan(&n))
	return n
}

func wantText(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestExportsGoOnWhenARoomIsAdded(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a b?c#d%20")
	must(t, os.Mkdir(dir, 0o700))
	before := newRig(t, dir, "hall")
	before.reading("h", noon.Add(-time.Second), 19.5)
	before.reading("h", noon.Add(-time.Second), 19.6) // its clock counts whole seconds
	before.tick(noon, 1.0/3)
	must(t, before.flush(noon))
	before.closeDatabase()

	after, later := newRig(t, dir, "attic", "hall"), noon.Add(time.Minute)
	after.reading("h", noon.Add(-time.Second), 19.5) // retained
	after.Recorder.reported = map[string]scenario.Reported{"gps": {Fields: []string{"accuracy"}, SD: true}}
	after.Reading(&actor.Reading{Sensor: "gps", Time: later, Y: []float64{1, math.NaN(), 3}, Var: []float64{4, 0, 0}})
	after.Reading(&actor.Reading{Input: true, Time: later, Y: []float64{7}})
	after.Frame(&actor.Frame{
		Central: wire.State{X: []float64{12, math.NaN()}, Var: []float64{4, 1}, Cause: "misfit"}, CentralStatus: wire.Degraded,
		Nodes: []actor.NodeView{{ID: "gps", Estimate: &wire.Estimate{Outlier: true}, Device: actor.DeviceStats{Last: []float64{1, 2, 3}}}},
	}, monitor.News{Time: later, Faulty: []wire.Fault{{Sensor: "h", Kind: "stuck"}}})
	must(t, after.flush(later))

	const header, first = "time,hall,hall_sd,attic,attic_sd,status,outliers,faulty\n", "2026-03-01T12:00:00.000000Z,0.3333333333333333,0.5,,,ok,,\n"
	const second = "2026-03-01T12:01:00.000000Z,,,12,2,degraded,gps,h:stuck\n"
	table, log := after.export(Span{})
	wantText(t, table, header+first+second)
	wantText(t, log, `time,sensor,value
2026-03-01T11:59:59.000000Z,h,19.5
2026-03-01T11:59:59.000001Z,h,19.6
2026-03-01T12:01:00.000000Z,gps.1,1
2026-03-01T12:01:00.000000Z,gps.3,3
2026-03-01T12:01:00.000000Z,gps.1.accuracy,2
2026-03-01T12:01:00.000000Z,u,7
`)
	table, _ = after.export(Span{To: later})
	wantText(t, table, header+first)
	table, _ = after.export(Span{From: later})
	wantText(t, table, header+second)
	if counted := after.count("SELECT sum(count) FROM rollups JOIN series ON id = series WHERE name = 'h' AND kind = 'reading' AND width = 60"); counted != 2 {
		t.Errorf("the roll-ups count %d readings of 2", counted)
	}
}

func TestTextStaysText(t *testing.T) {
	const name, target = `=x'); DROP TABLE samples; --`, "@a,\"b\"\n'; DELETE FROM series; --"
	r := newRig(t, t.TempDir(), name)
	r.Reading(&actor.Reading{Sensor: "-s", Target: target, Time: noon, Y: []float64{-1}})
	r.Frame(&actor.Frame{Targets: []actor.TargetView{{ID: target, Central: &wire.State{X: []float64{-2}, Status: wire.OK}}}},
		monitor.News{Time: noon, Events: []monitor.Event{{Time: noon, Kind: monitor.EventDegraded, Text: name + "\x00" + target}}})
	must(t, r.flush(noon))

	past := r.read(noon, noon.Add(time.Second))
	if len(past.Series[series.Key{Kind: series.Estimate, Name: name, Target: target}]) != 1 || past.Events[0].Text != name+"\x00"+target {
		t.Errorf("got %+v", past)
	}
	table, log := r.export(Span{})
	for text, want := range map[string][][]string{
		table: {{"time", "target", "'" + name, "'" + name + "_sd", "status", "outliers", "faulty"}, {spellTime(noon.UnixMicro()), "'" + target, "-2", "", "ok", "", ""}},
		log:   {{"time", "target", "sensor", "value"}, {spellTime(noon.UnixMicro()), "'" + target, "'-s", "-1"}},
	} {
		if got, err := csv.NewReader(strings.NewReader(text)).ReadAll(); err != nil || !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("got %q, %v\nwant %q", got, err, want)
		}
	}
}

func TestBucketsAreTheSamplesSummedUpAtEveryRange(t *testing.T) {
	r, random := newRig(t, "", "x"), rand.New(rand.NewPCG(1, 2))
	var times []time.Time
	var values []float64
	// The readings come out of order, and ever more densely towards the end.
	for i := range 2000 {
		times = append(times, noon.Add(-time.Duration(float64(80*day)*math.Pow(random.Float64(), 4))-time.Duration(i)*time.Millisecond).Truncate(time.Microsecond))
		values = append(values, random.NormFloat64())
		if r.reading("s", times[i], values[i]); i%500 == 499 {
			must(t, r.flush(noon))
		}
	}
	for _, stretch := range []time.Duration{time.Minute, time.Hour, 6 * time.Hour, day, 7 * day, 30 * day, 90 * day, 3650 * day} {
		past := r.read(noon.Add(-stretch), noon)
		byBucket, delays := map[int64][]float64{}, map[int64][]float64{}
		for i, at := range times {
			if start := floorTo(at.UnixMicro(), past.Width); start+past.Width.Microseconds() > noon.Add(-stretch).UnixMicro() {
				byBucket[start], delays[start] = append(byBucket[start], values[i]), append(delays[start], float64(at.UnixMicro()-start))
			}
		}
		buckets := past.Series[series.Key{Kind: series.Reading, Name: "s", Part: "1"}]
		if count := stretch / past.Width; len(buckets) != len(byBucket) || count > maxBuckets || count < maxBuckets/2 {
			t.Fatalf("%v: %d buckets of %v, want %d", stretch, len(buckets), past.Width, len(byBucket))
		}
		for _, b := range buckets {
			start := floorTo(b.Time.UnixMicro(), past.Width)
			want := byBucket[start]
			if math.Abs(b.Mean-stat.Mean(want, nil)) > 1e-12 || b.Low != slices.Min(want) || b.High != slices.Max(want) ||
				math.Abs(float64(b.Time.UnixMicro()-start)-stat.Mean(delays[start], nil)) > 1 {
				t.Fatalf("%v: got %+v for %v", stretch, b, want)
			}
		}
	}
}

func TestWhatIsOlderThanIsKeptGoesAndTheFileStopsGrowing(t *testing.T) {
	r := newRig(t, t.TempDir(), "x")
	r.writer.keep = 2 * day
	var pages []int64
	for d := range 8 {
		now := noon.Add(time.Duration(d) * day)
		for i := range 300 {
			r.tick(now.Add(-time.Duration(i)*4*time.Minute), 1)
		}
		r.Frame(&actor.Frame{CentralStatus: wire.OK}, monitor.News{Events: []monitor.Event{{Time: now.Add(-time.Hour)}}})
		must(t, r.flush(now))
		pages = append(pages, r.count("PRAGMA page_count"))
	}
	if samples, rolled, events := r.count("SELECT count(*) FROM samples"), r.count("SELECT sum(count) FROM rollups WHERE width = 60"), r.count("SELECT count(*) FROM events"); samples != 601 || rolled != 602 && rolled != 601 || events != 2 {
		t.Errorf("%d samples, %d in the roll-ups and %d events", samples, rolled, events)
	}
	if pages[7] > pages[3]+2 {
		t.Errorf("the file's pages, by day: %v", pages)
	}
}

func TestAFullDiskCostsOnlyWhatTheQueueCannotHold(t *testing.T) {
	r := newRig(t, t.TempDir(), "x")
	r.db.Load().SetMaxOpenConns(1) // the limit is a connection's
	r.count("PRAGMA max_page_count = 1")
	for i := range 1000 {
		r.tick(noon.Add(time.Duration(i)*time.Second), 1)
	}
	for range 3 {
		r.report(r.flush(noon))
	}
	if said := r.said.String(); !r.Failing() || strings.Count(said, "the history cannot be written") != 1 || !strings.Contains(said, "disk is full") {
		t.Errorf("the log has %q", said)
	}
	r.count("PRAGMA max_page_count = 1000000")
	r.report(r.flush(noon))
	if kept := r.count("SELECT count(*) FROM estimates"); r.Failing() || kept != 1000 || !strings.Contains(r.said.String(), "written again") {
		t.Errorf("%d ticks were kept, and the log has %q", kept, &r.said)
	}
}

func TestADiskThatHangsHoldsUpNoTick(t *testing.T) {
	r := newRig(t, t.TempDir(), "x", "y")
	for range maxQueued/2 + 10 { // and nothing is written meanwhile
		r.tick(noon, 1, 2)
	}
	if r.report(nil); r.Dropped() != 20 || r.queue.rows() != maxQueued || !strings.Contains(r.said.String(), "dropped_rows=20") {
		t.Errorf("%d rows were dropped, and the log has %q", r.Dropped(), &r.said)
	}
	if allocations := testing.AllocsPerRun(10, func() { r.Frame(steady, monitor.News{Time: noon}) }); allocations > 0 {
		t.Errorf("a tick allocates %v times", allocations)
	}
}

var steady = &actor.Frame{Central: wire.State{X: []float64{1, 2}, Var: []float64{1, 1}}, CentralStatus: wire.OK}

func execute(t *testing.T, path, statement string) {
	t.Helper()
	db, err := sql.Open("sqlite", path)
	must(t, err)
	defer db.Close()
	_, err = db.Exec(statement)
	must(t, err)
}

func TestAFileThatIsNotOursIsSetAside(t *testing.T) {
	for name, spoil := range map[string]func(path string){
		"text":    func(path string) { must(t, os.WriteFile(path, bytes.Repeat([]byte("no database\n"), 999), 0o600)) },
		"foreign": func(path string) { execute(t, path, "CREATE TABLE recipes (name)") },
		"damaged within": func(path string) {
			newRig(t, filepath.Dir(path)).closeDatabase()
			content, err := os.ReadFile(path)
			must(t, err)
			clear(content[4096:])
			must(t, os.WriteFile(path, content, 0o600))
		},
	} {
		dir := t.TempDir()
		spoil(filepath.Join(dir, FileName))
		content, _ := os.ReadFile(filepath.Join(dir, FileName))
		r := newRig(t, dir, "x")
		r.tick(noon, 1)
		must(t, r.flush(noon))
		aside, _ := filepath.Glob(filepath.Join(dir, FileName+".damaged-*[0-9]"))
		if len(aside) != 1 || r.count("SELECT count(*) FROM estimates") != 1 || !strings.Contains(r.said.String(), "a new one begins") {
			t.Fatalf("%s: set aside as %q, and the log has %q", name, aside, &r.said)
		}
		if kept, _ := os.ReadFile(aside[0]); !bytes.Equal(kept, content) {
			t.Errorf("%s: the file was changed", name)
		}
	}
}

func TestANewerSchemaIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	newRig(t, dir).closeDatabase()
	execute(t, filepath.Join(dir, FileName), fmt.Sprint("PRAGMA user_version = ", schemaVersion+1))
	_, openErr := Open(Config{Dir: dir})
	_, exportErr := OpenExport(dir)
	for _, err := range []error{openErr, exportErr} {
		if err == nil || !strings.Contains(err.Error(), "a newer kalmesh wrote it") {
			t.Errorf("got %v", err)
		}
	}
}

func TestAStatusThatFlapsHidesNoFault(t *testing.T) {
	r, events := newRig(t, ""), []monitor.Event{{Time: noon, Kind: monitor.EventFault, Text: "sensor a is stuck"}}
	for i := range 3 * maxEvents {
		events = append(events, monitor.Event{Time: noon.Add(time.Duration(i+1) * time.Second), Kind: monitor.EventOK, Text: fmt.Sprint(i + 1)})
	}
	r.Frame(&actor.Frame{CentralStatus: wire.OK}, monitor.News{Events: events})
	must(t, r.flush(noon))
	if got := r.read(noon, noon.Add(day)).Events; len(got) != maxEvents+1 || got[0].Text != "sensor a is stuck" || got[maxEvents].Text != "300" {
		t.Errorf("got %v", got)
	}
}

func TestAHistoryInMemoryLosesItsOldestRowsOnceItIsLarge(t *testing.T) {
	r := newRig(t, "", "x")
	r.writer.memoryBytes = 256 << 10
	for round := range 20 {
		for i := range 1000 {
			r.tick(noon.Add(time.Duration(1000*round+i)*time.Millisecond), 1.0/3)
		}
		must(t, r.flush(noon.Add(time.Minute)))
	}
	size, newest := r.count("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"), r.count("SELECT max(time) FROM samples")
	if kept := r.count("SELECT count(*) FROM samples"); size > 384<<10 || kept < 3000 || newest != noon.UnixMicro()+19_999_000 {
		t.Errorf("%d bytes hold %d samples", size, kept)
	}
}

func TestEachTargetsRowHasTheFaultsOfAll(t *testing.T) {
	r := newRig(t, t.TempDir(), "x")
	r.Reading(&actor.Reading{Sensor: "a", Target: "dog", Time: noon, Y: []float64{85}})
	at := func(x float64, status wire.Status) *wire.State {
		return &wire.State{X: []float64{x}, Var: []float64{4}, Status: status}
	}
	r.Frame(&actor.Frame{Nodes: []actor.NodeView{{ID: "a"}}, CentralStatus: wire.Degraded, Targets: []actor.TargetView{
		{ID: "cat", Central: at(1, wire.OK)},
		{ID: "dog", Central: at(2, wire.Converging), Estimates: []*wire.Estimate{{Outlier: true}}},
		{ID: "eel", Central: at(3, wire.OK), Idle: true},
	}}, monitor.News{Time: noon, Faulty: []wire.Fault{{Sensor: "b", Kind: "offset"}}})
	must(t, r.flush(noon))
	table, _ := r.export(Span{})
	wantText(t, strings.ReplaceAll(table, spellTime(noon.UnixMicro()), "noon"),
		"time,target,x,x_sd,status,outliers,faulty\nnoon,cat,1,2,ok,,b:offset\nnoon,dog,2,2,converging,a,b:offset\n")
}

func TestIdsThatPassLeaveNothingBehind(t *testing.T) {
	// On disk, the roll-up of the last sample to go stays until the next deletion, and needs its id.
	for dir, want := range map[string]int64{"": 10, t.TempDir(): 11} {
		r := newRig(t, dir, "x")
		for i := range 30 {
			now := noon.Add(time.Duration(i) * 10 * day)
			r.Reading(&actor.Reading{Sensor: "a", Target: fmt.Sprint("phone", i), Time: now, Y: []float64{1}})
			must(t, r.flush(now))
		}
		if ids, samples := r.count("SELECT count(*) FROM series"), r.count("SELECT count(*) FROM readings"); ids != want || samples != 10 {
			t.Errorf("in %q, the last 90 days have %d ids and %d readings; want %d and 10", dir, ids, samples, want)
		}
	}
}
