package experiments

import (
	"bytes"
	_ "embed" // for the page's template
	"html/template"
	"os"
)

//go:embed page.html
var pageText string

func (r *Report) writePage() error {
	page, err := template.New("page").Parse(pageText)
	if err != nil {
		return err
	}
	var b bytes.Buffer
	if err := page.Execute(&b, r); err != nil {
		return err
	}
	return os.WriteFile(r.Page, b.Bytes(), 0o644)
}
