package units

import (
	"math"
	"strconv"
	"time"
)

// shown is the number of significant digits in formatted text.
const shown = 4

// FormatRate writes bytes per second in bits, like "3 Mbit/s".
func FormatRate(bytesPerSecond float64) string {
	return scaled(bytesPerSecond*8, "bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s")
}

// FormatSize writes bytes with a decimal prefix, like "40 kB".
func FormatSize(bytes float64) string { return scaled(bytes, "B", "kB", "MB", "GB", "TB") }

// FormatDuration writes a duration in one unit, like "20 ms".
func FormatDuration(d time.Duration) string {
	if d == 0 {
		return "0 s"
	}
	return scaled(float64(d), "ns", "µs", "ms", "s")
}

// Milliseconds converts d, to the microsecond.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// OptionalMilliseconds is Milliseconds, or nil for zero.
func OptionalMilliseconds(d time.Duration) *float64 {
	if d == 0 {
		return nil
	}
	return new(Milliseconds(d))
}

// FormatMilliseconds writes what Milliseconds returns, for a person to read.
func FormatMilliseconds(ms float64) string {
	return FormatDuration(time.Duration(ms * float64(time.Millisecond)))
}

// FormatShare writes a share as a percentage, like "20%".
func FormatShare(share float64) string { return number(share*100) + "%" }

// scaled picks the largest unit that leaves at least 1. Each is 1,000 of the last.
func scaled(v float64, names ...string) string {
	for len(names) > 1 && (math.Abs(v) >= 1000 || math.Abs(v) > 999 && math.Abs(tidy(v, shown)) >= 1000) {
		v, names = v/1000, names[1:]
	}
	return number(v) + " " + names[0]
}

func number(v float64) string {
	if v >= 1 && v < 1000 { // the usual case, in which 'g' gives no exponent
		return strconv.FormatFloat(v, 'g', shown, 64)
	}
	return strconv.FormatFloat(tidy(v, shown), 'f', -1, 64)
}
