// Package show puts instructions, try scopes and Windows' codes into words, the
// same way for every command.
package show
