package textfile

import (
	"bytes"
	"io"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// FuzzReader wants any bytes to be readable, and text to survive UTF-16 and a slow pipe.
func FuzzReader(f *testing.F) {
	for _, seed := range []string{"tick: 20µs\r\n", "\xff\xfe\x00\x00a", "\xfe\xff\xd8\x00", "\xef\xbb", "\n\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := io.ReadAll(NewReader(bytes.NewReader(data))); err != nil {
			t.Fatal(err)
		}
		if !utf8.Valid(data) || len(data) == 0 {
			return
		}
		wide, err := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().Bytes(data)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(wide)))); err != nil || !bytes.Equal(got, data) {
			t.Errorf("read %q, %v", got, err)
		}
	})
}
