package scenario

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// loadWithTable loads the cart with A in a file beside it.
func loadWithTable(t *testing.T, table string) (s *Scenario, tablePath string, err error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"cart.yaml": vary(t, cartA, "a.csv"), "a.csv": table} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s, err = Load(filepath.Join(dir, "cart.yaml"))
	return s, filepath.Join(dir, "a.csv"), err
}

var tables = map[string]string{
	"plain":          "1,-0.1\n0,1\n",
	"spaced":         "1, -0.1\r\n\r\n0, 1",
	"decimal commas": "\ufeff1;−0,1\n0;1,000\n",
	"quoted commas":  `"1","-0,1"` + "\n" + `"0","1"`,
	"tabs":           "1\t-0,1\n0\t1\n",
	"aligned":        "% saved by MATLAB\n   1.0e+00  -1.0e-01\n   0.0e+00   1.0e+00\n",
	"title":          "Transition matrix\nx,vé\n1,-0.1\n0,1\n",
	"row names":      ",x,vé\nx,1,-0.1\nvé,0,1\n",
	"from R":         `"","V1","V2"` + "\n" + `"1",1,-0.1` + "\n" + `"2",0,1`,
	"from pandas":    ",0,1\n0,1,-0.1\n1,0,1\n",
	"margins":        ",,,\n,1,-0.1,\n,0,1,\n",
	"Windows-1252":   "x;v\xe9\n1;\x960,1\n0;1\n",
}

func TestMatrixFiles(t *testing.T) {
	for name, table := range tables {
		t.Run(name, func(t *testing.T) {
			s, path, err := loadWithTable(t, table)
			if err != nil {
				t.Fatal(err)
			}
			equal(t, s.Network.A, dense(2, 1, -0.1, 0, 1))
			equal(t, s.Files, []string{path})
		})
	}
}

func TestBadMatrixFiles(t *testing.T) {
	for _, c := range []struct {
		table string
		line  int
		says  string
	}{
		{"", 0, "no numbers"},
		{"1,0\n\n0\n", 3, "row 2 has 1 number"},
		{"1,\n0,1\n", 1, "missing"},
		{"NaN,NaN\n1,0\n0,1\n", 1, "not a finite number"},
		{"#N/A,#N/A\n1,0\n0,1\n", 1, "not a finite number"},
		{"1;0\n0;1,234\n", 2, `"1,234" could mark decimals or thousands`},
		{"1,5;0\n0;1.234\n", 2, `"1.234" could mark decimals or thousands`},
		{"vé,x\n1,0\n0,1\n", 1, "another order"},
		{"vé,1,0\nx,0,1\n", 1, "another order"},
		{"0,1,2\n1,0,0\n", 1, "column names or numbers"},
		{"1,\"0\n0,1\n", 1, "quote"},
		{strings.Repeat(",", maxExpanded+1), 0, "5000000 numbers"},
		{strings.Repeat("1\n", 200_000), 0, "too many lines"},
	} {
		t.Run(c.says, func(t *testing.T) {
			_, path, err := loadWithTable(t, c.table)
			refused(t, err, path, c.line, "model.A", c.says)
		})
	}
}

func TestMissingMatrixFile(t *testing.T) {
	source := filepath.Join(t.TempDir(), "cart.yaml")
	_, err := Parse([]byte(vary(t, cartA, "a.csv")), source)
	refused(t, err, source, 5, "a.csv", "relative to the scenario")
}
