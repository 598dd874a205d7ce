package report

import (
	"slices"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
)

const (
	longestInlineMembers = 72 // members that take more go on lines of their own
	longestTypeName      = 60
)

// variables writes the arguments and locals of one call.
func (t Text) variables(list []crash.Variable) {
	if len(list) == 0 {
		return
	}
	list = MarkShadowed(list)
	for i := range list {
		role := "       local "
		if list[i].Parameter {
			role = "       arg   "
		}
		t.Out.WriteString(t.Colors.Dim(role))
		t.variable(&list[i], "             ")
	}
}

// MarkShadowed returns one call's variables, with a mark on the name of each that an inner one hides.
func MarkShadowed(list []crash.Variable) []crash.Variable {
	list, inner := slices.Clone(list), map[string]bool{}
	for i, v := range slices.Backward(list) {
		if inner[v.Name] {
			list[i].Name += " (shadowed)"
		}
		// The arguments of a C++ parameter pack share a name, and hide nothing.
		inner[v.Name] = inner[v.Name] || !v.Parameter
	}
	return list
}

func (t Text) variable(v *crash.Variable, indent string) {
	t.Out.WriteString(text.Plain(v.Name) + t.Colors.Dim(": "+text.Plain(shortType(v.Type))))
	if v.Unavailable != "" {
		t.Out.WriteString(t.Colors.Dim(" (unavailable: "+text.Plain(v.Unavailable)+")") + "\n")
		return
	}
	line := oneLine(v)
	if len(v.Members) == 0 || (len(line) <= longestInlineMembers && isWhole(*v)) {
		t.Out.WriteString(" = " + line + "\n")
		return
	}
	if v.Value != "" {
		t.Out.WriteString(" = " + text.Plain(v.Value))
	}
	t.Out.WriteByte('\n')
	indent += "  "
	for i := range v.Members {
		t.Out.WriteString(indent)
		t.variable(&v.Members[i], indent)
	}
	if v.Truncated {
		t.Out.WriteString(indent + "...\n")
	}
}

// isWhole reports whether no member needs a reason beside it.
func isWhole(v crash.Variable) bool {
	return v.Unavailable == "" && !slices.ContainsFunc(v.Members, func(m crash.Variable) bool { return !isWhole(m) })
}

func oneLine(v *crash.Variable) string {
	var parts []string
	if v.Value != "" {
		parts = append(parts, text.Plain(v.Value))
	}
	if v.HasText {
		if !strings.HasPrefix(v.Value, `"`) {
			parts = append(parts, text.Plain(strconv.Quote(v.Text)))
		}
		if v.Truncated {
			parts[len(parts)-1] += "..."
		}
	}
	if len(v.Members) > 0 {
		parts = append(parts, "{"+strings.Join(memberTexts(v), ", ")+"}")
	}
	return strings.Join(parts, " ")
}

func memberTexts(v *crash.Variable) (texts []string) {
	for i := range v.Members {
		m := &v.Members[i]
		if strings.HasPrefix(m.Name, "[") {
			texts = append(texts, oneLine(m))
		} else {
			texts = append(texts, text.Plain(m.Name)+" = "+oneLine(m))
		}
	}
	if v.Truncated {
		texts = append(texts, "...")
	}
	return texts
}

// shortType leaves out the template arguments of a long name.
func shortType(name string) string {
	first, last := strings.IndexByte(name, '<'), strings.LastIndexByte(name, '>')
	if len(name) <= longestTypeName || first < 0 || last < first {
		return name
	}
	return name[:first] + "<...>" + name[last+1:]
}
