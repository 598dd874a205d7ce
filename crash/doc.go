// Package crash turns a minidump into a report with named stacks.
//
// A [Processor] finds each module's image and symbols when a walk first needs
// them, and keeps them for later dumps. It is safe to share between goroutines.
// It uses the network only if [Options.SymbolPaths] names a server.
package crash
