package sensorlog

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/kalmesh/kalmesh/internal/files/textfile"
	"github.com/kalmesh/kalmesh/internal/files/workbook"
)

// A pipe may never end, so a survey of it stops after this long or this many bytes.
const (
	surveyPatience = 2 * time.Second
	surveyBytes    = 64 << 20
	surveyMinLines = 8
)

const maxLineBytes = 4 << 20

const exportROS2 = "export each topic with `ros2 topic echo --csv TOPIC > log.csv` while `ros2 bag play` runs, and name the columns with --names"

// otherFormats are the files that are refused, by their first bytes.
var otherFormats = map[string]string{
	"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook: save it as plain .xlsx or CSV",
	"#ROSBAG":          "a ROS bag: export each topic with `rostopic echo -b FILE -p TOPIC > log.csv`, and give each file with --measurements",
	"\x89MCAP":         "a ROS 2 bag (MCAP): " + exportROS2,
	"SQLite format 3":  "an SQLite database: export a table as CSV. If it is a ROS 2 bag, " + exportROS2,
}

// errStop ends a pass early without a fault.
var errStop = errors.New("stop")

// pass says how much of a log is read.
type pass bool

const (
	survey pass = false // all of a file, or the start of a pipe; may be repeated
	final  pass = true  // everything; the last pass
)

// source is the text of a log, which can be read again from its start.
type source struct {
	file  *os.File // the log, or a copy of what has been read from the pipe
	pipe  *pipe    // the rest of the log; nil once file has it all
	sheet string   // the sheet that file was made from, if the log is a workbook
	table *Table   // what file was made by, if the log is no table itself

	deadline time.Time // for the survey of a pipe; zero waits for its end
	surveyed int       // the lines of the pipe that a survey has seen
	line     int       // the last that the present pass has visited
	cleanup  []func() error
}

// openSource opens a log. If live, a pipe is not awaited to its end.
func openSource(path string, opt *Options, live bool, notes *notes) (*source, error) {
	s := &source{}
	err := s.attach(path, opt.Stdin)
	if err == nil {
		err = s.unpack(opt.Sheet, notes)
	}
	if live {
		s.deadline = time.Now().Add(surveyPatience)
	}
	if err == nil && opt.Translate != nil && s.sheet == "" {
		err = s.translate(opt)
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

// unpack replaces a log that is a workbook by one of its sheets as CSV.
func (s *source) unpack(sheet string, notes *notes) error {
	raw, err := s.bytes(survey)
	if err != nil {
		return err
	}
	for magic, what := range otherFormats {
		if startsWith(raw, magic[:1]) && startsWith(raw, magic) { // a pipe need not have sent more yet
			return errors.New("this is " + what)
		}
	}
	if !startsWith(raw, workbook.Magic) {
		return nil
	}
	if s.file, err = s.scratch(); err != nil {
		return err
	}
	var sheets []string
	s.sheet, sheets, err = workbook.WriteCSV(s.file, raw, sheet, func(cell string) bool { return kindOf(cell) == kindNumber })
	if s.pipe = nil; sheet == "" && len(sheets) > 1 {
		notes.add("read the sheet %q, of %s; --sheet picks another", s.sheet, list(sheets))
	}
	return err
}

// Table is the translation of a log, line for line.
type Table struct {
	Header []string
	Timed  bool                       // the first column is the time
	Live   bool                       // it has what the scenario's nodes would read, so the scenario's step holds
	Row    func(line string) []string // nil for a line to pass over

	Notes, Warnings []string
}

// translate replaces a log that is not a table, such as JSON Lines, by a pipe that gives its
// rows as CSV.
func (s *source) translate(opt *Options) (err error) {
	var unread error
	s.table, err = opt.Translate(func(yield func(string) bool) {
		unread = s.lines(survey, func(_ int, text string) error { return stopUnless(yield(text)) })
	}, *opt)
	if err = cmp.Or(unread, err); err != nil || s.table == nil {
		return err
	}
	if opt.Decimal = cmp.Or(opt.Decimal, "point"); s.table.Timed {
		opt.Time = []string{"1"}
	}
	if s.pipe == nil {
		s.deadline = time.Time{}
	}
	original := *s
	in, out := io.Pipe()
	go func() {
		rows := csv.NewWriter(out)
		out.CloseWithError(original.lines(final, func(_ int, text string) error { return rows.WriteAll([][]string{original.table.Row(text)}) }))
	}()
	s.pipe, s.cleanup = &pipe{source: in}, append(s.cleanup, in.Close)
	s.file, err = s.scratch()
	return err
}

func stopUnless(goOn bool) error {
	if goOn {
		return nil
	}
	return errStop
}

func (s *source) attach(path string, stdin io.Reader) (err error) {
	s.pipe = (&pipe{source: stdin})
	if stdin == nil {
		s.pipe.source = os.Stdin
	}
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return errors.Unwrap(err) // the caller names the path
		}
		s.cleanup = append(s.cleanup, file.Close)
		info, err := file.Stat()
		switch {
		case err != nil:
			return err
		case info.IsDir():
			if _, err := os.Stat(filepath.Join(path, "metadata.yaml")); err == nil {
				return errors.New("this is a ROS 2 bag: " + exportROS2)
			}
			return errors.New("this is a folder: give the log's file")
		case info.Mode().IsRegular():
			s.file, s.pipe = file, nil
			return nil
		}
		s.pipe.source = file
	}
	s.file, err = s.scratch()
	return err
}

