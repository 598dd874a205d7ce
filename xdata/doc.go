// Package xdata decodes, encodes and builds Windows x64 unwind records.
//
// One model, [Info], serves versions 1, 2 and 3, and keeps all that is needed
// to encode a decoded record to the same bytes. A code generator uses
// [Builder], which picks the encoding. The package works on bytes and knows
// nothing of files or processes.
//
// Version 3 (Intel APX) follows a preview specification.
package xdata
