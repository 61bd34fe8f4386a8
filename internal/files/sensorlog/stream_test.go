package sensorlog

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestReplayRefusesAtOnce(t *testing.T) {
	for content, mentions := range map[string]string{
		"x,y\n1,2\n":                `"x", "y"|"a", "b"`,
		"A (cm),b,A (m)\n1,2,3\n":   "column 1|column 3|both",
		"1.5,2,3\n0.5,1,2\n7,1,2\n": "no header|--names",
		"a,b\n" + strings.Repeat("1,2\n", 3*sampleRows) + "x,2\n": "row 3002, column 1 (a)",
	} {
		_, err := open(save(t, content), withSensors("a", "b"), Options{})
		checkMentions(t, fmt.Sprint(err), strings.Split(mentions, "|")...)
	}
}

func TestPipeThatNeverEnds(t *testing.T) {
	in, out := io.Pipe()
	defer out.Close()
	go func() {
		slowly := time.NewTicker(time.Millisecond)
		defer slowly.Stop()
		_, err := fmt.Fprintln(out, "time,a")
		for k := 0; err == nil; k++ {
			<-slowly.C
			_, err = fmt.Fprintf(out, "%d,%d\n", k, k%10)
		}
	}()
	r, err := open("-", withSensors("a"), Options{Stdin: in})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	y := make([]float64, 1)
	for k := range r.reader.source.surveyed + 200 {
		if err := next(r, y); err != nil || y[0] != float64(k%10) {
			t.Fatalf("tick %d: %v, %v", k, y, err)
		}
	}
	if r.Ticks() != 0 {
		t.Errorf("%v ticks, want unknown", r.Ticks())
	}
}

func TestPipeThatFallsSilentMidLine(t *testing.T) {
	t.Parallel()
	in, out := io.Pipe()
	opened := make(chan struct{})
	go func() {
		fmt.Fprint(out, "a\n10\n11\n12\n13\n14\n15\n16\n17\n18\n1")
		<-opened
		fmt.Fprint(out, "9\n20\n")
		out.Close()
	}()
	r, err := open("-", withSensors("a"), Options{Stdin: in})
	close(opened)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	y := make([]float64, 1)
	for want := 10.0; want <= 20; want++ {
		if err := next(r, y); err != nil || y[0] != want {
			t.Fatalf("got %v, %v; want %v", y, err, want)
		}
	}
}

func TestSentinelLateInAPipe(t *testing.T) {
	s := sentinels{low: math.Inf(1), high: math.Inf(-1)}
	for line, v := range []float64{1, 2, 3, 4, 5} {
		s.observe(v, line)
	}
	s.suspects()
	for v := 6.0; v < 120; v++ {
		if s.has(v, 0) {
			t.Errorf("%v, on a ramp, was taken for a sentinel", v)
		}
	}
	if !s.has(-999, 0) || !s.has(9999, 0) || s.has(99, 0) {
		t.Errorf("the sentinels are %v, want -999 and 9999", s.found)
	}
}

func TestSortMergesRuns(t *testing.T) {
	const n = 2*runLength + 100
	s := &source{}
	defer s.close()
	sorted, err := sortReadings(s, func(_ pass, visit func(reading) error) (err error) {
		for line, k := range rand.New(rand.NewPCG(1, 2)).Perm(n) {
			err = errors.Join(err, visit(reading{Time: float64(k / 2), Value: float64(k/2) + 0.5, Line: int64(line), Column: 3, Slot: 2}))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	seen, before := 0, reading{}
	err = sorted(final, func(r reading) error {
		want := reading{Time: float64(seen / 2), Value: float64(seen/2) + 0.5, Line: r.Line, Column: 3, Slot: 2}
		if r != want || seen%2 == 1 && r.Line < before.Line {
			return fmt.Errorf("reading %d is %+v, after %+v", seen, r, before)
		}
		seen, before = seen+1, r
		return nil
	})
	if err != nil || seen != n {
		t.Errorf("%d of %d readings: %v", seen, n, err)
	}
}

func TestArgsGiveTheOptionsBack(t *testing.T) {
	const args = "--names a,b --time 1-3 --header none --missing 0 --hold --max-gap 5"
	opt := options(t, args)
	if got := opt.Args(); !slices.Equal(got, strings.Fields(args)) {
		t.Errorf("Args = %q, want %s", got, args)
	}
}

// BenchmarkReplay compares a log with one a tenth as long, in the same run.
// Streaming shows as a time ratio near 10 and a memory ratio near 1.
func BenchmarkReplay(b *testing.B) {
	const rows = 100_000
	for _, order := range []string{"in-order", "newest-first"} {
		b.Run(order, func(b *testing.B) {
			short, long := timedLog(b, rows, order), timedLog(b, 10*rows, order)
			var base, large cost
			for b.Loop() {
				base.add(b, short)
				large.add(b, long)
			}
			b.ReportMetric(float64(large.time)/float64(base.time), "time-ratio")
			b.ReportMetric(float64(large.heap)/float64(base.heap), "memory-ratio")
			b.ReportMetric(float64(large.heap)/(1<<20), "MiB")
			b.ReportMetric(float64(b.N*10*rows)/large.time.Seconds(), "rows/s")
		})
	}
}

func timedLog(b *testing.B, rows int, order string) string {
	var content strings.Builder
	w := bufio.NewWriter(&content)
	fmt.Fprintln(w, "time,a,b,c,d")
	for i := range rows {
		if order == "newest-first" {
			i = rows - i
		}
		fmt.Fprintf(w, "%s,%d.5,20.25,-3,%d\n", time.Unix(1.7e9+int64(i), 0).UTC().Format(time.DateTime), i%50, i%7)
	}
	if err := w.Flush(); err != nil {
		b.Fatal(err)
	}
	return save(b, content.String())
}

// cost is the total time of replays, and their largest live heap.
type cost struct {
	time time.Duration
	heap uint64
}

func (c *cost) add(b *testing.B, path string) {
	runtime.GC()
	done, peak := make(chan struct{}), make(chan uint64)
	go func() { peak <- peakLiveHeap(done) }()
	start := time.Now()
	r, err := open(path, withSensors("a", "b", "c", "d"), Options{})
	for y := make([]float64, 4); err == nil; {
		err = next(r, y)
	}
	c.time += time.Since(start)
	close(done)
	c.heap = max(c.heap, <-peak)
	if !errors.Is(err, io.EOF) || r.Close() != nil {
		b.Fatal(err)
	}
}

func peakLiveHeap(done <-chan struct{}) (peak uint64) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for often := time.Tick(5 * time.Millisecond); ; {
		select {
		case <-done:
			return peak
		case <-often:
			metrics.Read(live)
			peak = max(peak, live[0].Value.Uint64())
		}
	}
}
