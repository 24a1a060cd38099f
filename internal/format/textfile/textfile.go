// Package textfile decodes text as editors and shells save it: UTF-8 with or
// without a byte-order mark, UTF-16 likewise, and UTF-32 with one. The result
// is UTF-8 without a mark. Line endings and invalid UTF-8 are left as they are.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/p4cert/p4cert/internal/format/units"
)

// ErrTooLarge is wrapped by Read's error when a file exceeds its limit.
var ErrTooLarge = errors.New("file is too large")

// NewReader returns the text of r. It reads nothing until it is read itself,
// and never waits for input beyond the first line to choose an encoding, so it
// suits a pipe. UTF-16 without a mark must start with a Latin-1 character.
func NewReader(r io.Reader) io.Reader { return &reader{raw: r} }

type reader struct{ raw, text io.Reader }

func (r *reader) Read(p []byte) (int, error) {
	if r.text == nil {
		r.text = decode(bufio.NewReader(&stickyError{r: r.raw}))
	}
	return r.text.Read(p)
}

// stickyError repeats the first error, which bufio's Peek would consume.
type stickyError struct {
	r   io.Reader
	err error
}

func (s *stickyError) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

func decode(in *bufio.Reader) io.Reader {
	// skip consumes a mark. It waits for a further byte only while all before it match.
	skip := func(mark string) bool {
		for n := 1; n <= len(mark); n++ {
			if head, _ := in.Peek(n); string(head) != mark[:n] {
				return false
			}
		}
		_, err := in.Discard(len(mark))
		return err == nil
	}
	as := func(e encoding.Encoding) io.Reader { return e.NewDecoder().Reader(in) }
	little := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	big := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)

	switch {
	case skip("\xef\xbb\xbf"):
		return in
	case skip("\xff\xfe\x00\x00"):
		return as(utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM))
	case skip("\x00\x00\xfe\xff"):
		return as(utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM))
	case skip("\xff\xfe"):
		return as(little)
	case skip("\xfe\xff"):
		return as(big)
	}
	if head, _ := in.Peek(1); string(head) == "\n" && in.Buffered() == 1 {
		return in // an empty first line, and nothing more has been sent
	}
	switch head, _ := in.Peek(2); {
	case len(head) == 2 && head[0] != 0 && head[1] == 0:
		return as(little)
	case len(head) == 2 && head[0] == 0 && head[1] != 0:
		return as(big)
	}
	return in
}

// Read returns the text of the file at path, which may hold at most limit
// bytes before decoding. Its errors name the file.
func Read(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(raw)) > limit {
		return nil, fmt.Errorf("%s: %w: the limit is %s", path, ErrTooLarge, units.FormatSize(float64(limit)))
	}
	return io.ReadAll(NewReader(bytes.NewReader(raw)))
}
