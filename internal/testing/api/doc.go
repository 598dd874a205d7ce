// Package api holds the test that keeps the exported API from changing by accident.
package api
