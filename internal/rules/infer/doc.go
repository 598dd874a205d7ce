// Package infer guesses callers where files are missing. A guess is the best
// whole stack, and not the nearest word that looks like an address.
//
// One pass from the stack's base to its top gives each word that may be a return
// address the weight of the best chain of callers that starts there. The work is
// linear in the size of the stack.
//
// # Words
//
//   - Code is seen if its bytes are at hand, and unseen if only its module is known.
//   - A candidate is a word of the stack that may be a return address, and its slot is where it lies.
//   - A step is exact if a rule gives the size of the frame. Any other crosses a gap.
//   - A candidate is stale if it is left from a call that has returned. Its exact steps end in zero or in data.
//   - The root is the thread's first function. Nothing lies beyond it.
package infer
