package p4rt

import (
	"bytes"
	"testing"

	"github.com/p4cert/p4cert/telemetry"
)

// FuzzProbeReading wants a short answer refused, and totals that add up without wrapping.
func FuzzProbeReading(f *testing.F) {
	f.Add(bytes.Repeat([]byte{1}, readingBytes))
	f.Add(append([]byte{0, 0, 0, 9, 0, 3, 2, 1}, make([]byte, readingBytes)...))
	f.Add([]byte{0})
	f.Fuzz(func(t *testing.T, b []byte) {
		_, s, ok := parseReading(b)
		if ok != (len(b) >= readingBytes) {
			t.Fatalf("%d bytes: ok is %v", len(b), ok)
		}
		if s.Fields.Has(telemetry.Sent) && (max(s.Sent, s.Dropped, s.Depth) > s.Admitted || s.Sent+s.Dropped+s.Depth != s.Admitted) {
			t.Errorf("the totals don't add up: %+v", s)
		}
	})
}
