// Package jsonline reads JSON lines from programs that can't be trusted to
// write them well.
package jsonline

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/p4cert/p4cert/internal/format/textfile"
)

// ErrTooLong is wrapped by the error for a line beyond a Reader's limit.
// Reading may go on after it.
var ErrTooLong = errors.New("the line is longer than the limit")

// Reader splits text into lines, in bounded memory.
type Reader struct {
	source *bufio.Reader
	limit  int
	line   []byte
	number int
	// skipping says that the rest of a long line is still to come.
	skipping bool
}

// NewReader reads lines of at most limit bytes from r, in any encoding that
// package textfile knows.
func NewReader(r io.Reader, limit int) *Reader {
	return &Reader{source: bufio.NewReaderSize(textfile.NewReader(r), 64<<10), limit: limit}
}

// Number is the number of the line last read, from 1.
func (r *Reader) Number() int { return r.number }

// Next returns the next Line that isn't blank, trimmed.
func (r *Reader) Next() ([]byte, error) {
	for {
		line, err := r.Line()
		if line = bytes.TrimSpace(line); err != nil || len(line) > 0 {
			return line, err
		}
	}
}

// Line returns the next line with its ending, if it has one. It stays valid until
// the next call. A long line is reported as soon as it passes the limit.
func (r *Reader) Line() ([]byte, error) {
	r.line = r.line[:0]
	for {
		part, err := r.source.ReadSlice('\n')
		unfinished := errors.Is(err, bufio.ErrBufferFull)
		if err != nil && !unfinished && len(part)+len(r.line) == 0 {
			return nil, err
		}
		if r.skipping {
			r.skipping = unfinished
			continue
		}
		if len(r.line)+len(bytes.TrimSuffix(part, []byte{'\n'})) > r.limit {
			r.number++
			r.skipping = unfinished
			return nil, fmt.Errorf("%w of %d bytes", ErrTooLong, r.limit)
		}
		if r.line = append(r.line, part...); unfinished {
			continue
		}
		r.number++
		return r.line, nil
	}
}
