package kalmesh

import (
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/live/history"
)

func TestExportAndComposeTakeADashForStandardOutput(t *testing.T) {
	t.Chdir(t.TempDir())
	store, err := history.Open(history.Config{Dir: ".", Keep: time.Hour, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	store.Close()
	code, stdout, stderr := runPiped(t, "", "export", ".", "--readings", "-o", "-")
	if code != cli.ExitOK || stdout != "time,sensor,value\n" {
		t.Errorf("exit %d, with the output %q: %s", code, stdout, stderr)
	}
	if code, stdout, stderr = runPiped(t, "", "compose", "ring4", "-o", "-"); code != cli.ExitOK || !strings.Contains(stdout, "services:") {
		t.Errorf("compose: exit %d, with the output %q: %s", code, stdout, stderr)
	}
	if _, err := os.Stat("-"); err == nil {
		t.Error("it wrote a file named -")
	}
}

func TestTheTimesThatExportTakes(t *testing.T) {
	now := time.Date(2026, 3, 10, 12, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"2026-03-01": "02-28 23:00:00", "2026-03-01 14:00": "03-01 13:00:00", "2026-03-01T14:00:05": "03-01 13:00:05",
		"2026-03-01T14:00:05.000001Z": "03-01 14:00:05", "2026-03-01 14:00-05:00": "03-01 19:00:00",
		"now": "03-10 11:00:00", "90m": "03-10 09:30:00", "1.5d": "03-08 23:00:00", "-1w": "03-03 11:00:00",
		"": "", "7": "", "0d": "", "NaNd": "", "01/03/2026": "", "2026-02-30": "",
	} {
		got, err := parseMoment(text, now)
		if (err != nil) != (want == "") || err == nil && got.UTC().Format("01-02 15:04:05") != want {
			t.Errorf("%q: got %v, %v; want %s", text, got.UTC(), err, want)
		}
	}
}
