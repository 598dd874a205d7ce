//go:build !(linux || darwin || freebsd || netbsd || openbsd || windows)

package file

func evict([]byte) {}
