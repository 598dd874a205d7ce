// Package fix makes a copy of an object, static library or image whose unwind data is true.
//
// Check's findings say which functions to look at, package repair plans their
// records, and a writer for each kind of file puts those in. The result is
// checked and planned again, until a round changes nothing.
package fix
