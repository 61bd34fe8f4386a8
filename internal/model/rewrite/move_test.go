package rewrite

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func TestAMovedFileMeansTheSame(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, err := range []error{
		os.MkdirAll("my, models", 0o700), os.MkdirAll("deep/down", 0o700), os.Symlink("deep/down", "link"),
		os.WriteFile("my, models/m.csv", []byte("0.5\n"), 0o600),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, text := range []string{
		"model: {A: m.csv, Q: 1}\nsensors: [{id: a, C: ./m.csv, R: 1}, {id: b, C: m.csv, R: 1}]\nlinks: path\n",
		"model:\n  A: &m m.csv  # a file\n  Q: 1\nsensors:\n  - &a {id: a, C: *m, R: 1}\n  - {<<: *a, id: b}\nlinks: path",
		`{"model": {"A": "m.csv", "Q": 1}, "sensors": [{"id": "a", "C": 1, "R": 1}, {"id": "b", "C": "m.csv", "R": 1}], "links": "path"}`,
	} {
		for _, to := range []string{"new.yaml", "link/007.yaml", "my, models/new.yaml"} {
			moved, err := Moved([]byte(text), "my, models/007.yaml", to)
			if err != nil {
				t.Fatal(err)
			}
			sc, err := scenario.Parse(moved, to)
			if err != nil || sc.Name != "007" || sc.Network.Sensors[1].C.At(0, 0) != 0.5 || json.Valid(moved) != json.Valid([]byte(text)) {
				t.Errorf("as %s: %v\n%s", to, err, moved)
			}
		}
	}
}
