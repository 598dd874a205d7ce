// Package report puts a crash.Report into words for people: its stacks, and the
// files that it had to do without.
package report
