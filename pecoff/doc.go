// Package pecoff reads the containers of x64 unwind data: PE32+ images, as
// files or as mapped in memory, and COFF objects.
//
// All three give one view, of bytes at RVAs. An object has no addresses of its
// own, so its sections are laid out one after another, each undefined symbol
// gets an address beyond them, and its relocations are applied.
package pecoff
