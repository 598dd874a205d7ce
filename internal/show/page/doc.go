// Package page writes a report, or the groups of many, as one HTML page that loads nothing.
//
// The Go files turn reports into plain views, and the templates only print those. Text from a dump
// passes three guards: html/template escapes markup, plainWriter escapes control and direction
// characters, and the page's policy admits no style or script but the two that are embedded here.
package page
