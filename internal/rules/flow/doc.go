// Package flow follows machine code along its control flow, and tracks the
// stack pointer, its copies, and where each register's first value lies.
//
// One engine runs in two ways. [Analysis.FromEntry] starts where the frame is
// known and tells the state at every instruction that it reaches.
// [Analysis.ToExit] starts at any instruction and learns the frame from how the
// code goes on to return, so it needs no function boundaries.
//
// What cannot be known is unknown, and the work of each run is bounded. Calls
// are taken to keep the calling convention, and stores through unknown
// addresses to miss the saved registers.
package flow
