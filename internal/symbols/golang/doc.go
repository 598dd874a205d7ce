// Package golang reads names, lines and inlined calls from the line table (pclntab) of a program of Go 1.18 or
// later. The runtime needs that table for its tracebacks, so it survives stripping.
//
// Go's debug/gosym does not serve: it knows no inlined calls, and reads every function before it answers for one.
//
// The module data is the runtime's record of where the table, the code and the lists of inlined calls are.
// A run is a range of code over which a value, such as the line, stays the same.
package golang
