// Package verify checks that unwind data is well formed, and true of the machine code.
//
// At every instruction it compares the rule that Windows would apply with what
// the code has done to the stack. Each entry of the table ends up verified,
// mismatched, or undecided with a reason.
//
// A check looks at the table as a list, then at the form of each record, then at
// the code of each function, and last at the code that has no entry.
//
// # Words
//
//   - An entry is a RUNTIME_FUNCTION, and its record is its UNWIND_INFO.
//   - A fragment is the code of one entry. A function is a primary fragment and those chained to it.
//   - An orphan is a fragment that starts no function, and that no function's code leads to.
//   - The frame address is the address just above the return address.
//   - A depth is how far a register points below the frame address, so RSP has a depth of 8 on entry.
//   - A doubt is a reason to leave an entry undecided. Where no path from the function's start reaches
//     some code, its state is assumed from the record, and a difference there is a doubt and no error.
//   - A candidate is an address with no entry that may start a function, or be of a label or of data.
//   - The home space is the 32 bytes above a return address, which the callee may use as it likes.
//   - A probe is a call, as to __chkstk, that touches each page before a large allocation.
//   - A sampler is a profiler or debugger that stops a thread at any instruction, and not only at a call.
package verify
