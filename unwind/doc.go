// Package unwind walks Windows x64 call stacks, on any OS.
//
// A [Module] holds the rules of one image or region of generated code, and is
// shared between goroutines and processes. A [Walker] is one goroutine's
// scratch space for one address space. Once it has walked a stack twice, walking
// that stack allocates nothing.
//
// The unwind table is used wherever it is true. Where it is missing, or the
// machine code shows it to be wrong, the rule comes from the code.
// [Options.Strict] turns that off. Where there is neither, the walker guesses,
// and says so in [Origin.Guess]. It takes the chain of callers that best explains
// the whole stack, and does better if the [Memory] is also a [Layout].
package unwind

// The words of this package:
//
//	rule    how the caller's state follows from the state at one instruction
//	cfa     the frame address: just above the return address, and so the caller's RSP
//	plan    a rule made ready to apply, which a Module keeps (plan.go)
//	site    what one Walker knows about one address: its kind and its plan (site.go)
//	window  the piece of memory that holds the stack (memory.go)
//	step    the way from a frame to its caller
//
// A step is written three times. step.go takes any step, with verdict.go to
// judge its result and guess.go where no rule serves. quick.go takes only the
// common step, once for Walk and once for Addresses, and leaves every other to
// step.go. TestTheThreeStepsAgree holds them equal. process.go shows the
// modules and the stack to package infer, which chooses the guesses.
