//go:build linux || darwin || freebsd || netbsd || openbsd

package file

import "golang.org/x/sys/unix"

func evict(mapping []byte) { _ = unix.Madvise(mapping, unix.MADV_DONTNEED) }
