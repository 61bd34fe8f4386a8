package history

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
)

var benchDir = flag.String("history", "", "build the 90 days in this folder, and use them again if they are there")

// house has ten rooms with two thermometers each, which read once in ten seconds, and
// an estimate as often. One day goes through the recorder, and SQL copies it to the others.
func house(b *testing.B) (r *rig, end time.Time) {
	const rooms, period, days = 10, 10 * time.Second, 90
	var names []string
	for room := range rooms {
		names = append(names, fmt.Sprint("room", room))
	}
	dir := *benchDir
	if dir == "" {
		dir = b.TempDir()
	}
	r, random := newRig(b, dir, names...), rand.New(rand.NewPCG(1, 2))
	if newest := r.count("SELECT coalesce(max(time), 0) FROM samples"); newest > 0 {
		return r, time.UnixMicro(newest)
	}
	end = time.Now().Truncate(2 * time.Hour)
	start, values := end.Add(-days*day), make([]float64, rooms)
	for at := start; at.Before(start.Add(day)); at = at.Add(period) {
		for room := range rooms {
			values[room] = 20 + 0.999*(values[room]-20)*min(at.Sub(start).Seconds(), 1) + 0.03*random.NormFloat64()
		}
		r.tick(at, values...)
		for i := range 2 * rooms {
			r.reading(fmt.Sprint("t", i), at.Add(time.Duration(i+1)*period/(2*rooms+1)), values[i/2]+0.1*random.NormFloat64())
		}
		if at.Unix()%600 == 0 {
			must(b, r.flush(start))
		}
	}
	must(b, r.flush(start))
	for d := 1; d < days; d++ {
		_, err := r.db.Load().Exec(fmt.Sprintf(`INSERT INTO samples SELECT time + %[1]d, series, value, sd FROM samples WHERE time < %[2]d;
			INSERT INTO rollups SELECT width, time + %[1]d, series, count, sum, low, high, sum_sd, sum_delay FROM rollups WHERE width IN (60, 600, 7200) AND time < %[2]d`,
			int64(d)*day.Microseconds(), start.Add(day).UnixMicro()))
		must(b, err)
	}
	return r, end
}

// BenchmarkNinetyDays reads every series over ranges from minutes to months. Its figures
// are also given as multiples of the hour's, which does not depend on how much is kept.
func BenchmarkNinetyDays(b *testing.B) {
	r, end := house(b)
	file, err := os.Stat(filepath.Join(r.dir, FileName))
	must(b, err)
	var hour time.Duration
	// Just under 200 min, 2000 min and 400 h are the longest that each source serves.
	for _, stretch := range []time.Duration{time.Hour, 10 * time.Minute, 199 * time.Minute, day, 1999 * time.Minute, 7 * day, 399 * time.Hour, 30 * day, 90 * day} {
		b.Run(stretch.String(), func(b *testing.B) {
			var memory runtime.MemStats
			for b.Loop() {
				if past := r.read(end.Add(-stretch), end); len(past.Series) != 30 {
					b.Fatalf("%d series", len(past.Series))
				}
			}
			each := b.Elapsed() / time.Duration(b.N)
			if stretch == time.Hour {
				hour = each
			}
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(memory.Sys)/(1<<20), "MiB")
			b.ReportMetric(each.Seconds()/hour.Seconds(), "×hour")
			b.ReportMetric(float64(file.Size())/90/1e6, "MB/day")
		})
	}
}

// BenchmarkTick is what the history adds to a tick of the observer.
func BenchmarkTick(b *testing.B) {
	r := newRig(b, "", "x", "y")
	b.ReportAllocs()
	for b.Loop() {
		r.Frame(steady, monitor.News{Time: noon})
		r.queue.reset()
	}
}
