package p4src

import (
	"embed"
	"regexp"
)

//go:embed include/*.p4
var include embed.FS

var includeLine = regexp.MustCompile(`(?m)^#include "(\w+\.p4)"\r?$`)

// Include returns p4cert.p4, the one file that a v1model program includes.
func Include() []byte { return expand("p4cert.p4") }

func expand(name string) []byte {
	text, err := include.ReadFile("include/" + name)
	if err != nil {
		panic(err)
	}
	return includeLine.ReplaceAllFunc(text, func(line []byte) []byte { return expand(string(includeLine.FindSubmatch(line)[1])) })
}
