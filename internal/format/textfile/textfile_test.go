package textfile

import (
	"bufio"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var encodings = map[string]encoding.Encoding{
	"utf8":        unicode.UTF8,
	"utf8 bom":    unicode.UTF8BOM,
	"utf16le":     unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	"utf16be":     unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	"utf16le bom": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
	"utf16be bom": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	"utf32le bom": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	"utf32be bom": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
}

func TestEncodings(t *testing.T) {
	for name, e := range encodings {
		for _, want := range []string{"", "x", "tick: 20 µs 🙂\r\n"} {
			raw, _ := e.NewEncoder().String(want)
			got, err := io.ReadAll(NewReader(iotest.OneByteReader(strings.NewReader(raw))))
			if err != nil || string(got) != want {
				t.Errorf("%s: got %q, %v; want %q", name, got, err, want)
			}
		}
	}
}

// A reader that waited for more input would deadlock the bubble.
func TestFirstLineOfAnOpenPipe(t *testing.T) {
	for name, e := range encodings {
		for _, want := range []string{"\n", "1\n", "{}\n"} {
			synctest.Test(t, func(t *testing.T) {
				r, w := io.Pipe()
				raw, _ := e.NewEncoder().String(want)
				go func() { _, _ = io.WriteString(w, raw) }()
				if got, err := bufio.NewReader(NewReader(r)).ReadString('\n'); err != nil || got != want {
					t.Errorf("%s: got %q, %v; want %q", name, got, err, want)
				}
			})
		}
	}
}

func TestErrorWhileChoosingIsKept(t *testing.T) {
	in := iotest.TimeoutReader(iotest.OneByteReader(strings.NewReader("abc")))
	if _, err := io.ReadAll(NewReader(in)); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("got %v, want the source's error", err)
	}
}

func TestReadLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("\xef\xbb\xbfabc"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 6); err != nil || string(got) != "abc" {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	if _, err := Read(path, 5); !errors.Is(err, ErrTooLarge) {
		t.Errorf("over the limit: %v", err)
	}
}
