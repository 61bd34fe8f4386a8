package kalmesh

import (
	"bytes"
	"encoding/csv"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func runSmooth(t *testing.T, stdin string, args ...string) (code int, stdout, stderr string) {
	t.Helper()
	return runPiped(t, stdin, append([]string{"smooth"}, args...)...)
}

func cells(t *testing.T, text string) [][]string {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

func contents(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestFitThenSmoothJoinsToTheLog(t *testing.T) {
	path, dir := filepath.Join("..", "..", "..", "examples", "rooms-log.csv"), t.TempDir()
	model, plot := filepath.Join(dir, "lab.yaml"), filepath.Join(dir, "lab.png")
	code, _, stderr := runFit(t, "", path, "-o", model)
	if sc, err := scenario.Load(model); code != cli.ExitOK || err != nil || sc.Outputs[0].Unit != "°C" {
		t.Fatalf("fit: exit %d, %v, %s; want outputs in °C", code, err, stderr)
	}
	code, stdout, stderr := runSmooth(t, "", model, "--measurements", path, "--plot", plot)
	if code != cli.ExitOK || strings.Contains(stderr, "warning") {
		t.Fatalf("smooth: exit %d: %s", code, stderr)
	}
	log, table := cells(t, string(contents(t, path))), cells(t, stdout)
	header := strings.Fields("time kitchen kitchen_sd hall hall_sd attic attic_sd status outliers faulty")
	if !slices.Equal(table[0], header) || len(table) != len(log) {
		t.Fatalf("%d rows of %q", len(table), table[0])
	}
	for k := 1; k < len(log); k++ {
		for room := 1; room <= 3; room++ {
			reading, _ := strconv.ParseFloat(log[k][room], 64)
			if estimate, _ := strconv.ParseFloat(table[k][2*room-1], 64); table[k][0] != log[k][0] || math.Abs(estimate-reading) > 1.5 {
				t.Errorf("%q beside %q", table[k], log[k])
			}
		}
	}
	if _, err := png.Decode(bytes.NewReader(contents(t, plot))); err != nil {
		t.Error(err)
	}
}

const oneRoom = "model: {states: [shed], A: 1, Q: 1, P0: 1e9}\nsensors: [{id: shed, C: 1, R: 1e-12}]\n"

// With exact readings, a random walk's best estimate is the straight line between them.
func TestSmoothFillsRowsThatALogLacks(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("shed.yaml", []byte(oneRoom), 0o600); err != nil {
		t.Fatal(err)
	}
	const log = "time,shed\n2025-03-10 08:00,1\n2025-03-10 08:05,2\n2025-03-10 08:10,3\n2025-03-10 08:20,4\n2025-03-10 08:25,5\n"
	if code, _, stderr := runSmooth(t, log, "shed.yaml", "--measurements", "-", "-o", "out.csv"); code != cli.ExitOK {
		t.Fatalf("exit %d: %s", code, stderr)
	}
	row := cells(t, string(contents(t, "out.csv")))[4]
	value, _ := strconv.ParseFloat(row[1], 64)
	sd, _ := strconv.ParseFloat(row[2], 64)
	if row[0] != "2025-03-10 08:15" || math.Abs(value-3.5) > 1e-8 || math.Abs(sd-math.Sqrt(0.5)) > 1e-8 || row[3] != "filled" {
		t.Errorf("the missing row is %q", row)
	}
}

func TestSmoothLosesNothingOnBadInput(t *testing.T) {
	t.Chdir(t.TempDir())
	files := map[string]string{"s.yaml": oneRoom, "log.csv": "shed\n1\n2\n", "other.csv": "a,b\n1,2\n", "kept": "old"}
	for name, text := range files {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for args, want := range map[string]string{
		"log.csv": "--measurements",
		"s.yaml --measurements log.csv -o log.csv":                          "overwrite",
		"s.yaml --measurements log.csv -o s.yaml":                           "overwrite",
		"s.yaml --measurements absent.csv -o kept":                          "absent.csv",
		"s.yaml --measurements other.csv -o kept":                           "no column is named after a sensor",
		"s.yaml --measurements log.csv -o no/such.csv":                      "no/such.csv",
		"s.yaml --measurements log.csv -o kept --plot a.pdf":                ".png or .svg",
		"s.yaml --measurements log.csv -o a.svg --plot ./a.svg":             "one file",
		"s.yaml --measurements log.csv -o kept --plot-names shed":           "add --plot",
		"s.yaml --measurements log.csv -o kept --plot a.png --plot-names x": "such as shed",
	} {
		if code, _, stderr := runSmooth(t, "", strings.Fields(args)...); code != cli.ExitBadInput || !strings.Contains(stderr, want) {
			t.Errorf("smooth %s: exit %d, %q; want 2 and %q", args, code, stderr, want)
		}
		for name, text := range files {
			if left, _ := os.ReadDir("."); string(contents(t, name)) != text || len(left) != len(files) {
				t.Fatalf("smooth %s changed %s, or left a file: %v", args, name, left)
			}
		}
	}
}

func TestProgressWaitsUntilAJobIsLong(t *testing.T) {
	var out strings.Builder
	p := newProgress(&out)
	p.due = time.Now().Add(time.Hour)
	p.report("reading", 0.1)
	p.due = time.Now()
	if p.report("smoothing", 0.42); out.String() != "smoothing: 42%\n" {
		t.Errorf("printed %q", out.String())
	}
}
