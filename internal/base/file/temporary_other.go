//go:build !windows

package file

import "os"

// CreateTemporary returns a file with no name, so that not even a killed process leaves it behind.
func CreateTemporary() (*os.File, error) {
	f, err := os.CreateTemp("", "unwind64-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(f.Name()); err != nil {
		_ = f.Close()
		return nil, err
	}
	return f, nil
}
