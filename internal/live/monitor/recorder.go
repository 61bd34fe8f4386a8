package monitor

import (
	"bufio"
	"encoding/csv"
	"slices"
	"strconv"

	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/files/textfile"
	"github.com/kalmesh/kalmesh/pkg/actor"
)

// Recorder writes every estimate to a CSV file, which appears only when it is closed.
type Recorder struct {
	file   *atomicfile.File
	writer *bufio.Writer
	header []string // until it has been written
	line   []byte

	systems systems
}

// NewRecorder starts the file. Defer Discard, and call Close at the end.
func NewRecorder(path string, states []string) (*Recorder, error) {
	file, err := atomicfile.Create(path)
	if err != nil {
		return nil, err
	}
	r := &Recorder{file: file, writer: bufio.NewWriterSize(file, 1<<16)}
	r.header = []string{"tick", "source", "kind"}
	for _, name := range states {
		r.header = append(r.header, textfile.SafeCell(name))
	}
	return r, nil
}

// Record writes one tick.
func (r *Recorder) Record(f *actor.Frame) error {
	if r.header != nil {
		if len(f.Central.X) == 0 {
			r.header = slices.Insert(r.header, 1, "target")
		}
		_ = csv.NewWriter(r.writer).WriteAll([][]string{r.header}) // the writer keeps its error
		r.header = nil
	}
	r.line = r.line[:0]
	for _, s := range r.systems.all(f) {
		if s.Idle {
			continue
		}
		if s.Truth != nil {
			r.add(f.Tick, s.ID, "plant", "truth", s.Truth)
		}
		r.add(f.Tick, s.ID, "observer", "estimate", s.Central.X)
		for i, e := range s.Estimates {
			if e != nil {
				r.add(f.Tick, s.ID, textfile.SafeCell(f.Nodes[i].ID), "estimate", e.X)
				r.add(f.Tick, s.ID, textfile.SafeCell(f.Nodes[i].ID), "raw", e.Raw)
			}
		}
	}
	_, err := r.writer.Write(r.line)
	return err
}

// add quotes only the target: the ids of nodes hold no commas, quotes or line ends.
func (r *Recorder) add(tick int64, target, source, kind string, values []float64) {
	r.line = append(strconv.AppendInt(r.line, tick, 10), ',')
	if target != "" {
		r.line = append(textfile.AppendCell(r.line, textfile.SafeCell(target)), ',')
	}
	r.line = append(append(append(r.line, source...), ','), kind...)
	for _, v := range values {
		r.line = strconv.AppendFloat(append(r.line, ','), v, 'g', -1, 64)
	}
	r.line = append(r.line, '\n')
}

// Close puts the file in place. A run that was cut short
// replaces no file: Close then returns the name that it was given instead.
func (r *Recorder) Close(complete bool) (partial string, err error) {
	if err := r.writer.Flush(); err != nil {
		return "", err
	}
	if complete {
		return "", r.file.Commit()
	}
	return r.file.CommitPartial()
}

// Discard drops the file, unless it has been closed.
func (r *Recorder) Discard() { r.file.Discard() }
