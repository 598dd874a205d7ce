// Package minidump reads the minidumps of Windows x64 processes, as dbghelp,
// Breakpad and Crashpad write them: threads, modules, memory, the exception
// and dynamic function tables. It also reads WinDbg's legacy full dumps (USERDU64).
//
// A damaged stream becomes a warning, and the rest of the dump is still read.
package minidump
