package crash

import "github.com/unwind64/unwind64/internal/base/text"

func (e encoder) inlines(f *Frame) {
	i := 0
	text.Objects(e.JSON, "inlines", f.Symbol.Inlines, func(l *Location) {
		e.location(l)
		if f.Locals != nil {
			e.variables(f.InlineVariables(i))
		}
		i++
	})
}

func (e encoder) variables(list []Variable) { text.Objects(e.JSON, "variables", list, e.variable) }

func (e encoder) variable(v *Variable) {
	e.String("name", v.Name)
	e.String("type", v.Type)
	e.Bool("parameter", v.Parameter)
	e.OptionalString("value", v.Value)
	e.OptionalString("unavailable", v.Unavailable)
	if v.HasText {
		e.String("text", v.Text)
	}
	if v.Truncated {
		e.Bool("truncated", true)
	}
	if len(v.Members) > 0 {
		text.Objects(e.JSON, "members", v.Members, e.variable)
	}
}
