package observer

import (
	"cmp"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

const day = 24 * time.Hour

// keepFlag is --keep, and 0 if that was not given.
type keepFlag time.Duration

func (k *keepFlag) addFlag(cmd *cobra.Command) {
	cmd.Flags().Func("keep", "keep the history for the time `D`, such as 36h, 30d or 2y (default: 90d)", func(text string) error {
		d, err := ParseSpan(text)
		*k = keepFlag(d)
		return err
	})
}

func (k keepFlag) duration() time.Duration { return cmp.Or(time.Duration(k), 90*day) }

// ParseSpan reads a positive time. Besides Go's units it knows days, weeks and years.
func ParseSpan(text string) (time.Duration, error) {
	const longest = 200 * 365 * day
	span, err := time.ParseDuration(text)
	for suffix, unit := range map[string]time.Duration{"d": day, "w": 7 * day, "y": 365 * day} {
		if number, found := strings.CutSuffix(text, suffix); found {
			var count float64
			count, err = strconv.ParseFloat(number, 64)
			if count > 0 {
				span = time.Duration(min(count*float64(unit), float64(longest)))
			}
		}
	}
	if err != nil || span <= 0 {
		return 0, errors.New("give a time with its unit, such as 36h, 30d or 2y")
	}
	return span, nil
}
