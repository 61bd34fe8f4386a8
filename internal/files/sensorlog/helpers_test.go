package sensorlog

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

var nan = math.NaN()

func save(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "log")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func options(t testing.TB, args string) (opt Options) {
	t.Helper()
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	opt.AddFlags(flags)
	if err := flags.Parse(strings.Fields(args)); err != nil {
		t.Fatal(err)
	}
	return opt
}

// withSensors requests a series for each id.
func withSensors(ids ...string) (req Request) {
	for _, id := range ids {
		req.Series = append(req.Series, Series{Names: []string{id}})
	}
	return req
}

func open(path string, req Request, opt Options) (*Stream, error) {
	return Open([]string{path}, req, opt, func([]Row) {})
}

// next copies a tick's values to y.
func next(s *Stream, y []float64) error {
	rows, _, err := s.Next()
	if err == nil {
		copy(y, rows[0].Values)
	}
	return err
}

// replayAll returns each tick's values, and the notes with the warnings.
func replayAll(path string, req Request, opt Options) (rows [][]float64, notes []string, err error) {
	s, err := open(path, req, opt)
	if err != nil {
		return nil, nil, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	for {
		row := make([]float64, len(req.Series))
		if err := next(s, row); errors.Is(err, io.EOF) {
			notes, warnings := s.Notes()
			return rows, append(notes, warnings...), nil
		} else if err != nil {
			return nil, nil, err
		}
		rows = append(rows, row)
	}
}

// checkRows compares exactly, with NaN equal to NaN.
func checkRows(t *testing.T, what string, got, want [][]float64) {
	t.Helper()
	if g, w := fmt.Sprint(got), fmt.Sprint(want); g != w {
		t.Errorf("%s:\n got %.300s\nwant %.300s", what, g, w)
	}
}

func checkMentions(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q does not mention %q", text, part)
		}
	}
}

// checkForm requires the same values from Read and from a replay against the
// ids that Read made, from a file and from standard input.
func checkForm(t *testing.T, content, flags string, want [][]float64) *Log {
	t.Helper()
	path, opt := save(t, content), options(t, flags)
	log, err := Read(path, opt)
	if err != nil {
		t.Fatal(err)
	}
	checkRows(t, "Read", log.Rows, want)
	for _, id := range log.IDs {
		if err := scenario.CheckID(id); err != nil {
			t.Error(err)
		}
	}
	opt.Stdin = strings.NewReader(content)
	for _, from := range []string{path, "-"} {
		rows, _, err := replayAll(from, withSensors(log.IDs...), opt)
		if err != nil {
			t.Fatal(err)
		}
		checkRows(t, "replay of "+from, rows, want)
	}
	return log
}
