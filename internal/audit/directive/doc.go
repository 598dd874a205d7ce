// Package directive prints a plan of package repair as what to put in an assembly source.
//
// The output is valid in its dialect: all but directives, labels and data is a comment. A repair
// is printed as directives where the dialect has them for its records. Otherwise it becomes part
// of the block: the bytes of .pdata and .xdata, to be pasted at the end of the source.
package directive
