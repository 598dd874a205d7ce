package crash

import "github.com/unwind64/unwind64/unwind"

// A Variable is an argument or a local, or a member or element of one.
// It has a Value, or Members, or both, unless it is Unavailable.
type Variable struct {
	Name      string // "[2]" for an element
	Type      string
	Parameter bool
	// Value is an integer in decimal, true or false, an enumerator, a float or a pointer in hex.
	// For an array of characters or a std::string it is the text in quotes.
	Value string
	// Text is the characters of a string, if HasText is set.
	Text    string
	HasText bool
	// Truncated says that there is more text, or that there are more members, than are given.
	Truncated   bool
	Members     []Variable
	Unavailable string // why there is no value
}

// Locals are the variables of one frame.
type Locals struct {
	Function []Variable
	Inlines  [][]Variable // one list for each of Symbol.Inlines

	context *unwind.Context // the frame's registers, until the variables are read
}

// Variables returns the arguments and locals of the frame's function, with Options.Locals.
func (f *Frame) Variables() []Variable {
	if f.Locals == nil {
		return nil
	}
	return f.Locals.Function
}

// InlineVariables returns the arguments and locals of Symbol.Inlines[i], with Options.Locals.
func (f *Frame) InlineVariables(i int) []Variable {
	if f.Locals == nil || i < 0 || i >= len(f.Locals.Inlines) {
		return nil
	}
	return f.Locals.Inlines[i]
}
