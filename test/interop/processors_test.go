//go:build interop && linux && amd64

package interop

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

// Discretising this gives 1e-19 on one processor where the other has 0.
const turning = `
name: turn
period: 1s
model:
  states: [x, vx, y, vy]
  continuous: true
  constants: {rate: 0.3, bearing: 0.4}
  A: [[0, 1, 0, 0], [0, 0, 0, -rate], [0, 0, 0, 1], [0, rate, 0, 0]]
  Q: [0, 0.15, 0, 0.15]
links: path
sensors:
`

// forARM runs a go command that builds for arm64, and returns the program.
func forARM(t *testing.T, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath("qemu-aarch64"); err != nil {
		t.Skip("qemu-user is not installed")
	}
	path := filepath.Join(t.TempDir(), "program")
	cmd := exec.Command("go", append([]string{args[0], "-o", path}, args[1:]...)...)
	cmd.Dir, cmd.Env = proctest.Root(t), append(os.Environ(), "GOARCH=arm64", "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return path
}

func TestAnARMNodeWorksBesideAnAMD64One(t *testing.T) {
	arm := forARM(t, "build", "./cmd/sensor")
	for name, sensors := range map[string]string{
		"matrices": "[{id: s1, C: [1, 0, 0, 0], R: 1}, {id: s2, C: [0, 0, 1, 0], R: 1}]",
		"arithmetic": `[{id: s1, h: "cos(bearing) * x + sin(bearing) * (y + 0.1 * x)", R: exp(-0.7)},
   {id: s2, C: [0, 0, tanh(0.9), 0], R: 2^0.3}]`,
		"formulas": `[{id: s1, h: "hypot(x - 900 * cos(bearing), y - 900 * sin(bearing))", R: 1}, {id: s2, h: [x, y], R: 4}]`,
	} {
		t.Run(name, func(t *testing.T) {
			file := natstest.File(t, turning+"  "+sensors)
			alike, mixed := runPair(t, file, proctest.Path(t, "sensor")), runPair(t, file, "qemu-aarch64", arm)
			if len(mixed) != len(alike) {
				t.Fatalf("there are %d estimates, and %d on one processor", len(mixed), len(alike))
			}
			worst := 0.0
			for i, x := range mixed {
				worst = max(worst, math.Abs(x-alike[i])/max(1, math.Abs(alike[i])))
			}
			t.Logf("the estimates differ by at most %.2g", worst)
			if !(worst < 1e-6) {
				t.Fail()
			}
		})
	}
}

// runPair runs s2 by the given command, and all else on this processor. It returns the
// numbers of both nodes' estimates.
func runPair(t *testing.T, file string, second ...string) (numbers []float64) {
	t.Helper()
	const ticks = 100
	_, url := proctest.Broker(t)
	out := filepath.Join(t.TempDir(), "estimates.csv")
	common := []string{"--scenario", file, "--nats", url, "--period", "0"}
	with := func(args ...string) []string { return append(args, common...) }
	proctest.Start(t, "sensor", with("--id", "s1")...)
	proctest.StartCommand(t, exec.Command(second[0], append(second[1:], with("--id", "s2")...)...))
	observer := proctest.Start(t, "observer", with("--http", "0", "--out", out)...)
	proctest.Start(t, "plant", with("--ticks", fmt.Sprint(ticks))...).Succeed()
	observer.Signal(os.Interrupt).Succeed()

	text, err := os.ReadFile(out)
	natstest.Must(t, err)
	rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	natstest.Must(t, err)
	for _, row := range rows[1:] {
		if strings.HasPrefix(row[1], "s") && row[2] == "estimate" {
			for _, cell := range row[3:] {
				x, err := strconv.ParseFloat(cell, 64)
				natstest.Must(t, err)
				numbers = append(numbers, x)
			}
		}
	}
	if want := 2 * ticks * 4; len(numbers) != want {
		t.Fatalf("the nodes published %d numbers, want %d", len(numbers), want)
	}
	return numbers
}

func TestConstantsFoldAlikeOnARM(t *testing.T) {
	tests := forARM(t, "test", "-c", "./internal/model/formula")
	out := proctest.StartCommand(t, exec.Command("qemu-aarch64", tests, "-test.v", "-test.run", "TheSameBits")).Succeed()
	if !strings.Contains(out, "--- PASS") {
		t.Errorf("no test ran:\n%s", out)
	}
}

func TestANodeWithItsStatesInAnotherOrderIsRefused(t *testing.T) {
	const sensors = "  [{id: s1, C: [1, 0, 0, 0], R: 1}, {id: s2, C: [0, 0, 1, 0], R: 1}]"
	_, url := proctest.Broker(t)
	file, swapped := natstest.File(t, turning+sensors), natstest.File(t, strings.Replace(turning, "[x, vx, y, vy]", "[y, vy, x, vx]", 1)+sensors)
	first := proctest.Start(t, "sensor", "--nats", url, "--scenario", file, "--id", "s1")
	second := proctest.Start(t, "sensor", "--nats", url, "--scenario", swapped, "--id", "s2")
	observer := proctest.Start(t, "observer", "--nats", url, "--scenario", file, "--http", "0")
	first.Await(regexp.QuoteMeta("s2 runs another model: states [y, vy, x, vx] there and [x, vx, y, vy] here"))
	second.Await(regexp.QuoteMeta("s1 runs another model: states [x, vx, y, vy] there and [y, vy, x, vx] here"))
	observer.Await(regexp.QuoteMeta("states [y, vy, x, vx] there"))
}
