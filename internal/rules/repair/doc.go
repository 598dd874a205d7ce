// Package repair writes the rules of machine code down as unwind records.
//
// A function gets one ordinary record where that is true at every instruction.
// Otherwise its code is cut wherever the frame changes in a way that a prolog
// cannot tell, and each piece gets an entry whose record restates the frame, as
// GCC's .cold parts do. Every result is judged by package table, which applies
// records as Windows does.
//
// # Words
//
//   - A point is an instruction, with the state that following its function from the start gives.
//   - A group is the functions that share some code. It is repaired as a whole, or not at all.
//   - A register is kept if its function hands it back unchanged. Only those are worth describing.
//   - An inner routine lies in its caller's entry, and is reached only by calls.
//   - A piece is a range of points with one record.
package repair
