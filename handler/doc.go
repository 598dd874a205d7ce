// Package handler identifies the language-specific handlers of an image, and
// decodes their data: scope tables, Microsoft's C++ FuncInfo 3 and 4, the
// stack cookie checks that wrap them, and GCC's LSDA.
//
// Handler data has no tag and no length; only its handler gives it meaning.
// Where the handler has no name, it is told by the shape of its data and its
// code, and [Identity.Evidence] says so.
package handler
