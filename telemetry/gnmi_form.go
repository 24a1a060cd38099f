package telemetry

import (
	"bytes"
	"regexp"
	"slices"
)

// maxForm is the longest JSON value, in bytes, whose form is remembered.
const maxForm = 1 << 16

// form is a JSON value with its counters left blank. A server sends the same
// text each interval but for those digits, and filling in a form costs a
// fraction of parsing it again.
type form struct {
	blanks []blank
	tail   []byte
}

// blank is a whole number, and the text before it.
type blank struct {
	before []byte
	// leaf is nil for a number that isn't watched.
	leaf  *node
	value uint64
}

// jsonToken matches every string, so that none is searched inside. Where the
// string names a member that is a whole number, the groups are name and digits.
var jsonToken = regexp.MustCompile(`"((?:[^"\\]|\\.)*)"(?:\s*:\s*(?:"(\d+)"|(\d+)[\s,}]))?`)

// newForm returns the form of valid JSON whose watched values start at the
// given offsets, or nil unless each is a plain whole number. The named members
// key lists, so their digits are part of the form.
func newForm(text []byte, watched map[int]*node, keys []string) *form {
	text = slices.Clone(text)
	f, from, found := &form{}, 0, 0
	for _, m := range jsonToken.FindAllSubmatchIndex(text, -1) {
		name, start, end := text[m[2]:m[3]], max(m[4], m[6]), max(m[5], m[7])
		if start < 0 || bytes.ContainsRune(name, '\\') || slices.Contains(keys, stripModule(string(name))) {
			continue
		}
		if watched[start] != nil {
			found++
		}
		f.blanks, from = append(f.blanks, blank{before: text[from:start], leaf: watched[start]}), end
	}
	if f.tail = text[from:]; found != len(watched) {
		return nil
	}
	return f
}

// fill reports whether text has the form, and if so leaves its numbers in the blanks.
func (f *form) fill(text []byte) bool {
	const maxDigits = 19 // More might overflow.
	for i := range f.blanks {
		b := &f.blanks[i]
		if !bytes.HasPrefix(text, b.before) {
			return false
		}
		text = text[len(b.before):]
		n, value := 0, uint64(0)
		for ; n < len(text) && text[n]-'0' <= 9; n++ {
			value = 10*value + uint64(text[n]-'0')
		}
		if n == 0 || n > maxDigits || n > 1 && text[0] == '0' {
			return false
		}
		b.value, text = value, text[n:]
	}
	return bytes.Equal(text, f.tail)
}
