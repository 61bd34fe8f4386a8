//go:build unix

package process

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

func TestRunShowsTrackingAndSumsUpOnASignal(t *testing.T) {
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		run := proctest.Start(t, "kalmesh", "run", "--period", "0", "--http", "0", "--listen", "0")
		run.Await(`track9, tick \d{3,}: (?s:.*)\ns9 +ok`)
		_, summary, _ := strings.Cut(run.Signal(signal).Succeed(), "Summary of track9")
		rows := regexp.MustCompile(`(?m)^s\d +\w+ +\S+ +\S+ +(\S+)`).FindAllStringSubmatch(summary, -1)
		if len(rows) != 9 {
			t.Fatalf("after %v the summary is %q", signal, summary)
		}
		for _, row := range rows {
			if ratio, err := strconv.ParseFloat(row[1], 64); err != nil || ratio > 2 {
				t.Errorf("over twice the central error: %s", row[0])
			}
		}
	}
}

func TestRealReadings(t *testing.T) {
	const motes, ticks = 19, 2880
	data := filepath.Join(proctest.Root(t), "..", "shared", "data")
	if _, err := os.Stat(data); err != nil {
		t.Skip("the Intel lab log is not here")
	}
	out := filepath.Join(t.TempDir(), "est.csv")
	// With the audit, the motes' stretches of equal values make the network forward.
	plain := filepath.Join(t.TempDir(), "plain.yaml")
	natstest.Must(t, os.WriteFile(plain, []byte(readFile(t, filepath.Join(data, "intel-lab.yaml"))+"\nestimator: {audit: false}\n"), 0o600))
	proctest.Start(t, "kalmesh", "run", plain, "--measurements", filepath.Join(data, "intel-lab.csv"), "--out", out).Succeed()
	rows, err := csv.NewReader(strings.NewReader(readFile(t, out))).ReadAll()
	natstest.Must(t, err)
	const perTick = 1 + 2*motes
	if rows = rows[1:]; len(rows) != ticks*perTick {
		t.Fatalf("got %d rows, want %d", len(rows), ticks*perTick)
	}
	worst := 0.0
	for k := range ticks {
		central, mean := numbers(t, rows[k*perTick], k+1), make([]float64, len(rows[0])-3)
		for _, row := range rows[k*perTick:][:perTick] {
			if row[2] == "raw" {
				floats.AddScaled(mean, 1.0/motes, numbers(t, row, k+1))
			}
		}
		worst = max(worst, floats.Distance(mean, central, 2)/floats.Norm(central, 2))
	}
	t.Logf("the mean raw estimate is within %.2g of the observer's", worst)
	if !(worst <= 1e-9) {
		t.Error("want 1e-9")
	}
}

func numbers(t *testing.T, row []string, tick int) (values []float64) {
	if row[0] != strconv.Itoa(tick) {
		t.Fatalf("want tick %d in %v", tick, row)
	}
	for _, cell := range row[3:] {
		value, err := strconv.ParseFloat(cell, 64)
		natstest.Must(t, err)
		values = append(values, value)
	}
	return values
}
