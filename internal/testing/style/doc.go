// Package style holds the rules of layout and readability that golangci-lint has no check for.
package style
