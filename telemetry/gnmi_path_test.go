package telemetry

import (
	"strings"
	"testing"
)

// FuzzGNMIPath wants an error that quotes the path, or elements and keys that all have names.
func FuzzGNMIPath(f *testing.F) {
	for _, seed := range []string{"/tm/port[name={interface}]/queue[id={queue}]", "a:b/{interface}:{queue}", "a[k=x/y][j=]", "a[k", "a//b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		path, err := parsePath(text)
		if err != nil {
			if !strings.HasPrefix(err.Error(), `path "`) {
				t.Errorf("the error doesn't name the path: %v", err)
			}
			return
		}
		for _, elem := range path.fill(placeholders("eth0", "voice")) {
			if _, unnamed := elem.Key[""]; unnamed || elem.Name == "" || strings.ContainsAny(elem.Name, "/[]{}") {
				t.Errorf("accepted the element %v", elem)
			}
		}
	})
}
