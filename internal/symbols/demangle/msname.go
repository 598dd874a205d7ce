package demangle

import (
	"slices"
	"strconv"
	"strings"
)

const maxNesting = 64

// A parser reads Microsoft's decoration. After a failure it has no input left, so that every loop ends.
type parser struct {
	rest   string
	failed bool
	depth  int
	refs   backReferences
}

// Digits stand for earlier names or parameter types. Each template has its own.
type backReferences struct {
	names, types   [10]string
	nNames, nTypes int
}

func (p *parser) fail() string {
	p.rest, p.failed = "", true
	return ""
}

func (p *parser) take(prefix string) bool {
	var found bool
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

func (p *parser) next() byte {
	if p.rest == "" {
		p.fail()
		return 0
	}
	c := p.rest[0]
	p.rest = p.rest[1:]
	return c
}

// nested runs a rule that may recur, within the limits on depth and length.
func (p *parser) nested(rule func(*parser) string) string {
	p.depth++
	if p.depth > maxNesting {
		return p.fail()
	}
	text := rule(p)
	p.depth--
	if len(text) > 1<<maxOutputBits {
		return p.fail()
	}
	return text
}

// list reads items up to an "@".
func (p *parser) list(item func(*parser) string) []string {
	var items []string
	for length := 0; !p.take("@") && !p.failed; {
		text := p.nested(item)
		length += len(text)
		if length > 1<<maxOutputBits {
			p.fail()
		} else if text != "" {
			items = append(items, text)
		}
	}
	return items
}

// digit reads a back reference into a table, if one comes next.
func (p *parser) digit(table []string) (string, bool) {
	if p.rest == "" || p.rest[0] < '0' || p.rest[0] > '9' {
		return "", false
	}
	if i := int(p.next() - '0'); i < len(table) {
		return table[i], true
	}
	return p.fail(), true
}

func (p *parser) number() string {
	sign := ""
	if p.take("?") {
		sign = "-"
	}
	c := p.next()
	if '0' <= c && c <= '9' {
		return sign + strconv.Itoa(int(c-'0')+1)
	}
	var n uint64
	for ; 'A' <= c && c <= 'P'; c = p.next() {
		n = n<<4 | uint64(c-'A')
	}
	if c != '@' {
		return p.fail()
	}
	return sign + strconv.FormatUint(n, 10)
}

func (p *parser) remember(name string) string {
	if r := &p.refs; r.nNames < len(r.names) && !slices.Contains(r.names[:r.nNames], name) {
		r.names[r.nNames] = name
		r.nNames++
	}
	return name
}

func (p *parser) word() string {
	name, rest, ok := strings.Cut(p.rest, "@")
	if !ok || name == "" {
		return p.fail()
	}
	p.rest = rest
	return name
}

// These stand for the class's name until that has been read.
const constructor, destructor = "\x00", "~\x00"

// operators lists the names for the codes 0-9 and A-Z, and then for the same after one and two underscores.
var operators = [...][]string{
	{
		constructor, destructor, " new", " delete", "=", ">>", "<<", "!", "==", "!=", "[]", " conversion",
		"->", "*", "++", "--", "-", "+", "&", "->*", "/", "%", "<", "<=", ">", ">=", ",", "()",
		"~", "^", "|", "&&", "||", "*=", "+=", "-=",
	},
	{
		"/=", "%=", ">>=", "<<=", "&=", "|=", "^=",
		"`vftable'", "`vbtable'", "`vcall'", "`typeof'", "`local static guard'", "",
		"`vbase destructor'", "`vector deleting destructor'",
		"`default constructor closure'", "`scalar deleting destructor'",
		"`vector constructor iterator'", "`vector destructor iterator'",
		"`vector vbase constructor iterator'", "`virtual displacement map'",
		"`eh vector constructor iterator'", "`eh vector destructor iterator'", "`eh vector vbase constructor iterator'",
		"`copy constructor closure'", "", "", "", "`local vftable'",
		"`local vftable constructor closure'", " new[]", " delete[]",
	},
	{21: " co_await", 22: "<=>"},
}

func (p *parser) operator() string {
	table := 0
	for table < len(operators)-1 && p.take("_") {
		table++
	}
	i := strings.IndexByte("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", p.next())
	if i < 0 || i >= len(operators[table]) || operators[table][i] == "" {
		return p.fail()
	}
	name := operators[table][i]
	if name == constructor || name == destructor || name[0] == '`' {
		return name
	}
	return "operator" + name
}

// symbolName reads the qualified name that follows a symbol's "?".
func (p *parser) symbolName() string {
	var name string
	switch {
	case p.take("?__E"):
		return "`dynamic initializer for '" + p.initialized() + "''"
	case p.take("?__F"):
		return "`dynamic atexit destructor for '" + p.initialized() + "''"
	case p.take("?$"):
		name = p.template()
	case p.take("?"):
		name = p.operator()
	default:
		name = p.scope()
	}
	scopes := p.list((*parser).scope)
	if len(scopes) > 0 {
		name = strings.Replace(name, constructor, scopes[0], 1)
	} else if strings.Contains(name, constructor) {
		return p.fail()
	}
	return qualify(name, scopes)
}

func (p *parser) initialized() string {
	p.take("?")
	return p.nested((*parser).symbolName)
}

func qualify(name string, scopes []string) string {
	slices.Reverse(scopes)
	return strings.Join(append(scopes, name), "::")
}

func (p *parser) typeName() string { return qualify(p.scope(), p.list((*parser).scope)) }

func (p *parser) scope() string {
	if name, ok := p.digit(p.refs.names[:p.refs.nNames]); ok {
		return name
	}
	switch {
	case p.take("?$"):
		return p.remember(p.template())
	case strings.HasPrefix(p.rest, "?A0x") || strings.HasPrefix(p.rest, "?A@"):
		p.word()
		return p.remember("`anonymous namespace'")
	case p.take("?"): // a block in a function
		block := p.number()
		if !p.take("??") {
			return p.fail()
		}
		return "`" + p.nested((*parser).symbol) + "'::`" + block + "'"
	}
	return p.remember(p.word())
}

func (p *parser) template() string {
	outer := p.refs
	p.refs = backReferences{}
	var name string
	if p.take("?") {
		name = p.operator()
	} else {
		name = p.remember(p.word())
	}
	arguments := strings.Join(p.list((*parser).templateArgument), ",")
	p.refs = outer
	if strings.HasSuffix(arguments, ">") {
		arguments += " "
	}
	return name + "<" + arguments + ">"
}

func (p *parser) templateArgument() string {
	switch {
	case p.take("$$V"), p.take("$$Z"), p.take("$$$V"), p.take("$S"): // empty packs
		return ""
	case p.take("$0"):
		return p.number()
	case p.take("$1?"), p.take("$E?"):
		return "&" + p.symbol()
	case p.take("$M"): // a value of a deduced type
		p.dataType()
		if p.take("0") {
			return p.number()
		}
		return p.fail()
	}
	return p.dataType()
}
