// Package symbols finds the files of a module, refuses those of other builds,
// and gives the best name of an address from all that they hold.
package symbols
