// Package page lays out Collio's HTML pages. A page is one file that loads
// nothing and runs nothing, and every string given to it is shown as text.
package page

import (
	_ "embed" // for the layout
	"fmt"
	"html/template"
	"io"
	"strings"
)

//go:embed layout.html
var layoutText string

//go:embed style.css
var style string

var layout = template.Must(template.New("page").Funcs(template.FuncMap{
	"text":  Printable,
	"style": func() template.CSS { return template.CSS(style) },
}).Parse(layoutText))

// Page is a whole page.
type Page struct {
	Title, Subtitle string
	// Modelled labels the page, and its title, as holding modelled times. It
	// says in a sentence which those are.
	Modelled string
	Warnings []string
	Body     []Block
}

// Write writes p as HTML.
func (p *Page) Write(w io.Writer) error { return layout.Execute(w, p) }

// Block is a piece of a page.
type Block = template.HTML

func render(name string, data any) Block {
	var b strings.Builder
	if err := layout.ExecuteTemplate(&b, name, data); err != nil {
		panic(err) // only a mistake in the layout can cause this
	}
	return Block(b.String())
}

// Section is a part of a page, which can be folded away.
type Section struct {
	ID, Title, Note string
	Folded          bool
	Body            []Block
}

// Block lays out s.
func (s Section) Block() Block { return render("section", s) }

// Topic returns a heading inside a section, with what belongs under it.
func Topic(title string, body ...Block) Block {
	return render("topic", Section{Title: title, Body: body})
}

// Columns sets blocks side by side, where there is room.
func Columns(blocks ...Block) Block { return render("columns", blocks) }

// Text returns a paragraph.
func Text(format string, args ...any) Block { return render("paragraph", fmt.Sprintf(format, args...)) }

// Note returns a paragraph in small print.
func Note(format string, args ...any) Block { return render("note", fmt.Sprintf(format, args...)) }

// Code returns lines that one click selects, for pasting.
func Code(lines ...string) Block { return render("code", lines) }

// Fact is a headline figure.
type Fact struct{ Value, Label string }

// Facts returns a row of figures.
func Facts(facts ...Fact) Block { return render("facts", facts) }

// Point is a finding, with what to do about it.
type Point struct {
	Finding, Remedy string
	Hints           []string
}

// Points returns a list of findings.
func Points(points ...Point) Block { return render("points", points) }

// Key is an entry of a legend. Its colour is "#rrggbb".
type Key struct{ Label, Colour string }

// Figure returns a chart with its legend and caption. The SVG must be safe as it is.
func Figure(svg, caption string, legend ...Key) Block {
	return render("figure", struct {
		SVG     template.HTML
		Caption string
		Legend  []Key
	}{template.HTML(svg), caption, legend})
}

// Table is a table. Its first Labels columns hold words, and the rest numbers.
type Table struct {
	Head   []string
	Labels int
	Rows   []Row
}

// Row is a row of a table.
type Row struct {
	Cells  []string
	Marked bool
	Link   string // the ID of a section, to which the first cell leads
}

// Add appends a plain row.
func (t *Table) Add(cells ...string) { t.Rows = append(t.Rows, Row{Cells: cells}) }

// Block lays out t.
func (t *Table) Block() Block { return render("table", t) }
