package audit

import (
	"regexp"
	"slices"
	"strings"
)

// compilePatterns returns a matcher of whole names, for patterns in which * is any text and ? any character.
// All else stands for itself, since C++ and Go have brackets and slashes in their names.
// Space around a pattern is dropped: a list that a script reads from a file may leave a CR there.
func compilePatterns(patterns []string) []*regexp.Regexp {
	wildcards := strings.NewReplacer(`\*`, ".*", `\?`, ".")
	var compiled []*regexp.Regexp
	for _, pattern := range patterns {
		quoted := regexp.QuoteMeta(strings.ToValidUTF8(strings.TrimSpace(pattern), "?"))
		compiled = append(compiled, regexp.MustCompile("^"+wildcards.Replace(quoted)+"$"))
	}
	return compiled
}

func (a *Audit) ignores(key Key) bool {
	matches := func(pattern *regexp.Regexp) bool { return pattern.MatchString(key.Function) }
	return slices.Contains(a.Ignored, key.Rule) || slices.ContainsFunc(a.patterns, matches)
}
