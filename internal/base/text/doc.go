// Package text reads text as editors and PowerShell save it, keeps names from
// untrusted files harmless in a terminal, and writes JSON as a stream.
package text
