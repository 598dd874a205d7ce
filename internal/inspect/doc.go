// Package inspect is one image or object as dump, explain, decode and sym see
// it, so that every command describes a file in the same words.
package inspect
