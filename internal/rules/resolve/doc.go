// Package resolve gives the true rule at any instruction of an image. It takes
// the table's rule unless the machine code shows that to be wrong or missing.
// The choice is made in decide.go, for every command.
//
// # Words
//
//   - Code is listed if the function table has an entry for it, and a gap is the code between two entries.
//   - A function is described if its records have at least one operation.
//   - A survey follows a function from its start, and gives each instruction a verdict on the table's rule there.
//   - The exits of an instruction are the returns and tail calls that it leads to. They tell its frame too.
package resolve
