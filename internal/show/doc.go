// Package show puts instructions, try scopes and Windows' codes into words, the
// same way for every command. Package crash imports it, so what prints a
// crash.Report is below it, in report and triage.
package show
