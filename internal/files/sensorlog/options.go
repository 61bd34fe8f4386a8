// Package sensorlog reads logs of sensor readings as people really save them.
//
// A log passes through four stages. A source yields records of cells, a layout says what each
// column means, a parser turns records into readings, and a timeline gathers readings into
// ticks. No stage keeps the log in memory. It is read several times instead: the first passes,
// called surveys, find its form and its faults before any tick is used.
//
// Every guess is reported in the notes. Where two guesses are plausible, the reader stops and
// names the flag that decides.
package sensorlog

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

// Options name, pick and skip columns, and settle what a log leaves ambiguous.
// The zero value detects everything. A column is given by its name, by its
// number from 1, or as a range of numbers such as 4-9.
type Options struct {
	Names        []string // for all columns, or for all but the time
	Columns      []string // the only columns to read
	Skip         []string // columns to leave out
	Time         []string // the columns that make up the time, or "none"
	SensorColumn string   // the columns that name the sensor, in a log with one row per reading; or "none"
	TargetColumn string   // the column that names the target, if it is not called target
	Header       string   // the header's row number, or "none"
	Sheet        string   // of a workbook
	Delimiter    string   // comma, semicolon, tab, pipe or space
	Decimal      string   // point or comma
	DateOrder    string   // dmy, mdy or ymd
	Missing      []string // further spellings of a missing reading; "none" among them keeps numbers such as -999 as readings
	Step         string   // time between ticks: a duration, or a number in the time column's unit
	Repeats      string   // first, last or mean: what two readings of one sensor in one tick become
	Hold         bool     // the log records only changes, so a value lasts until the next
	EmptyRows    string   // skip or missing, in a log without a time column
	MaxGap       int      // the most ticks in a row that may be absent; 0 is the default

	Stdin io.Reader // what the path "-" reads; nil is os.Stdin
	// Translate, if set, converts a log that is not a table, such as JSON Lines. It returns
	// nil for a table.
	Translate func(lines iter.Seq[string], opt Options) (*Table, error)
	// Turn, if set, tells Read which series are angles, by their first readings. See [Series].
	Turn func(name, unit string, values []float64) float64
}

const (
	none          = "none"
	defaultMaxGap = 10000
)

// AddFlags binds the options to command-line flags.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.StringSliceVar(&o.Names, "names", o.Names, "`names` for the log's columns: all of them, or all but the time")
	flags.StringSliceVar(&o.Columns, "columns", o.Columns, "read only these `columns` of the log (names, numbers from 1, or ranges such as 4-9)")
	flags.StringSliceVar(&o.Skip, "skip", o.Skip, "leave out these `columns` of the log")
	flags.StringSliceVar(&o.Time, "time", o.Time, "the log's time `columns`, such as 1,2,3 for year, month and day; or none")
	flags.StringVar(&o.SensorColumn, "sensor-column", o.SensorColumn, "the `columns` that name the sensor, in a log with one row per reading; or none")
	flags.StringVar(&o.TargetColumn, "target-column", o.TargetColumn, "the `column` that names the target, for a scenario with targets (default: target)")
	flags.StringVar(&o.Header, "header", o.Header, "the `row` number of the log's header, or none")
	flags.StringVar(&o.Sheet, "sheet", o.Sheet, "the `name` of the workbook's sheet")
	flags.StringVar(&o.Delimiter, "delimiter", o.Delimiter, "the `name` of what parts the log's cells: comma, semicolon, tab, pipe or space")
	flags.StringVar(&o.Decimal, "decimal", o.Decimal, "the log's decimal `mark`: point or comma")
	flags.StringVar(&o.DateOrder, "date-order", o.DateOrder, "the `order` in dates such as 01/02/2024: dmy, mdy or ymd")
	flags.StringSliceVar(&o.Missing, "missing", o.Missing, "further `cells` that mean a missing reading, such as mq; none keeps numbers such as -999 as readings")
	flags.StringVar(&o.Step, "step", o.Step, "the log's `time` per tick, such as 30s, or a number in the time column's unit (default: its usual step)")
	flags.StringVar(&o.Repeats, "repeats", o.Repeats, "the `rule` for different readings of one sensor in one tick: first, last or mean (default: mean, but stop if they have the very same time)")
	flags.BoolVar(&o.Hold, "hold", o.Hold, "the log records only changes: repeat each sensor's last value")
	flags.StringVar(&o.EmptyRows, "empty-rows", o.EmptyRows, "the `rule` for empty rows in a log with no time column: skip, or missing for a tick without readings")
	flags.IntVar(&o.MaxGap, "max-gap", o.MaxGap, fmt.Sprintf("the longest gap in the log to accept, in `ticks` (default %d)", defaultMaxGap))
}

// Args returns the command-line arguments that give these options.
func (o *Options) Args() []string {
	var args []string
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SortFlags = false
	o.AddFlags(flags)
	flags.VisitAll(func(f *pflag.Flag) {
		value := f.Value.String()
		if f.Value.Type() == "stringSlice" {
			value = value[1 : len(value)-1] // without the brackets
		}
		switch kind := f.Value.Type(); {
		case kind == "bool" && value == "true":
			args = append(args, "--"+f.Name)
		case kind != "bool" && value != "" && (value != "0" || kind != "int"):
			args = append(args, "--"+f.Name, value)
		}
	})
	return args
}

func (o *Options) validate() error {
	var header, gap error
	if row, err := strconv.Atoi(o.Header); o.Header != "" && o.Header != none && (err != nil || row < 1) {
		header = fmt.Errorf("--header is %q: give a row number from 1, or none", o.Header)
	}
	if o.MaxGap < 0 {
		gap = fmt.Errorf("--max-gap is %d: give a positive number of ticks", o.MaxGap)
	}
	return errors.Join(header, gap,
		oneOf("delimiter", o.Delimiter, "comma", "semicolon", "tab", "pipe", "space"),
		oneOf("decimal", o.Decimal, "point", "comma"),
		oneOf("date-order", o.DateOrder, "dmy", "mdy", "ymd"),
		oneOf("repeats", o.Repeats, "first", "last", "mean"),
		oneOf("empty-rows", o.EmptyRows, "skip", "missing"))
}

func (o *Options) maxGap() int { return cmp.Or(o.MaxGap, defaultMaxGap) }

// repeats is the rule for several readings of a sensor in one tick.
func (o *Options) repeats() string {
	if o.Hold {
		return cmp.Or(o.Repeats, "last")
	}
	return cmp.Or(o.Repeats, "mean")
}

// missingFlag spells --missing with further cells, as advice.
func (o *Options) missingFlag(cells ...string) string {
	value := strings.Join(slices.Concat(o.Missing, cells), ",")
	if strings.ContainsAny(value, " <>*?#()|&;$!\\") {
		value = "'" + value + "'"
	}
	return "--missing " + value
}

func oneOf(flag, value string, allowed ...string) error {
	if value == "" || slices.Contains(allowed, value) {
		return nil
	}
	return fmt.Errorf("--%s is %q: give one of %s", flag, value, strings.Join(allowed, ", "))
}
