package units

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

func seconds(s string) (float64, error) {
	d, err := ParseDuration(s)
	return d.Seconds(), err
}

func TestParse(t *testing.T) {
	for _, c := range []struct {
		parse func(string) (float64, error)
		good  map[string]float64
		bad   map[string]string
	}{
		{ParseRate,
			map[string]float64{"10Mbit": 1.25e6, "10 Mbit/s": 1.25e6, " 10\u00a0Mbps ": 1.25e6, "10mbps": 1.25e6, "10 MBIT/S": 1.25e6,
				"10 Mb/s": 1.25e6, "2 MB/s": 2e6, "1.1Gbit": 137.5e6, "8 Kibit/s": 1024, "0": 0},
			map[string]string{"10": "10 Mbit/s", "10MB": "10 MB/s", "10Mb": "ambiguous", "10 MBPS": "ambiguous", "10mb/s": "10 Mbit/s",
				"1,5Mbit": "decimal point", "1 500 kbit": "separator", "-1Mbit": "negative", "NaN": "not a rate", "1e999bit": "too large",
				"1e30bit": "too large", "10ms": "not a rate", "10M": "not a rate", "": "not a rate"}},
		{ParseSize,
			map[string]float64{"40kB": 40e3, "40 KB": 40e3, "40 KiB": 40960, "1514 bytes": 1514, "8kbit": 1000, "1e3B": 1000},
			map[string]string{"40kb": "40 kB", "40": "40 B", "40kB/s": "not a size", "Inf B": "not a size"}},
		{seconds,
			map[string]float64{"20ms": 0.02, "20 MS": 0.02, "1.5 s": 1.5, "1m30s": 90, "5 µs": 5e-6, "2 min": 120},
			map[string]string{"20": "20 ms", "1e30h": "too large", "3 days": "not a duration", "-0m5s": "not a duration"}},
		{ParseShare,
			map[string]float64{"20%": 0.2, "99.9 %": 0.999, "0": 0, "100%": 1},
			map[string]string{"0.2": "20%", "20": "20%", "101%": "more than", "1Mbit": "not a share"}},
	} {
		for text, want := range c.good {
			if got, err := c.parse(text); err != nil || got != want {
				t.Errorf("%q = %v, %v; want %v", text, got, err, want)
			}
		}
		for text, want := range c.bad {
			if _, err := c.parse(text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: error %v does not mention %q", text, err, want)
			}
		}
	}
}

func TestFormat(t *testing.T) {
	for _, c := range [][2]string{
		{FormatRate(375000), "3 Mbit/s"}, {FormatRate(0), "0 bit/s"}, {FormatSize(40e3), "40 kB"}, {FormatSize(999999), "1 MB"},
		{FormatSize(1514), "1.514 kB"}, {FormatDuration(20 * time.Millisecond), "20 ms"}, {FormatShare(0.999), "99.9%"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestFormattedTextParsesBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	check := func(v float64, text string, parse func(string) (float64, error)) {
		if got, err := parse(text); err != nil || math.Abs(got-v) > v*1e-3 {
			t.Fatalf("%v became %q, then %v, %v", v, text, got, err)
		}
	}
	for range 1000 {
		v := math.Pow(10, random.Float64()*14)
		check(v, FormatRate(v), ParseRate)
		check(v, FormatSize(v), ParseSize)
		check(time.Duration(v).Seconds(), FormatDuration(time.Duration(v)), seconds)
		check(1/v, FormatShare(1/v), ParseShare)
	}
}
