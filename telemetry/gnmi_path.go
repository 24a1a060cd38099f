package telemetry

import (
	"fmt"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// pathTemplate is a parsed path that may still hold {interface} and {queue}.
// Names are put in after parsing, so they may hold any character.
type pathTemplate []*gnmi.PathElem

func parsePath(text string) (pathTemplate, error) {
	if strings.ContainsAny(placeholders("", "").Replace(text), "{}") {
		return nil, fmt.Errorf("path %q: the only placeholders are {interface} and {queue}", text)
	}
	var path pathTemplate
	for rest := strings.Trim(strings.TrimSpace(text), "/"); rest != ""; {
		end := strings.IndexAny(rest+"/", "/[]")
		elem := &gnmi.PathElem{Name: rest[:end]}
		for rest = rest[end:]; strings.HasPrefix(rest, "["); {
			inside, after, closed := strings.Cut(rest[1:], "]")
			key, value, paired := strings.Cut(inside, "=")
			if !closed || !paired || key == "" {
				return nil, fmt.Errorf("path %q: keys are written as [key=value]", text)
			}
			if elem.Key == nil {
				elem.Key = map[string]string{}
			}
			elem.Key[key], rest = value, after
		}
		if elem.Name == "" || rest != "" && rest[0] != '/' {
			return nil, fmt.Errorf("path %q: element %d is not of the form name[key=value]", text, len(path)+1)
		}
		path, rest = append(path, elem), strings.TrimPrefix(rest, "/")
	}
	return path, nil
}

func placeholders(iface, queueName string) *strings.Replacer {
	return strings.NewReplacer("{interface}", iface, "{queue}", queueName)
}

func (t pathTemplate) fill(names *strings.Replacer) []*gnmi.PathElem {
	path := make([]*gnmi.PathElem, len(t))
	for i, e := range t {
		path[i] = &gnmi.PathElem{Name: names.Replace(e.Name), Key: map[string]string{}}
		for key, value := range e.Key {
			path[i].Key[key] = names.Replace(value)
		}
	}
	return path
}

// withoutModules returns t as servers may echo it: with no module prefixes.
// A colon beside a placeholder is part of a name, as in SONiC's Ethernet0:3.
func (t pathTemplate) withoutModules() pathTemplate {
	bare := make(pathTemplate, len(t))
	for i, e := range t {
		bare[i] = &gnmi.PathElem{Name: e.Name, Key: e.Key}
		if !strings.Contains(e.Name, "{") {
			bare[i].Name = stripModule(e.Name)
		}
	}
	return bare
}

func stripModule(name string) string { return name[strings.IndexByte(name, ':')+1:] }
