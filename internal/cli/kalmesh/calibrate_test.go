package kalmesh

import (
	"bytes"
	"fmt"
	"image/png"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const guessedShed = `# The shed.
model: {states: [shed], A: a.csv, Q: 100, P0: 1e4}  # a guess
sensors: [{id: shed, C: 1, R: 0.01}]
`

func calibrationFiles(t *testing.T) map[string]string {
	t.Helper()
	t.Chdir(t.TempDir())
	rng, x, log := rand.New(rand.NewPCG(1, 2)), 0.0, "shed\n"
	for range 1000 {
		x += rng.NormFloat64()
		log += fmt.Sprintln(x + 3*rng.NormFloat64())
	}
	files := map[string]string{
		"s.yaml": guessedShed, "a.csv": "1\n", "log.csv": log, "short.csv": "shed\n1\n2\n", "kept": "old",
		"exact.yaml": "model: {A: 1, Q: 0}\nsensors: [{id: shed, C: 1, R: 0}]",
	}
	for name, text := range files {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return files
}

func TestCalibrateWritesAScenarioThatWorksWhereItIs(t *testing.T) {
	files := calibrationFiles(t)
	if err := os.Mkdir("out", 0o700); err != nil {
		t.Fatal(err)
	}
	code, report, stderr := runPiped(t, "", "calibrate", "s.yaml", "--measurements", "log.csv", "-o", "out/new.yaml", "--plot", "out/new.png")
	if code != cli.ExitOK || !strings.Contains(report, "held out") || strings.Contains(stderr, "warning") {
		t.Fatalf("exit %d: %s%s", code, report, stderr)
	}
	sc, err := scenario.Load("out/new.yaml")
	if err != nil {
		t.Fatal(err)
	}
	q, r := sc.Network.Q.At(0, 0), sc.Network.Sensors[0].R.At(0, 0)
	if text := contents(t, "out/new.yaml"); math.Abs(q-1) > 0.3 || math.Abs(r-9) > 1.5 || sc.Name != "s" || bytes.Count(text, []byte("#")) != 2 {
		t.Errorf("want Q 1, R 9, the old name and both comments:\n%s", text)
	}
	if _, err := png.Decode(bytes.NewReader(contents(t, "out/new.png"))); err != nil {
		t.Error(err)
	}
	if _, _, stderr := runSmooth(t, "", "out/new.yaml", "--measurements", "log.csv"); strings.Contains(stderr, "warning") {
		t.Errorf("smooth objects to it: %s", stderr)
	}
	_, stdout, stderr := runPiped(t, files["log.csv"], "calibrate", "s.yaml", "--measurements", "-")
	if piped, err := scenario.Parse([]byte(stdout), "s.yaml"); err != nil || piped.Network.Q.At(0, 0) != q || !strings.Contains(stderr, "held out") {
		t.Errorf("without -o: %v\n%s%s", err, stdout, stderr)
	}
}

func TestCalibrateLosesNothingOnBadInput(t *testing.T) {
	files := calibrationFiles(t)
	for args, want := range map[string]string{
		"s.yaml": "--measurements",
		"s.yaml --measurements log.csv -o s.yaml":                           "overwrite",
		"s.yaml --measurements log.csv -o a.csv":                            "overwrite",
		"s.yaml --measurements absent.csv -o kept":                          "absent.csv",
		"s.yaml --measurements short.csv -o kept":                           "at least 20",
		"exact.yaml --measurements log.csv -o kept":                         "nothing to learn",
		"s.yaml --measurements log.csv -o no/such.yaml":                     "no/such.yaml",
		"s.yaml --measurements log.csv -o kept --plot a.png --plot-names x": "such as shed",
	} {
		if code, _, stderr := runPiped(t, "", strings.Fields("calibrate "+args)...); code != cli.ExitBadInput || !strings.Contains(stderr, want) {
			t.Errorf("calibrate %s: exit %d, %q; want 2 and %q", args, code, stderr, want)
		}
		for name, text := range files {
			if left, _ := os.ReadDir("."); string(contents(t, name)) != text || len(left) != len(files) {
				t.Fatalf("calibrate %s changed %s, or left a file: %v", args, name, left)
			}
		}
	}
}
