// Package screen shows, by a pass in order of address, that a check has nothing to say of a function.
// It serves for most of what compilers emit, at a fraction of the cost of package flow. It never finds a fault:
// whatever it is not sure of, it fails, and the function is followed.
//
// It knows only frames that count from RSP, in which each register has one slot. A forward jump hands its state on
// to its target. A backward one must fit the state that its target has had. Code that nothing has led to yet is
// assumed: it is given the table's own state.
//
// Unlike the short proof of package resolve, it assumes nothing that flow checks. It tracks copies of RSP, the
// ways between a function's entries, and the registers that an epilog must have restored.
package screen
