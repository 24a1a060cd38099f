package entries

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// node is a JSON value with its line, and its key if it is in an object.
type node struct {
	line int
	key  string
	// opens is '{' or '[', or zero for a single value, which is in text. Null has none.
	opens json.Delim
	text  string
	parts []*node
}

// get returns a key's value, or nil if it is absent or null.
func (n *node) get(key string) *node {
	i := slices.IndexFunc(n.parts, func(part *node) bool { return part.key == key && (part.opens != 0 || part.text != "") })
	if i < 0 {
		return nil
	}
	return n.parts[i]
}

// parseTree names the file in its errors.
func parseTree(file string, text []byte) (*node, error) {
	// This also bounds the nesting.
	if err := json.Unmarshal(text, new(json.RawMessage)); err != nil {
		offset := len(text)
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			offset = int(max(syntax.Offset-1, 0))
		}
		return nil, fmt.Errorf("%s:%d: not valid JSON: %w", file, 1+bytes.Count(text[:offset], []byte("\n")), err)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	line, counted := 1, int64(0)
	var read func() *node
	read = func() *node {
		token, _ := decoder.Token() // the text is valid
		line += bytes.Count(text[counted:decoder.InputOffset()], []byte("\n"))
		counted = decoder.InputOffset()
		n := &node{line: line}
		if n.opens, _ = token.(json.Delim); n.opens == 0 {
			if token != nil {
				n.text = fmt.Sprint(token)
			}
			return n
		}
		for decoder.More() {
			part := read()
			if n.opens == '{' {
				key := part
				part = read()
				part.key, part.line = key.text, key.line
			}
			n.parts = append(n.parts, part)
		}
		_, _ = decoder.Token()
		return n
	}
	return read(), nil
}
