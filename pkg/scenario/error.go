package scenario

import (
	"errors"
	"fmt"

	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
)

// Error is something wrong with a scenario, and what to do about it.
type Error struct {
	File  string // the scenario or a matrix file; empty for a flag
	Line  int    // from 1; 0 where no one line is at fault
	Cause string
	Fix   string // may be empty if Cause says it
	Err   error  // the error underneath, if any
}

// Error reads "file:line: cause; fix".
func (e *Error) Error() string {
	return (*yamldoc.Error)(e).Error()
}

// Unwrap returns the error underneath.
func (e *Error) Unwrap() error { return e.Err }

func errorAt(line int, format string, args ...any) *Error {
	return &Error{Line: line, Cause: fmt.Sprintf(format, args...)}
}

func (e *Error) fix(format string, args ...any) *Error {
	e.Fix = fmt.Sprintf(format, args...)
	return e
}

// inFile attributes err to file, unless it already names one.
func inFile(file string, err error) *Error {
	var known *Error
	if !errors.As(err, &known) {
		return &Error{File: file, Cause: err.Error(), Err: err}
	}
	placed := *known
	if placed.File == "" {
		placed.File = file
	}
	return &placed
}

func quote(text string) string { return yamldoc.Quote(text) }
