// Package unpack finds the dump in a file as it arrives: compressed, in an archive or an upload, or through a pipe.
//
// A wrapper is a format that holds other files, its members. Wrappers are told by their contents, and may nest.
// Each is read as a stream where its format allows. What must be kept goes to a spool: memory for a little, and
// otherwise a temporary file that the system removes when it is closed, however the process ends.
package unpack
