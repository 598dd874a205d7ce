// Package triage walks many dumps at once, groups them by crash signature, and
// prints the groups.
package triage
