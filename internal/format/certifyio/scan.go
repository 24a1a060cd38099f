package certifyio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/p4cert/p4cert/internal/format/suggest"
)

// errSyntax stands for any text that is not JSON, until explain says why.
var errSyntax = errors.New("not JSON")

var errNotFinite = errors.New("but JSON has only finite numbers")

// scanner walks JSON text. After its first error it reads nothing more and
// every loop over it ends, so callers check err once.
type scanner struct {
	text []byte
	at   int
	err  error
}

func (s *scanner) fail(err error) {
	if s.err == nil {
		s.err, s.at = err, len(s.text)
	}
}

// peek skips space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.text); s.at++ {
		if c := s.text[s.at]; c > ' ' || c != ' ' && c != '\t' && c != '\r' && c != '\n' {
			return c
		}
	}
	return 0
}

func (s *scanner) accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.at++
	return true
}

func (s *scanner) word(w string) bool {
	if s.peek() != w[0] || !bytes.HasPrefix(s.text[s.at:], []byte(w)) {
		return false
	}
	s.at += len(w)
	return true
}

// mismatch fails because the value ahead is not of the kind wanted.
func (s *scanner) mismatch(key, want string) {
	s.fail(fmt.Errorf("%q must be %s, not %s", key, want, shorten(string(s.raw()))))
}

// more reports whether item i of a list or object follows, and consumes the
// comma before it or the closing bracket.
func (s *scanner) more(i int, closing byte) bool {
	if s.accept(closing) {
		return false
	}
	if i > 0 && !s.accept(',') {
		s.fail(errSyntax)
	}
	return s.err == nil
}

// list consumes the opening of a list, whose items more then steps through.
func (s *scanner) list(key string) {
	if !s.accept('[') {
		s.mismatch(key, "a list")
	}
}

// quoted reads a string and returns it with its quotes and escapes, and whether
// it is free of anything that needs decoding or checking.
func (s *scanner) quoted() (text []byte, plain bool) {
	plain = true
	for i := s.at + 1; i < len(s.text); i++ {
		switch c := s.text[i]; {
		case c == '"':
			text, s.at = s.text[s.at:i+1], i+1
			return text, plain
		case c == '\\':
			plain = false
			i++
		case c < ' ':
			plain = false
		}
	}
	s.fail(errSyntax)
	return nil, false
}

// string reads a string. The result may share memory with the text.
func (s *scanner) string(key string) []byte {
	if s.peek() != '"' {
		s.mismatch(key, "a string")
		return nil
	}
	text, plain := s.quoted()
	if plain {
		return text[1 : len(text)-1]
	}
	var decoded string
	if json.Unmarshal(text, &decoded) != nil {
		s.fail(errSyntax)
	}
	return []byte(decoded)
}

// raw reads any value and returns its text.
func (s *scanner) raw() []byte {
	s.peek()
	start := s.at
scan:
	for depth := 0; s.at < len(s.text); {
		switch c := s.text[s.at]; {
		case c == '"':
			s.quoted()
			continue
		case c == '{' || c == '[':
			depth++
		case depth == 0 && (c == ',' || c == '}' || c == ']'):
			break scan
		case c == '}' || c == ']':
			depth--
		}
		s.at++
	}
	value := bytes.TrimRight(s.text[start:s.at], " \t\r\n")
	if !json.Valid(value) {
		s.fail(errSyntax)
	}
	return value
}

func (s *scanner) boolean(key string) bool {
	if s.word("true") {
		return true
	}
	if !s.word("false") {
		s.mismatch(key, "true or false")
	}
	return false
}

// digits returns the end of the run of digits that starts at i.
func (s *scanner) digits(i int) int {
	for i < len(s.text) && s.text[i]-'0' < 10 {
		i++
	}
	return i
}

func (s *scanner) has(i int, a, b byte) bool {
	return i < len(s.text) && (s.text[i] == a || s.text[i] == b)
}

// number reads a number, taking the largest finite one for infinity.
func (s *scanner) number(key string) float64 {
	first := s.peek()
	start, from := s.at, s.at
	if first == '-' {
		from++
	}
	end := s.digits(from)
	ok := end == from+1 || end > from && s.text[from] != '0'
	whole := end
	if s.has(end, '.', '.') {
		end = s.digits(end + 1)
		ok = ok && end > whole+1
	}
	if s.has(end, 'e', 'E') {
		if end++; s.has(end, '+', '-') {
			end++
		}
		end = s.digits(end)
	}
	if ok && end == whole && first != '-' && end-start <= 15 {
		n := int64(0)
		for _, c := range s.text[start:end] {
			n = 10*n + int64(c-'0')
		}
		s.at = end
		return float64(n)
	}
	x, err := strconv.ParseFloat(string(s.text[start:end]), 64)
	if !ok || err != nil {
		if s.word("NaN") || s.word("Infinity") || s.word("-Infinity") { // as Python writes them
			s.fail(fmt.Errorf("%q is %s, %w", key, s.text[start:s.at], errNotFinite))
		}
		s.mismatch(key, "a finite number")
		return 0
	}
	if s.at = end; math.Abs(x) == math.MaxFloat64 {
		return x * 2
	}
	return x
}

