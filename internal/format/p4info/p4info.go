// Package p4info reads P4Info files in the three forms that compilers write.
package p4info

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"unicode/utf8"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/internal/format/textfile"
	"github.com/p4cert/p4cert/internal/format/units"
)

// MaxSize is the largest file, in bytes.
const MaxSize = 16_000_000

// maxDepth bounds the nesting of a text file, whose parser recurses without a limit.
const maxDepth = 1000

// Load reads the file at path. See Read.
func Load(path string) (*configv1.P4Info, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return Read(path, f)
}

// Read reads a P4Info as text, JSON or binary, whichever its content is. Fields
// of later P4Runtime versions are skipped. The name appears in errors.
func Read(name string, r io.Reader) (*configv1.P4Info, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	} else if len(data) > MaxSize {
		return nil, fmt.Errorf("%s: %w: the limit is %s", name, textfile.ErrTooLarge, units.FormatSize(MaxSize))
	}
	// Binary goes first: it may pass for UTF-16, but text never parses as a
	// binary P4Info whose objects have ids.
	info := &configv1.P4Info{}
	if proto.Unmarshal(data, info) == nil && plausible(info) {
		return info, nil
	}
	text, err := io.ReadAll(textfile.NewReader(bytes.NewReader(data)))
	start := bytes.TrimSpace(text)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", name, err)
	case len(start) == 0:
		return nil, fmt.Errorf("%s: the file is empty", name)
	case bytes.ContainsFunc(text, func(c rune) bool { return c < '\t' }):
		return nil, fmt.Errorf("%s: this is neither text nor a whole binary P4Info", name)
	case !utf8.Valid(text):
		valid := bytes.IndexRune(text, utf8.RuneError)
		return nil, fmt.Errorf("%s:%d: this is not valid text; save the file as UTF-8", name, 1+bytes.Count(text[:valid], []byte("\n")))
	case start[0] == '{':
		err = protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(text, info)
	case tooDeep(text):
		err = fmt.Errorf("it nests more than %d deep", maxDepth)
	default:
		err = prototext.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(text, info)
	}
	if err == nil && !plausible(info) {
		err = errors.New("it describes no pipeline; p4c writes one with --p4runtime-files")
	}
	if err != nil {
		return nil, located(name, err)
	}
	return info, nil
}

// plausible tells a P4Info from another file whose fields were all skipped, or
// from BMv2's JSON, which has "actions" too.
func plausible(info *configv1.P4Info) bool {
	return info.GetPkgInfo().GetArch() != "" || identified(info.GetTables()) || identified(info.GetActions()) ||
		identified(info.GetMeters()) || identified(info.GetCounters())
}

func identified[T interface{ GetPreamble() *configv1.Preamble }](objects []T) bool {
	return len(objects) > 0 && objects[0].GetPreamble().GetId() != 0
}

// tooDeep counts brackets outside strings and comments.
func tooDeep(text []byte) bool {
	depth, until := 0, byte(0)
	for i := 0; i < len(text) && depth <= maxDepth; i++ {
		switch c := text[i]; {
		case until != 0 && until != '\n' && c == '\\':
			i++
		case until != 0:
			if c == until {
				until = 0
			}
		case c == '"' || c == '\'':
			until = c
		case c == '#':
			until = '\n'
		case c == '{' || c == '<':
			depth++
		case c == '}' || c == '>':
			depth--
		}
	}
	return depth > maxDepth
}

var parseError = regexp.MustCompile(`(?s)^(?:proto:[\s\x{a0}]*)?(?:(?:syntax error )?\(line (\d+):\d+\): )?(.*)$`)

func located(name string, err error) error {
	m := parseError.FindStringSubmatch(err.Error())
	if m[1] != "" {
		name += ":" + m[1]
	}
	return fmt.Errorf("%s: not a valid P4Info: %.200s", name, m[2])
}
