package file

import "github.com/edsrzf/mmap-go"

// Unlocking pages that are not locked reports an error, and takes them out of the working set.
func evict(mapping mmap.MMap) { _ = mapping.Unlock() }
