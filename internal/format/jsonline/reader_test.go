package jsonline

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
)

func TestReader(t *testing.T) {
	for text, want := range map[string][]string{
		"\ufeffa\r\n\n  \nb":                           {"1 a", "4 b"},
		"\xff\xfea\x00\n\x00b\x00\n\x00":               {"1 a", "2 b"},
		"12345\n123456\nc\n":                           {"1 12345", "2 long", "3 c"},
		strings.Repeat("x", 200_000) + "\nd\n":         {"1 long", "2 d"},
		strings.Repeat("x", 200_000):                   {"1 long"},
		strings.Repeat("x", 64<<10) + "\n" + "after\n": {"1 long", "2 after"},
	} {
		var got []string
		for r := NewReader(strings.NewReader(text), 5); ; {
			line, err := r.Next()
			if errors.Is(err, io.EOF) {
				break
			} else if errors.Is(err, ErrTooLong) {
				line = []byte("long")
			}
			got = append(got, fmt.Sprintf("%d %s", r.Number(), line))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%.20q gave %q, want %q", text, got, want)
		}
	}
}
