// Package resolve gives the true rule at any instruction of an image. It takes
// the table's rule unless the machine code shows that to be wrong or missing.
// The choice is made in decide.go, for every command.
//
// The table stands until it is refuted, and that takes a path which is sure to
// exist: see [flow.Analysis.Proves]. Where the code only speaks against it, the
// table's rule is given with the code's as its rival, and the stack decides.
//
// # Words
//
//   - Code is listed if the function table has an entry for it, and a gap is the code between two entries.
//   - A function is described if its records have at least one operation.
//   - An entry is plain if the short proof, which follows no paths, shows its record to be true: see plain.go.
//   - A survey follows a function from its start, and gives each instruction a verdict on the table's rule there.
//   - A function is discredited if its table is refuted about the frame, outside the epilogs.
//   - The exits of an instruction are the returns and tail calls that it leads to. They tell its frame too.
package resolve
