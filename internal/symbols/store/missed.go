package store

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// This file remembers between runs what a server does not have. Each miss is an empty file, and its time is the miss's.

// missFolder is in a cache. Anything in it may be deleted at any time.
const missFolder = ".misses"

// ErrMissedLately is the cause of a miss that is remembered. It is also an ErrAbsent.
var ErrMissedLately = fmt.Errorf("%w when last asked", ErrAbsent)

// missNote returns the path of the note that the server lacks a file.
func (s *server) missNote(key Key) string {
	// Other credentials may be shown other files. Two bytes of a digest tell them apart, and give none away.
	credentials := sha256.Sum256(fmt.Append(nil, s.base.User, s.base.RawQuery, s.header))
	file := sha256.Sum256([]byte(redact(s.address(key.Folder, key.ID, key.File))))
	return filepath.Join(s.cache, missFolder, fmt.Sprintf("%x%x", file[:16], credentials[:2]))
}

func (s *Store) missedLately(from *server, key Key) bool {
	info, err := os.Stat(from.missNote(key))
	return err == nil && time.Since(info.ModTime()).Abs() < s.missLifetime
}

// noteMiss may fail, which only makes the next run ask again.
func (s *Store) noteMiss(from *server, key Key) {
	if s.missLifetime <= 0 {
		return
	}
	note := from.missNote(key)
	_ = os.MkdirAll(filepath.Dir(note), 0o777)
	_ = os.Remove(note) // a new file has a new time, and is no link to another
	f, err := os.OpenFile(note, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err == nil {
		_ = f.Close()
	}
}
