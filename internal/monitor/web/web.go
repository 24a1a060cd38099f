// Package web draws the live page and the offline report of an audit log. Both
// are made here from the same parts, and need no network.
package web

import (
	"embed"
	"html/template"
	"strings"
	"time"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/monitor/status"
)

//go:embed assets
var assets embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"rate": units.FormatRate, "size": units.FormatSize, "share": share, "join": strings.Join, "clock": clock,
	"describe": status.Describe, "describeBacklog": status.DescribeBacklog,
	"describeFlag": status.DescribeFlag, "describeContract": status.DescribeContract,
	"words": func(name string) string { return strings.ReplaceAll(name, "_", " ") },
}).ParseFS(assets, "assets/*.html", "assets/*.css"))

func clock(t time.Time) string { return t.UTC().Format("15:04:05.0") }

// share rounds down, so that 100% means all.
func share(x float64) string { return units.FormatShare(float64(int(x*1000)) / 1000) }
