package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
)

// setter stores one key's value. Its error gives only the cause: the caller
// adds the file, line and key.
type setter func(*yaml.Node) error

// scalar stores a single value, and leaves dst alone if it does not parse.
func scalar[T any](dst *T, parse func(string) (T, error)) setter {
	return func(n *yaml.Node) error {
		if isNull(n) {
			return errors.New("has no value")
		}
		if n.Kind != yaml.ScalarNode {
			return errors.New("expected a single value")
		}
		v, err := parse(strings.TrimSpace(n.Value))
		if err == nil {
			*dst = v
		}
		return err
	}
}

// list stores a list of distinct values. A single value is a list of one.
func list[T comparable](dst *[]T, parse func(string) (T, error)) setter {
	return func(n *yaml.Node) error {
		var all []T
		for _, item := range oneOrMore(n) {
			var v T
			if err := scalar(&v, parse)(item); err != nil {
				return err
			}
			if slices.Contains(all, v) {
				return fmt.Errorf("%.40q is listed twice", item.Value)
			}
			all = append(all, v)
		}
		*dst = all
		return nil
	}
}

// deferred keeps a value to be read later.
func deferred(dst **yaml.Node) setter {
	return func(n *yaml.Node) error {
		*dst = n
		return nil
	}
}

func ignored(*yaml.Node) error { return nil }

// positive refuses zero, which in the parsed types means "not given".
func positive[T float64 | time.Duration](parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (T, error) {
		v, err := parse(s)
		if err == nil && v <= 0 {
			err = errors.New("must be more than zero")
		}
		return v, err
	}
}

// oneOf accepts the options in any letter case, with "-" and "_" alike.
func oneOf[T ~string](options ...T) func(string) (T, error) {
	return func(s string) (T, error) {
		var names []string
		for _, option := range options {
			if strings.EqualFold(strings.ReplaceAll(s, "_", "-"), strings.ReplaceAll(string(option), "_", "-")) {
				return option, nil
			}
			names = append(names, string(option))
		}
		return "", unknown("value", s, names)
	}
}

func boolean(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is neither true nor false", s)
}

// number reads a plain number of moderate size that is not negative.
func number(s string) (float64, error) {
	v, err := strconv.ParseFloat(s, 64)
	if err != nil || math.IsNaN(v) || v < 0 || v > 1e9 {
		return 0, fmt.Errorf("%.40q is not a plain number from 0 to 1e9, such as 2 or 0.5", s)
	}
	return v, nil
}

// fraction reads a quantity that is as often written 0.95 as 95%.
func fraction(s string) (float64, error) {
	if v, err := number(s); err == nil && v <= 1 {
		return v, nil
	}
	return units.ParseShare(s)
}

func integerIn(low, high int) func(string) (int, error) {
	return func(s string) (int, error) {
		v, err := strconv.Atoi(s)
		if err != nil || v < low || v > high {
			return 0, fmt.Errorf("%.40q is not a whole number from %d to %d", s, low, high)
		}
		return v, nil
	}
}

func unsigned(s string) (uint64, error) {
	v, err := strconv.ParseUint(s, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a whole number of at most 64 bits", s)
	}
	return v, nil
}

func durationIn(low, high time.Duration) func(string) (time.Duration, error) {
	return func(s string) (time.Duration, error) {
		d, err := units.ParseDuration(s)
		if err == nil && (d < low || d > high) {
			err = fmt.Errorf("%.40q is not between %s and %s", s, units.FormatDuration(low), units.FormatDuration(high))
		}
		return d, err
	}
}

func frameSize(high int) func(string) (int, error) { return wholeBytes[int](minFrame, high) }

// wholeBytes reads a frame's length or overhead. Those are always counted in bytes, so they alone may lack a unit.
func wholeBytes[T int | float64](low, high int) func(string) (T, error) {
	return func(s string) (T, error) {
		v, err := number(s)
		if err != nil {
			v, err = units.ParseSize(s)
		}
		if err == nil && (v != math.Trunc(v) || v < float64(low) || v > float64(high)) {
			err = fmt.Errorf("%.40q is not a whole number of bytes from %d to %d", s, low, high)
		}
		return T(v), err
	}
}

// Names reach commands, metrics and pages, so their alphabets are narrow.
var (
	namePattern      = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,31}$`)
	interfacePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_./:-]{0,63}$`)
	hostnamePattern  = regexp.MustCompile(`^([A-Za-z0-9:][A-Za-z0-9_.:%-]{0,252})?$`)
)

func checkName(s string) error {
	if !namePattern.MatchString(s) {
		return fmt.Errorf("%.40q is not a valid name; use a letter, then up to 31 letters, digits, _ or -", s)
	}
	return nil
}

func interfaceName(s string) (string, error) {
	if !interfacePattern.MatchString(s) {
		return "", fmt.Errorf("%.40q is not an interface name; use up to 64 letters, digits and _ . / : -", s)
	}
	return s, nil
}

// address reads host:port. A missing host is loopback, never every interface.
func address(s string) (string, error) {
	host, port, err := net.SplitHostPort(s)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || !hostnamePattern.MatchString(host) {
		return "", fmt.Errorf("%.40q is not an address; write host:port, like \"127.0.0.1:9559\"", s)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port), nil
}

// portion is a part of a port's rate, written as a share or as a rate.
type portion struct {
	value  float64
	isRate bool
}

func parsePortion(s string) (portion, error) {
	if _, err := strconv.ParseFloat(s, 64); err == nil || strings.HasSuffix(s, "%") {
		share, err := units.ParseShare(s)
		return portion{value: share}, err
	}
	rate, err := units.ParseRate(s)
	return portion{value: rate, isRate: true}, err
}

// of returns the portion as a share of rate. With no rate to divide by, a
// portion written as a rate is unknown.
func (p portion) of(rate, unknown float64) float64 {
	switch {
	case !p.isRate:
		return p.value
	case rate == 0:
		return unknown
	}
	return p.value / rate
}
