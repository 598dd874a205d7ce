//go:build !linux || !amd64

package main

import "errors"

func record([]string) error { return errors.New("recording needs Linux on amd64") }
