// Package units reads and writes rates, sizes, durations and shares as people
// type them. Rates are bytes per second, sizes are bytes, and 1 is a share of
// 100%. The prefixes k, M, G and T are decimal; Ki, Mi, Gi and Ti are binary.
//
// Every parsed value is finite and not negative. Only zero may lack a unit.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	quantity = regexp.MustCompile(`^([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) ?(.*)$`)
	dataUnit = regexp.MustCompile(`(?i)^([kmgt]i?|kilo|mega|giga|tera)?(bits?|bytes?|b)(ps|/s|/sec)?$`)

	prefixes = map[string]float64{
		"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
		"kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12,
		"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
	}
	timeUnits = map[string]time.Duration{
		"ns": time.Nanosecond,
		"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "usec": time.Microsecond,
		"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond, "milliseconds": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second, "seconds": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
		"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
	}
)

// largest bounds a rate or size, so that it converts to int64 with room to add.
const largest = 1e15

// split separates a number from its unit. The unit that it suggests in errors is usual.
func split(s, kind, usual string) (value float64, unit string, err error) {
	m := quantity.FindStringSubmatch(strings.Join(strings.Fields(s), " "))
	if m == nil {
		return 0, "", fmt.Errorf("%.40q is not a %s; write it like 10%s", s, kind, usual)
	}
	unit = m[2]
	value, err = strconv.ParseFloat(m[1], 64)
	switch {
	case err != nil:
		return 0, "", fmt.Errorf("%.40q is too large", s)
	case unit != "" && strings.ContainsRune(",'_0123456789", rune(unit[0])):
		return 0, "", fmt.Errorf("%.40q is ambiguous; write the number with a decimal point and no other separator", s)
	case value < 0:
		return 0, "", fmt.Errorf("%.40q is negative", s)
	case unit == "" && value != 0:
		if kind == "share" && value <= 1 {
			return 0, "", fmt.Errorf("%.40q has no unit; write a percentage, such as %s", s, FormatShare(value))
		}
		return 0, "", fmt.Errorf("%.40q has no unit; write it like %.40s%s", s, m[1], usual)
	}
	return math.Abs(value), strings.ReplaceAll(unit, " ", ""), nil
}

// ParseRate reads a rate such as "10Mbit", "10 Mbit/s", "10 Mbps" or "2 MB/s"
// and returns bytes per second.
func ParseRate(s string) (float64, error) {
	value, unit, err := split(s, "rate", " Mbit/s")
	if err != nil || unit == "" {
		return 0, err
	}
	m := dataUnit.FindStringSubmatch(unit)
	if m == nil {
		return 0, fmt.Errorf("%.40q is not a rate; use bit/s, kbit/s, Mbit/s or Gbit/s", s)
	}
	prefix, base, per := m[1], m[2], m[3]
	bits := base == "b" || strings.HasPrefix(strings.ToLower(base), "bit")
	// A lone b or B is trusted only where the writer evidently minded its case.
	careless := len(base) == 1 && (per != strings.ToLower(per) || base == "b" && per != "ps" && (per == "" || prefix == "m" || prefix == "g"))
	if careless || !bits && per == "" {
		return 0, fmt.Errorf("%.40q is ambiguous; write %s for bits or %s for bytes", s,
			spell(value, prefix, "bit/s"), spell(value, prefix, "B/s"))
	}
	return toBytes(s, value, prefix, bits)
}

// ParseSize reads a size such as "40kB", "40 KiB" or "1514 bytes" and returns bytes.
func ParseSize(s string) (float64, error) {
	value, unit, err := split(s, "size", " B")
	if err != nil || unit == "" {
		return 0, err
	}
	m := dataUnit.FindStringSubmatch(unit)
	if m == nil || m[3] != "" {
		return 0, fmt.Errorf("%.40q is not a size; use B, kB, MB, KiB or MiB", s)
	}
	prefix, base := m[1], m[2]
	if base == "b" {
		return 0, fmt.Errorf("%.40q is ambiguous; write %s for bytes or %s for bits", s,
			spell(value, prefix, "B"), spell(value, prefix, "bit"))
	}
	return toBytes(s, value, prefix, strings.HasPrefix(strings.ToLower(base), "bit"))
}

// spell writes a quantity with its prefix in the standard letter case.
func spell(value float64, prefix, unit string) string {
	if prefix = strings.ToLower(prefix); prefix != "" && prefix != "k" {
		prefix = strings.ToUpper(prefix[:1]) + prefix[1:]
	}
	return fmt.Sprintf("%g %s%s", value, prefix, unit)
}

func toBytes(s string, value float64, prefix string, bits bool) (float64, error) {
	value *= prefixes[strings.ToLower(prefix)]
	if bits {
		value /= 8
	}
	if value > largest {
		return 0, fmt.Errorf("%.40q is too large", s)
	}
	return tidy(value, 15), nil
}

// ParseDuration reads a duration such as "20ms", "20 ms", "1.5 s" or "1m30s".
func ParseDuration(s string) (time.Duration, error) {
	value, unit, err := split(s, "duration", " ms")
	if err != nil || unit == "" {
		return 0, err
	}
	if step, ok := timeUnits[strings.ToLower(unit)]; ok {
		ns := math.Round(value * float64(step))
		if ns >= math.MaxInt64 {
			return 0, fmt.Errorf("%.40q is too large", s)
		}
		return time.Duration(ns), nil
	}
	if d, err := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(s), ""))); err == nil && d >= 0 {
		return d, nil
	}
	return 0, fmt.Errorf("%.40q is not a duration; use us, ms, s, min or h", s)
}

// ParseShare reads a percentage from 0% to 100% and returns it as 0 to 1.
func ParseShare(s string) (float64, error) {
	value, unit, err := split(s, "share", "%")
	switch {
	case err != nil || unit == "":
		return 0, err
	case unit != "%":
		return 0, fmt.Errorf("%.40q is not a share; write a percentage, such as 20%%", s)
	case value > 100:
		return 0, fmt.Errorf("%.40q is more than 100%%", s)
	}
	return tidy(value/100, 15), nil
}

// tidy rounds to significant digits. At 15 it removes the error of scaling,
// so that "99.9%" is exactly the constant 0.999.
func tidy(v float64, digits int) float64 {
	rounded, err := strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
	if err != nil {
		return v
	}
	return rounded
}