// scratch makes a temporary file that lasts until the source is closed.
func (s *source) scratch() (*os.File, error) {
	file, err := os.CreateTemp("", "kalmesh-log-*")
	if err != nil {
		return nil, err
	}
	s.cleanup = append(s.cleanup, file.Close)
	// Where an open file can be unlinked, not even a kill leaves it behind.
	if os.Remove(file.Name()) != nil {
		s.cleanup = append(s.cleanup, func() error { return os.Remove(file.Name()) })
	}
	return file, nil
}

func (s *source) close() error {
	var err error
	for _, release := range s.cleanup {
		err = errors.Join(err, release())
	}
	s.cleanup = nil
	return err
}

// bytes reads the log from its start, decompressed.
func (s *source) bytes(p pass) (*bufio.Reader, error) {
	s.line = 0
	var r io.Reader = io.NewSectionReader(s.file, 0, math.MaxInt64)
	switch {
	case s.pipe != nil && p == survey:
		r = io.MultiReader(r, io.TeeReader(surveyedPipe{s}, s.file))
	case s.pipe != nil:
		r = io.MultiReader(r, s.pipe)
	}
	plain := bufio.NewReader(r)
	if !startsWith(plain, "\x1f\x8b") {
		return plain, nil
	}
	unzipped, err := gzip.NewReader(plain)
	if err != nil {
		return nil, fmt.Errorf("damaged gzip file: %w", err)
	}
	return bufio.NewReader(unzipped), nil
}

func startsWith(r *bufio.Reader, magic string) bool {
	head, _ := r.Peek(len(magic)) // a failure shows again at the next read
	return bytes.Equal(head, []byte(magic))
}

// lines visits each line, numbered from 1.
func (s *source) lines(p pass, visit func(number int, text string) error) error {
	raw, err := s.bytes(p)
	if err != nil {
		return err
	}
	text := bufio.NewReader(textfile.NewReader(raw))
	for number, size := 1, 0; ; number++ {
		line, err := readLine(text)
		switch {
		case errors.Is(err, io.EOF):
			s.pipe = nil
			return nil
		case errors.Is(err, errStop):
			return nil
		case err != nil:
			return fmt.Errorf("row %d: %w", number, err)
		}
		if err := visit(number, line); errors.Is(err, errStop) {
			return nil
		} else if err != nil {
			return err
		}
		s.line = number
		if size += len(line) + 1; p == survey && s.surveyEnds(size) {
			return nil
		}
	}
}

// surveyMayEnd reports whether this survey of a live pipe has read at least as far as the
// earlier ones.
func (s *source) surveyMayEnd() bool {
	return s.pipe != nil && !s.deadline.IsZero() && s.line >= max(s.surveyed, surveyMinLines)
}

// surveyEnds reports whether a survey has seen enough of a pipe.
func (s *source) surveyEnds(size int) bool {
	if !s.surveyMayEnd() {
		return false
	}
	s.surveyed = s.line
	return size > surveyBytes || time.Now().After(s.deadline)
}

// readLine returns a line without its end. Unlike bufio.Scanner, it does not return the
// partial line before a read error as if it were complete.
func readLine(r *bufio.Reader) (string, error) {
	var long []byte
	for {
		part, err := r.ReadSlice('\n')
		switch {
		case err == nil:
			return string(long) + string(part[:len(part)-1]), nil
		case errors.Is(err, io.EOF) && len(long)+len(part) > 0:
			return string(long) + string(part), nil
		case errors.Is(err, io.ErrUnexpectedEOF):
			return "", errors.New("the file is cut short")
		case !errors.Is(err, bufio.ErrBufferFull):
			return "", err
		case len(long) > maxLineBytes:
			return "", fmt.Errorf("longer than %d MiB: this is not a table", maxLineBytes>>20)
		}
		long = append(long, part...)
	}
}
