package file

import (
	"crypto/rand"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// CreateTemporary returns a file that Windows removes with its last handle, also when the process is killed.
func CreateTemporary() (*os.File, error) {
	path := filepath.Join(os.TempDir(), "unwind64-"+rand.Text())
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL|windows.O_FILE_FLAG_DELETE_ON_CLOSE, 0o600)
}