func (s *scanner) integer(key string) int {
	start := s.at
	x := s.number(key)
	if math.Abs(x) < 1<<31 && x == math.Trunc(x) {
		return int(x)
	}
	n, err := strconv.Atoi(string(bytes.TrimSpace(s.text[start:s.at])))
	if err != nil {
		s.at = start
		s.mismatch(key, "a whole number")
	}
	return n
}

// numbers reads a list of numbers into dst's memory.
func (s *scanner) numbers(key string, dst []float64) []float64 {
	dst = dst[:0]
	for s.list(key); s.more(len(dst), ']'); {
		if len(dst) == MaxClasses {
			s.fail(fmt.Errorf("%q has more than %d entries", key, MaxClasses))
		}
		dst = append(dst, s.number(key))
	}
	return dst
}

// object steps through the members of one object that has the given keys.
type object struct {
	keys []string
	// other, unless nil, is offered each member with a key not among them.
	other func(key, value []byte) bool
	// index and key name the member whose value is ahead.
	index int
	key   string
	count int
	// seen and given have a bit for each key met, and each that was not null.
	seen, given uint32
}

// member moves to the next value of o that is not null. Keys may be in any
// letter case; one that is unknown or repeated is an error.
func (s *scanner) member(o *object) bool {
	if o.count == 0 && !s.accept('{') {
		s.fail(fmt.Errorf("want an object, not %s", shorten(string(s.raw()))))
	}
	for s.more(o.count, '}') {
		o.count++
		key := s.string("key")
		if !s.accept(':') {
			s.fail(errSyntax)
			break
		}
		if !o.find(key) {
			if value := s.raw(); s.err == nil && (o.other == nil || !o.other(key, value)) {
				s.fail(unknownKey(shorten(string(key)), o.keys))
			}
			continue
		}
		bit := uint32(1) << o.index
		if o.seen&bit != 0 {
			s.fail(fmt.Errorf("%q is given twice", o.key))
			break
		}
		if o.seen |= bit; !s.word("null") {
			o.given |= bit
			return true
		}
	}
	return false
}

// find looks first among the keys after the last one, where it usually is.
func (o *object) find(key []byte) bool {
	for i := o.index; i < len(o.keys); i++ {
		if o.keys[i] == string(key) {
			o.index, o.key = i, o.keys[i]
			return true
		}
	}
	for i, name := range o.keys {
		if len(name) == len(key) && bytes.EqualFold([]byte(name), key) {
			o.index, o.key = i, name
			return true
		}
	}
	return false
}

// require fails unless o had the keys at positions from up to, but not, to.
func (s *scanner) require(o *object, from, to int) {
	for i := from; i < to && s.err == nil; i++ {
		if o.given&(1<<i) == 0 {
			s.fail(fmt.Errorf("%q is missing", o.keys[i]))
		}
	}
}

// within says in which item of a list the error, if any, arose.
func (s *scanner) within(item string, i int) {
	if s.err != nil {
		s.err = fmt.Errorf("%s %d: %w", item, i, s.err)
	}
}

// explain returns the scanner's error, or a better one if the text is not JSON.
func (s *scanner) explain() error {
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(s.text, new(json.RawMessage)); {
	case !errors.As(err, &syntax) || errors.Is(s.err, errNotFinite):
		return s.err
	case strings.Contains(err.Error(), "unexpected end"):
		return errors.New("the object is cut short; it must be whole on one line")
	default:
		return fmt.Errorf("not JSON at byte %d: %w; want one object on each line", syntax.Offset, err)
	}
}

func unknownKey(key string, known []string) error {
	if meant := suggest.Closest(key, known); meant != "" {
		return fmt.Errorf("unknown key %q; did you mean %q?", key, meant)
	}
	return fmt.Errorf("unknown key %q; the keys here are %s", key, strings.Join(known, ", "))
}

// shorten keeps a quotation from the input to a readable length.
func shorten(text string) string {
	const most = 80
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}
