package service

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// firstFormat is a state file of version 1, which every later release must read.
const firstFormat = `{"scenario":"home","saved":"2026-01-02T03:04:05Z","crc32":1496275057,"checkpoint":` + hallAt21 + "}\n"

const hallAt21 = `{"version":1,"run":0,"tick":7,"period_ns":1000000000,"inputs":[{"name":"heater","value":1,"since":3}],` +
	`"filter":{"version":1,"states":["hall"],"x":[21],"covariance":[0.5],"trusted":true,"steps":0}}`

func home(t *testing.T, name, state string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse([]byte("{name: "+name+", model: {states: ["+state+"], A: 1, Q: 1}, sensors: [{id: a, C: 1, R: 1}], links: path}"), "the test")
	natstest.Must(t, err)
	return sc
}

func openWith(t *testing.T, content string, sc *scenario.Scenario) (f *stateFile, said *bytes.Buffer) {
	t.Helper()
	path, said := filepath.Join(t.TempDir(), "a.json"), new(bytes.Buffer)
	natstest.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return openStateFile(path, sc, slog.New(slog.NewTextHandler(said, nil))), said
}

func TestWhatIsSavedIsLoadedWithItsAge(t *testing.T) {
	sc := home(t, "home", "hall")
	f, said := openWith(t, "\ufeff"+strings.ReplaceAll(firstFormat, ",", ",\r\n  "), sc) // as an editor may save it
	if data, age := f.Load(); string(data) != hallAt21 || age.Abs() < time.Hour || !f.Ready() {
		t.Fatalf("got %s, %v old; it said %s", data, age, said)
	}
	later := strings.Replace(hallAt21, "[21]", "[22]", 1)
	f.Save([]byte(later))
	f.close()
	f = openStateFile(f.path, sc, slog.New(slog.DiscardHandler))
	defer f.close()
	if data, age := f.Load(); string(data) != later || age < 0 || age > time.Hour {
		t.Errorf("got %s, %v old", data, age)
	}
}

func TestADamagedOrForeignFileIsSetAside(t *testing.T) {
	resealed := func(old, now string) string {
		f, _ := openWith(t, firstFormat, home(t, "home", "hall"))
		f.Save([]byte(strings.Replace(hallAt21, old, now, 1)))
		f.close()
		text, err := os.ReadFile(f.path)
		natstest.Must(t, err)
		return string(text)
	}
	for _, c := range []struct{ content, name, state, want string }{
		{"", "home", "hall", "damaged"},
		{"{}", "home", "hall", "damaged"},
		{firstFormat[:len(firstFormat)/2], "home", "hall", "damaged"},
		{strings.Replace(firstFormat, "[21]", "[27]", 1), "home", "hall", "damaged"},
		{firstFormat, "shop", "hall", `belongs to the scenario \"home\"`},
		{firstFormat, "home", "shed", "none of the scenario's states"},
		{resealed(`"version":1`, `"version":2`), "home", "hall", "the version 2"},
		{resealed("[0.5]", "[]"), "home", "hall", "does not fit"},
	} {
		f, said := openWith(t, c.content, home(t, c.name, c.state))
		data, _ := f.Load()
		f.close()
		aside, _ := filepath.Glob(f.path + "*")
		if data != nil || !f.Ready() || !strings.Contains(said.String(), c.want) || len(aside) != 1 || aside[0] == f.path {
			t.Fatalf("%q: loaded %s, left %v, and said %s", c.content, data, aside, said)
		}
		if kept, _ := os.ReadFile(aside[0]); string(kept) != c.content {
			t.Errorf("%q became %q", c.content, kept)
		}
	}
}

func TestAFailedSaveLeavesTheOldFile(t *testing.T) {
	f, said := openWith(t, firstFormat, home(t, "home", "hall"))
	natstest.Must(t, os.Mkdir(f.path+".new", 0o700))
	f.Save([]byte(hallAt21))
	f.close()
	if kept, _ := os.ReadFile(f.path); string(kept) != firstFormat || !strings.Contains(said.String(), "cannot be saved") {
		t.Errorf("the file has %q, and it said %s", kept, said)
	}
}
