package kalmesh

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/live/monitor"
)

// screen shows how a run is going: a table of the nodes, or a progress bar. On a
// terminal the table is redrawn in place, with log lines passing above it. The
// cursor rests at its top, where neither typing nor a resize makes it lose its place.
type screen struct {
	log          *slog.Logger
	out, errs    io.Writer
	progressOnly bool

	mu      sync.Mutex
	drawn   bool // the table is on the terminal
	status  bool // and so is a line of showStatus
	bar     *progressbar.ProgressBar
	printed string // the network's condition when the table last went to a file or a pipe
}

func newScreen(cmd *cobra.Command, progressOnly bool) *screen {
	s := &screen{out: cmd.OutOrStdout(), errs: cmd.ErrOrStderr(), progressOnly: progressOnly}
	s.log = cli.NewLogger(s, cli.LogLevel(cmd))
	return s
}

// terminalSize reports whether w is a terminal, and its size.
func terminalSize(w io.Writer) (width, height int, isTerminal bool) {
	if file, isFile := w.(*os.File); isFile {
		width, height, err := term.GetSize(int(file.Fd()))
		return cmp.Or(width, 80), cmp.Or(height, 24), err == nil
	}
	return 0, 0, false
}

// Write takes a log line. Nothing here is worth stopping a run for, so the errors
// of drawing are dropped.
func (s *screen) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.erase()
	return s.errs.Write(line)
}

func (s *screen) announce(line string) { _, _ = fmt.Fprintln(s, line) }

func (s *screen) erase() {
	if s.drawn {
		_, _ = io.WriteString(s.out, "\r\x1b[J")
		s.drawn = false
	}
	if s.bar != nil || s.status {
		_, _ = io.WriteString(s.errs, "\r\x1b[K") // with any ^C after it
		s.status = false
	}
}

// showStatus puts a line on the terminal, until anything else is written.
func (s *screen) showStatus(line string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.erase()
	s.status = line != ""
	if s.status {
		_, _ = io.WriteString(s.errs, line)
	}
}

// follow draws until the function that it returns is called. Ticks is the length
// of the run, or 0.
func (s *screen) follow(m *monitor.Monitor, ticks int64) (stop func()) {
	target, draw, interval := s.out, s.drawTable, 200*time.Millisecond
	if s.progressOnly {
		target, draw = s.errs, func(now monitor.Snapshot) { s.drawProgress(now.Ticks, ticks) }
	}
	if _, _, isTerminal := terminalSize(target); !isTerminal {
		interval = time.Second
	}
	ticker, stopping := time.NewTicker(interval), make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for {
			select {
			case <-stopping:
				return
			case <-ticker.C:
				now := m.Snapshot()
				s.mu.Lock()
				draw(now)
				s.mu.Unlock()
			}
		}
	})
	return func() {
		ticker.Stop()
		close(stopping)
		drawing.Wait()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.erase()
		s.bar = nil
	}
}

func (s *screen) drawTable(now monitor.Snapshot) {
	const pipedLines = 40
	width, height, isTerminal := terminalSize(s.out)
	if !isTerminal {
		if condition := now.Condition(); condition != s.printed {
			s.printed = condition
			_, _ = fmt.Fprintln(s.out, now.Table(pipedLines))
		}
		return
	}
	var frame strings.Builder
	lines := strings.Split("\n"+now.Table(height-2), "\n")
	lines = lines[:max(min(len(lines), height)-1, 1)]
	for _, line := range lines {
		// A line that wrapped would spoil the count.
		cells := []rune(line)
		frame.WriteString("\x1b[2K" + string(cells[:min(len(cells), width-1)]) + "\n")
	}
	_, _ = fmt.Fprintf(s.out, "\r%s\x1b[J\x1b[%dA", &frame, len(lines))
	s.drawn = true
}

func (s *screen) drawProgress(tick, ticks int64) {
	if _, _, isTerminal := terminalSize(s.errs); !isTerminal {
		const cells = 20
		line := fmt.Sprintf("tick %d", tick)
		if ticks > 0 {
			done := int(min(cells*tick/ticks, cells))
			line = fmt.Sprintf("%3d%% [%s%s] %s of %d", 100*tick/ticks, strings.Repeat("=", done), strings.Repeat(" ", cells-done), line, ticks)
		}
		_, _ = fmt.Fprintln(s.errs, line)
		return
	}
	if s.bar == nil {
		s.bar = progressbar.NewOptions64(cmp.Or(ticks, -1), progressbar.OptionSetWriter(s.errs),
			progressbar.OptionSetDescription("ticks"), progressbar.OptionShowCount())
	}
	_ = s.bar.Set64(tick)
}
