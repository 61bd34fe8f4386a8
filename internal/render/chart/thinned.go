package chart

import (
	"math"
	"slices"
)

// plotColumns is about a wide figure's width in pixels: more points would not show.
const plotColumns = 1500

// Thinned picks the ticks that show in each column of pixels: the first with a
// value, the lowest and the highest. So no spike is lost, however long the log.
func Thinned(ticks int, low, high func(k int) float64) (kept []int) {
	width := (ticks + plotColumns - 1) / plotColumns
	for from := 0; from < ticks; from += width {
		first, lowest, highest := -1, 0, 0
		for k := from; k < min(from+width, ticks); k++ {
			switch {
			case math.IsNaN(low(k)):
			case first < 0:
				first, lowest, highest = k, k, k
			default:
				if low(k) < low(lowest) {
					lowest = k
				}
				if high(k) > high(highest) {
					highest = k
				}
			}
		}
		if first >= 0 {
			kept = append(kept, first, min(lowest, highest), max(lowest, highest))
		}
	}
	return slices.Compact(kept)
}
