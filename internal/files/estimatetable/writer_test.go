package estimatetable

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func written(t *testing.T, layout Layout, rows ...Row) string {
	t.Helper()
	var text strings.Builder
	w := New(&text, layout)
	for _, row := range rows {
		if err := w.Write(row); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := w.Close(true); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestRows(t *testing.T) {
	got := written(t, Layout{Names: []string{"shed", "porch"}, Timed: true},
		Row{Time: "2024-05-01 10:00:00", Values: []float64{21.5, -3}, Variances: []float64{0.25, 4}, Status: "ok", Faulty: []Fault{{"s2", "stuck"}, {"s7", "drift"}}},
		Row{Time: "1 May, noon", Values: []float64{math.NaN(), 1}, Variances: []float64{math.Inf(1), 0}, Outliers: []string{"-a", "b"}},
		Row{Time: "-0.5", Status: "down"})
	want := `time,shed,shed_sd,porch,porch_sd,status,outliers,faulty
2024-05-01 10:00:00,21.5,0.5,-3,2,ok,,s2:stuck s7:drift
"1 May, noon",,,1,0,,'-a b,
-0.5,,,,,down,,
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestTargetsHaveAColumnAfterTheTime(t *testing.T) {
	got := written(t, Layout{Names: []string{"target", "faulty"}, Targets: true}, Row{Tick: 3, Target: `=cmd("a,b")`, Status: "ok"})
	want := `tick,target,target_2,target_2_sd,faulty_2,faulty_2_sd,status,outliers,faulty
3,"'=cmd(""a,b"")",,,,,ok,,
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestNumbersReadBackExactly(t *testing.T) {
	for _, v := range []float64{1.0 / 3, 1.7e9 + 1e-6, -5e-324, math.MaxFloat64} {
		text := written(t, Layout{Names: []string{"x"}}, Row{Tick: 7, Values: []float64{v}})
		rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		if back, _ := strconv.ParseFloat(rows[1][1], 64); back != v || rows[0][0] != "tick" || rows[1][0] != "7" {
			t.Errorf("%v was written as %q", v, text)
		}
	}
}

func TestHeaderIsTextAndNamesEachColumnOnce(t *testing.T) {
	layout := Layout{Names: []string{"=1+1", "+a", "-b", "@c", `x,"y"`, "status", "time", "a_sd", "a"}, Timed: true}
	want := []string{
		"time", "'=1+1", "'=1+1_sd", "'+a", "'+a_sd", "'-b", "'-b_sd", "'@c", "'@c_sd", `x,"y"`, `x,"y"_sd`,
		"status_2", "status_2_sd", "time_2", "time_2_sd", "a_sd", "a_sd_sd", "a_2", "a_2_sd", "status", "outliers", "faulty",
	}
	if got, err := csv.NewReader(strings.NewReader(written(t, layout))).Read(); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOnlyNamesBeyondASCIIBringAByteOrderMark(t *testing.T) {
	for name, want := range map[string]bool{"Küche": true, "kitchen": false} {
		if got := strings.HasPrefix(written(t, Layout{Names: []string{name}}), byteOrderMark); got != want {
			t.Errorf("%s: a mark is %v", name, got)
		}
	}
}

func TestOnlyACompleteTableReplacesAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "table.csv")
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	const header = "tick,status,outliers,faulty\n"
	for _, step := range []struct {
		complete      bool
		partial, text string
	}{{false, path + ".partial", "old"}, {true, "", header}} {
		w, err := Create(path, Layout{})
		if err != nil {
			t.Fatal(err)
		}
		partial, err := w.Close(step.complete)
		if text, _ := os.ReadFile(path); err != nil || partial != step.partial || string(text) != step.text {
			t.Errorf("complete %v: the file holds %q; %q, %v", step.complete, text, partial, err)
		}
	}
}

func TestATableThatContinuesLosesNoRow(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "table.csv")
	const narrow, wide = "tick,status,outliers,faulty\n", byteOrderMark + "tick,Küche,Küche_sd,status,outliers,faulty\n"
	for tick, step := range []struct {
		names                  []string
		text, aside, asideText string
	}{
		{nil, narrow + "0,,,\n", "", ""},
		{nil, narrow + "0,,,\n1,,,\n", "", ""},
		{[]string{"Küche"}, wide + "2,,,,,\n", "table.1.csv", narrow + "0,,,\n1,,,\n"},
		{[]string{"Küche"}, wide + "2,,,,,\n3,,,,,\n", "", ""},
		{nil, narrow + "4,,,\n", "table.2.csv", wide + "2,,,,,\n3,,,,,\n"},
	} {
		w, err := Create(path, Layout{Names: step.names})
		if err != nil {
			t.Fatal(err)
		}
		_ = w.Write(Row{Tick: int64(tick)}) // Continue has its error
		aside, err := w.Continue()
		text, _ := os.ReadFile(path)
		asideText, _ := os.ReadFile(aside)
		if err != nil || string(text) != step.text || string(asideText) != step.asideText || !strings.HasSuffix(aside, step.aside) {
			t.Errorf("run %d: the table is %q, and %q is %q; %v", tick, text, aside, asideText, err)
		}
	}
	if files, _ := os.ReadDir(dir); len(files) != 3 {
		t.Errorf("the folder has %v", files)
	}
}
