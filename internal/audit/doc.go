// Package audit checks files, static libraries and folders, and keeps the
// baseline of findings that a project has accepted.
package audit
