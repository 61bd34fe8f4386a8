package cli

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/spf13/cobra"
)

const logLevelFlag = "log-level"

// Logger returns a logger that writes short lines to cmd's standard error, at
// the level that --log-level asks for:
//
//	14:03:07 warning: lost a neighbour node=s1 neighbor=s2
func Logger(cmd *cobra.Command) *slog.Logger {
	return NewLogger(cmd.ErrOrStderr(), LogLevel(cmd))
}

// NewLogger is Logger for any writer. Each line is one call of Write.
func NewLogger(w io.Writer, level slog.Leveler) *slog.Logger {
	return slog.New(lineHandler{w: w, mu: new(sync.Mutex), level: level})
}

// LogLevel is the value of --log-level.
func LogLevel(cmd *cobra.Command) slog.Level {
	if flag := cmd.Flag(logLevelFlag); flag != nil {
		if value, ok := flag.Value.(*levelValue); ok {
			return value.Level
		}
	}
	return slog.LevelInfo
}

func addLogLevelFlag(root *cobra.Command) {
	root.PersistentFlags().Var(new(levelValue), logLevelFlag, "how much to log: debug, info, warn or error")
	levels := cobra.FixedCompletions([]string{"debug", "info", "warn", "error"}, cobra.ShellCompDirectiveNoFileComp)
	_ = root.RegisterFlagCompletionFunc(logLevelFlag, levels) // the flag exists, so this cannot fail
}

type levelValue struct{ slog.Level }

func (v *levelValue) Type() string   { return "level" }
func (v *levelValue) String() string { return strings.ToLower(v.Level.String()) }

func (v *levelValue) Set(name string) error {
	if strings.EqualFold(name, "warning") {
		name = "warn"
	}
	if v.UnmarshalText([]byte(name)) != nil {
		return errors.New("use debug, info, warn or error")
	}
	return nil
}

type lineHandler struct {
	w      io.Writer
	mu     *sync.Mutex
	level  slog.Leveler
	attrs  string // those given to With, already formatted
	prefix string // the open groups, as "a.b."
}

func (h lineHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.level.Level()
}

func (h lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		h.attrs += formatAttr(h.prefix, attr)
	}
	return h
}

func (h lineHandler) WithGroup(name string) slog.Handler {
	h.prefix += name + "."
	return h
}

func (h lineHandler) Handle(_ context.Context, record slog.Record) error {
	message := record.Message
	if strings.ContainsFunc(message, unprintable) {
		message = strconv.Quote(message)
	}
	line := record.Time.Format(time.TimeOnly) + " " + levelLabel(record.Level) + message + h.attrs
	for attr := range record.Attrs {
		line += formatAttr(h.prefix, attr)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	_, err := io.WriteString(h.w, line+"\n")
	return err
}

func levelLabel(level slog.Level) string {
	switch {
	case level >= slog.LevelError:
		return "error: "
	case level >= slog.LevelWarn:
		return "warning: "
	case level >= slog.LevelInfo:
		return ""
	default:
		return "debug: "
	}
}

func formatAttr(prefix string, attr slog.Attr) string {
	value := attr.Value.Resolve()
	if value.Kind() == slog.KindGroup {
		if attr.Key != "" {
			prefix += attr.Key + "."
		}
		var members strings.Builder
		for _, member := range value.Group() {
			members.WriteString(formatAttr(prefix, member))
		}
		return members.String()
	}
	if attr.Key == "" {
		return ""
	}
	text := value.String()
	if text == "" || strings.ContainsAny(text, ` "=`) || strings.ContainsFunc(text, unprintable) {
		text = strconv.Quote(text)
	}
	return " " + prefix + attr.Key + "=" + text
}

// unprintable runes are quoted, so that text from the network can neither
// forge a line nor steer the terminal.
func unprintable(r rune) bool { return !unicode.IsPrint(r) }
