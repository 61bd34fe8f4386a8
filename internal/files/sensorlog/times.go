package sensorlog

import (
	"strings"
)

// Time is the log's own time of a tick.
type Time struct {
	Text string  // as the log spells it, or would if it had a row there
	Unix float64 // seconds since 1970, taking a time without a zone as UTC; NaN if it is no date
}

func (r *reader) timeOf(k tick) Time {
	if k.time == k.row.Time && k.row.Stamp != "" {
		return Time{Text: strings.Clone(k.row.Stamp), Unix: r.clock.unix(k.time)}
	}
	if r.speller == nil {
		r.speller = newSpeller(r.layout, r.grid.step)
	}
	if k.row.Stamp == "" { // of a later log, which may spell its times otherwise
		k.row.Stamp = r.clock.text(r.body[0])
		k.row.Time, _ = r.clock.read(r.body[0]) // the census has read it
	}
	text, at := r.speller.spell(k.time, k.row)
	return Time{Text: text, Unix: r.clock.unix(at)}
}
