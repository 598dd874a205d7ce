// Package flow follows machine code along its control flow, and tracks the
// stack pointer, its copies, and where each register's first value lies.
//
// One engine runs in two ways. [Analysis.FromEntry] starts where the frame is
// known and tells the state at every instruction that it reaches.
// [Analysis.ToExit] starts at any instruction and learns the frame from how the
// code goes on to return, so it needs no function boundaries.
// A [Replay] then goes through what a run has found.
//
// What cannot be known is unknown, and the work of each run is bounded. Calls
// are taken to keep the calling convention, and stores through unknown
// addresses to miss the saved registers.
//
// # Words
//
//   - A register's first value is the one that it has where the run starts.
//   - The origin is RSP's first value. In a run from the entry, it is the address of the return address.
//   - The frame address lies just above the return address, and a depth is a distance below it.
//   - A slot is a piece of the stack whose content is tracked.
//   - A place is a range of addresses as the [Program] sees it, and a span is a place that control has entered.
//   - A node is an instruction that was reached. A block is a run of nodes that only its first is jumped to.
//   - A jump table is proven if the code bounds the very index that reads it.
//   - Assumed code is code that only a table that is not proven leads to, or no path at all, as with a landing
//     pad. It is followed last, and changes nothing that was found before.
package flow
