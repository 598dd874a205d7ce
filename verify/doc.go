// Package verify checks that unwind data is well formed, and true of the machine code.
//
// At every instruction it compares the rule that Windows would apply with what
// the code has done to the stack. Each entry of the table ends up verified,
// mismatched, or undecided with a reason.
package verify
