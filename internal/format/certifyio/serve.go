package certifyio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/tidwall/gjson"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/jsonline"
)

// MaxLine is the most bytes that one line may hold, as UTF-8.
const MaxLine = 16 << 20

var errLongLine = fmt.Errorf("longer than the limit of %d MiB", MaxLine>>20)

// Summary counts the lines that Serve answered.
type Summary struct {
	Lines, Refused int
	// FirstRefusal is the error given to the first line refused.
	FirstRefusal string
}

// Serve answers each line of in with one line on out, written before the next
// is read. A bad line gets an answer with an "error" key, and a blank line
// nothing. The error is for a failure to read or write.
func Serve(in io.Reader, out io.Writer) (Summary, error) {
	var (
		summary Summary
		worker  certifier
		reply   []byte
	)
	worker.decoder.Other = worker.other
	lines := jsonline.NewReader(in, MaxLine)
	for number := 1; ; number++ {
		line, err := lines.Line()
		// Joining files with cat leaves byte-order marks at the start of lines.
		line = bytes.TrimRight(bytes.TrimPrefix(line, []byte("\uFEFF")), space)
		switch worker.id = nil; {
		case errors.Is(err, io.EOF):
			return summary, nil
		case errors.Is(err, jsonline.ErrTooLong):
			err = errLongLine
		case err != nil:
			return summary, fmt.Errorf("reading line %d: %w", number, err)
		case len(line) == 0:
			continue
		default:
			err = worker.certify(line)
		}
		summary.Lines++
		reply = append(reply[:0], '{')
		if len(worker.id) > 0 {
			reply = fmt.Appendf(reply, `"id":%s,`, bytes.ToValidUTF8(worker.id, []byte("\uFFFD")))
		}
		if err == nil {
			reply = AppendResult(reply, &worker.result)
		} else {
			message := fmt.Sprintf("line %d: %v", number, err)
			if summary.Refused++; summary.Refused == 1 {
				summary.FirstRefusal = message
			}
			reply = gjson.AppendJSONString(fmt.Appendf(reply, `"line":%d,"error":`, number), message)
		}
		reply = append(reply, '}', '\n')
		if _, err := out.Write(reply); err != nil {
			return summary, fmt.Errorf("answering line %d: %w", number, err)
		}
	}
}

// certifier holds the memory that successive lines reuse.
type certifier struct {
	decoder Decoder
	solver  certop.Solver
	problem certop.Problem
	result  certop.Result
	id      []byte // the line's "id", as JSON
}

// other takes the keys of a request that are not part of its problem.
func (c *certifier) other(key, value []byte) bool {
	if bytes.EqualFold(key, []byte("id")) {
		c.id = bytes.ReplaceAll(value, []byte("\r"), nil)
		return true
	}
	return bytes.EqualFold(key, []byte("expect"))
}

func (c *certifier) certify(line []byte) error {
	if err := c.decoder.Decode(line, &c.problem, nil); err != nil {
		if c.id == nil && json.Valid(line) { // the id may come after the mistake
			c.id = []byte(gjson.GetBytes(line, "id").Raw)
		}
		return err
	}
	return c.solver.Certify(&c.problem, &c.result)
}
