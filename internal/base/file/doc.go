// Package file reads and writes untrusted files safely. It maps them without
// reading them whole, says what kind they are, unpacks cabinets and ZIP
// archives, and writes a file whole or not at all.
package file
