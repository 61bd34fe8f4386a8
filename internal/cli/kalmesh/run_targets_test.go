package kalmesh

import (
	"encoding/csv"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

const carts = `
name: carts
period: 1s
targets: auto
forget: 50s
model: {states: [x], A: 1, Q: 1, P0: 100}
sensors: [{id: a, C: 1, R: 2}, {id: b, C: 1, R: 2}, {id: c, C: 1, R: 2}]
links: path
`

func TestRunReplaysALogWithTargets(t *testing.T) {
	const awkward = `=1+1,"*" >`
	stays := map[string][2]int{"cart": {1, 120}, awkward: {11, 30}}
	reading := func(id string, k, sensor int) float64 { return float64(len(id)) + math.Sin(float64(k*k+sensor)) }
	var log strings.Builder
	rows := [][]string{{"time", "target", "a", "b", "c"}}
	for k := 1; k <= 120; k++ {
		for id, stay := range stays {
			if k >= stay[0] && k <= stay[1] {
				rows = append(rows, []string{fmt.Sprint(k), id, fmt.Sprint(reading(id, k, 0)), fmt.Sprint(reading(id, k, 1)), fmt.Sprint(reading(id, k, 2))})
			}
		}
	}
	natstest.Must(t, csv.NewWriter(&log).WriteAll(rows))
	table := filepath.Join(t.TempDir(), "table.csv")
	summary, _ := finishRun(t, 0, natstest.File(t, carts), "--measurements", natstest.File(t, log.String()), "--table", table)
	if !strings.Contains(summary, "120 ticks and 2 targets") {
		t.Errorf("the summary is:\n%s", summary)
	}

	rows = tableIn(t, table)
	for id, cellText := range map[string]string{"cart": "cart", awkward: "'" + awkward} {
		own := slices.DeleteFunc(slices.Clone(rows[1:]), func(row []string) bool { return row[1] != cellText })
		stay, x, variance := stays[id], 0.0, 100.0
		for i, row := range own { // a textbook filter that starts with the target
			k := stay[0] + i
			variance++
			for sensor := 0; sensor < 3 && k <= stay[1]; sensor++ {
				gain := variance / (variance + 2)
				x, variance = x+gain*(reading(id, k, sensor)-x), (1-gain)*variance
			}
			if row[0] != fmt.Sprint(k) || !(math.Abs(cell(row, 2)-x) < 1e-9 && math.Abs(cell(row, 3)-math.Sqrt(variance)) < 1e-9) {
				t.Fatalf("got %q; want %v ± %v at time %d", row, x, math.Sqrt(variance), k)
			}
		}
		if want := min(stay[1]+50, 120) - stay[0] + 1; len(own) < want-1 || len(own) > want || (own[len(own)-1][4] == "idle") != (id == awkward) {
			t.Errorf("%s has %d rows, which end with %q; it is forgotten on its tick %d", id, len(own), own[len(own)-1], want)
		}
	}
}

func TestANoBreakSpaceMakesNoSecondTarget(t *testing.T) {
	log := natstest.File(t, "time,target,a,b,c\n1,cart 1,0,0,0\n2,cart\u00a01,1,1,1\n3,cart 1,0,1,2\n")
	if summary, _ := finishRun(t, 0, natstest.File(t, carts), "--measurements", log); !strings.Contains(summary, "3 ticks and 1 target:") {
		t.Errorf("the summary is:\n%s", summary)
	}
}

func TestMaxErrorJudgesTargetsThatComeAndGo(t *testing.T) {
	sc := natstest.File(t, carts+"plant: {targets: 4}")
	// With each reading as early as the hops allow, b has the central filter's variance, P² + P = 2/3.
	// The nodes at the ends have the far sensor's last reading still to come.
	central := (math.Sqrt(1+8.0/3) - 1) / 2
	limit := (2/(1/(central+1)+1) + central) / 3 / central
	finishRun(t, cli.ExitOK, sc, "--ticks=1000", fmt.Sprint("--max-error=", 1.06*limit))
	if summary, log := finishRun(t, 1, sc, "--ticks=1000", fmt.Sprint("--max-error=", 0.94*limit)); !strings.Contains(log, "over --max-error") || strings.Contains(summary, "and 4 targets") {
		t.Errorf("got:\n%s%s", summary, log)
	}
}

func TestTargetsShareTheirInput(t *testing.T) {
	sc := natstest.File(t, "targets: auto\nmodel: {A: 1, B: 1, Q: 1}\nsensors: [{id: a, C: 1, R: 1}]\nplant: {feedback: 0.5}")
	if _, log := finishRun(t, 2, sc, "--ticks=5"); !strings.Contains(log, "plant.feedback") {
		t.Errorf("a simulation with feedback says: %s", log)
	}
	finishRun(t, 0, sc, "--measurements", natstest.File(t, "time,target,a,u\n1,p,0,3\n1,q,0,3\n2,p,3,3\n2,q,3,\n"))
	if _, log := finishRun(t, 2, sc, "--measurements", natstest.File(t, "time,target,a,u\n1,p,0,3\n1,q,0,4\n2,p,3,3\n2,q,3,3\n")); !strings.Contains(log, "an input of its own") {
		t.Errorf("a log with two inputs on a tick says: %s", log)
	}
}

func TestStudiesAreOfOneTargetThatIsForwarded(t *testing.T) {
	alone := strings.Replace(carts, "targets: auto\nforget: 50s", "estimator: {method: forward}", 1)
	for _, command := range []string{"design", "simulate --runs=2 --ticks=40", "compare"} {
		report := func(file string) (string, string) {
			var stdout, stderr natstest.Log
			root := NewCommand()
			root.SetOut(&stdout)
			root.SetErr(&stderr)
			root.SetArgs(append(strings.Fields(command), natstest.File(t, file)))
			natstest.Must(t, root.ExecuteContext(t.Context()))
			return stdout.String(), stderr.String()
		}
		want, _ := report(alone)
		if got, log := report(carts); got != want || !strings.Contains(log, "for one target") {
			t.Errorf("%s gives\n%s%s\nwant\n%s", command, log, got, want)
		}
	}
}
