//go:build browser

package browser

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

var ninetyDays = flag.String("history", "", "a folder that BenchmarkNinetyDays of internal/live/history has filled")

// tenRooms is the scenario of that history.
func tenRooms() string {
	var states, rows []string
	var sensors strings.Builder
	for room := range 10 {
		row := slices.Repeat([]string{"0"}, 10)
		row[room] = "1"
		states, rows = append(states, fmt.Sprint("room", room)), append(rows, "["+strings.Join(row, ",")+"]")
		fmt.Fprintf(&sensors, "  - {id: t%d, C: %[3]s, R: 0.01}\n  - {id: t%[2]d, C: %[3]s, R: 0.01}\n", 2*room, 2*room+1, rows[room])
	}
	return fmt.Sprintf("name: rooms\nperiod: 10s\nclock: wall\nmodel: {states: [%s], A: [%s], Q: 0.001}\nsensors:\n%slinks: ring\n",
		strings.Join(states, ","), strings.Join(rows, ","), &sensors)
}

// BenchmarkDrawNinetyDays times each range from the click to the frame after the one that
// draws it, and gives the peak memory of kalmesh run as a multiple of that before the first.
func BenchmarkDrawNinetyDays(b *testing.B) {
	if *ninetyDays == "" {
		b.Skip("needs -history")
	}
	p, run := open(b, natstest.File(b, tenRooms()), "--no-plant", "--data", *ninetyDays)
	p.awaitElement(`#trends[data-seconds="86400"] [data-readings=t19]`)
	peak := func() float64 {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", run.PID()))
		natstest.Must(b, err)
		kibibytes, _ := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
		return kibibytes / 1024
	}
	before, worst := peak(), map[string]float64{}
	for b.Loop() {
		for _, label := range []string{"1 h", "6 h", "7 d", "30 d", "90 d", "1 d"} {
			evaluate[bool](p, fmt.Sprintf(`((began) => {
				window.took = 0;
				new MutationObserver((_, observer) => {
					observer.disconnect();
					requestAnimationFrame(() => requestAnimationFrame(() => (window.took = performance.now() - began)));
				}).observe(document.querySelector("#trends"), { attributeFilter: ["data-seconds"] });
				document.querySelector('[data-range=%q]').click();
				return true;
			})(performance.now())`, label))
			p.await(`window.took > 0`)
			worst[label] = max(worst[label], evaluate[float64](p, "window.took"))
			p.screenshot("rooms " + label)
		}
	}
	for label, took := range worst {
		b.ReportMetric(took, "ms/"+strings.ReplaceAll(label, " ", ""))
	}
	b.ReportMetric(peak(), "MiB")
	b.ReportMetric(peak()/before, "×before")
}
