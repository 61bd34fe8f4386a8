package scenario

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func TestExamples(t *testing.T) {
	equal(t, Examples(), []string{"heat", "pendulum", "ranges", "ring4", "track16", "track9", "warehouse"})
	for name, want := range map[string][3]int{
		"heat": {25, 15, 44}, "pendulum": {4, 4, 4}, "ring4": {2, 4, 4}, "track16": {4, 16, 24}, "track9": {4, 9, 12},
	} {
		s, err := Load(name)
		if err != nil {
			t.Fatal(err)
		}
		equal(t, s.Name, name)
		equal(t, [3]int{len(s.States), len(s.Network.Sensors), len(s.Network.Links)}, want)
	}
}

func TestLoadSuggests(t *testing.T) {
	for name, says := range map[string]string{
		"trak9":              `did you mean "track9"?`,
		"track9.yaml":        `did you mean "track9"?`,
		"examples/ring4.yml": `ring4.yaml"?`,
		"nothing-like-it":    "the examples are heat, pendulum",
	} {
		_, err := Load(name)
		refused(t, err, name, 0, says)
		equal(t, errors.Is(err, fs.ErrNotExist), true)
	}
	_, err := Load("examples")
	refused(t, err, "examples", 0, "cannot read")
}

func TestCheckID(t *testing.T) {
	longest := strings.Repeat("a", 64)
	for _, id := range []string{"s1", "7", "A_b-c", longest} {
		equal(t, CheckID(id), nil)
	}
	for _, id := range []string{"", "a.b", "a b", "*", ">", "é", "a\n", longest + "a"} {
		refused(t, CheckID(id), "", 0)
	}
}

func TestNewcomer(t *testing.T) {
	s := mustParse(t, cart)
	oneRow := estimator.Sensor{ID: "n", C: dense(1, 1, 0), R: dense(1, 0.5), Offset: []float64{0}}
	twoRows := estimator.Sensor{ID: "n", C: dense(2, 1, 0, 0, 1), R: dense(2, 4, 0, 0, 1), Offset: []float64{0, 0}}
	for flags, want := range map[[2]string]estimator.Sensor{
		{"", ""}:                         {ID: "n"},
		{"1,0", "0.5"}:                   oneRow,
		{"1 0", "5e-1"}:                  oneRow,
		{"[1, 0]", "[0.5]"}:              oneRow,
		{"[1 0; 0 1]", "4,1"}:            twoRows,
		{"1,0;0,1", "[4 0; 0 1]"}:        twoRows,
		{"[[1,0],[0,1]]", "[ 4 , 1 ]  "}: twoRows,
	} {
		got, err := s.Newcomer("n", flags[0], flags[1])
		equal(t, err, nil)
		equal(t, got, want)
	}
	for flags, says := range map[[3]string]string{
		{"a.b", "", ""}:     "--id",
		{"n", "1,0", ""}:    "--c is given without --r",
		{"n", "", "1"}:      "--r is given without --c",
		{"n", "1,0,0", "1"}: "give each row 2 numbers",
		{"n", "1,0", "-1"}:  "negative variance",
		{"n", "1,0", "0,5"}: "with a point",
		{"n", "1,NaN", "1"}: "not a finite number",
	} {
		_, err := s.Newcomer(flags[0], flags[1], flags[2])
		refused(t, err, "", 0, says)
	}
}

func TestExplain(t *testing.T) {
	s, cause := mustParse(t, cart), errors.New("too unstable")
	equal(t, s.Explain(nil), nil)
	equal(t, s.Explain(cause).Error(), "cart.yaml: too unstable")
	equal(t, errors.Is(s.Explain(cause), cause), true)
}
