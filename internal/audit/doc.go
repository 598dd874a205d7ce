// Package audit checks files, static libraries and folders, and writes the
// findings as text, JSON or SARIF. It keeps the baseline: the findings that a
// project has accepted.
package audit
