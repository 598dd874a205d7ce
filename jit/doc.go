// Package jit lays out unwind data for generated code, and registers it with Windows.
//
// Make each function's record with [xdata.Builder], or [Derive] it from the finished
// code, and add it to a [Table]. On any OS the table can be given to the unwind and
// verify packages. On Windows, [Table.Register] lets exceptions, debuggers and
// profilers cross the code's frames.
//
// To recompile a function in place, call [Table.Remove] and then [Table.Add]. An
// unwind.Module of the table follows such changes, and so do its walkers.
package jit
