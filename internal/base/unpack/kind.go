package unpack

import (
	"bytes"
	"compress/zlib"
	"io"

	"github.com/unwind64/unwind64/internal/base/file"
)

// headSize is how much of a file tells its kind.
const headSize = 1024

// A kind is a format, as messages name it.
type kind string

const (
	kindOther     kind = ""
	kindDump      kind = "dump"
	kindGzip      kind = "gzip file"
	kindZlib      kind = "zlib stream"
	kindZip       kind = "ZIP archive"
	kindCabinet   kind = "cabinet"
	kindUnreal    kind = "Unreal crash container"
	kindMultipart kind = "multipart body"
)

// IsDump reports whether a file starts like a dump.
func IsDump(head []byte) bool { return file.Is(head, file.Minidump) || file.Is(head, file.LegacyDump) }

// IsWrapper reports whether a file starts like one that may hold a dump.
func IsWrapper(head []byte) bool {
	k := kindOf(head)
	return k != kindOther && k != kindDump
}

func kindOf(data []byte) kind {
	head := data[:min(len(data), headSize)]
	switch {
	case IsDump(head):
		return kindDump
	case file.Is(head, "\x1f\x8b"):
		return kindGzip
	case file.Is(head, file.ZIP), file.Is(head, file.EmptyZIP):
		return kindZip
	case file.Is(head, file.Cabinet):
		return kindCabinet
	case isUnreal(head):
		return kindUnreal
	case boundaryOf(head) != "":
		return kindMultipart
	case isZlib(head):
		return kindZlib
	}
	return kindOther
}

// isZlib inflates a little, since text such as "x^2" has a valid zlib header.
func isZlib(head []byte) bool {
	inflater, err := zlib.NewReader(bytes.NewReader(head))
	if err != nil {
		return false
	}
	inner, _ := io.ReadAll(io.LimitReader(inflater, headSize)) // the head cuts the stream short
	return IsDump(inner) || isUnreal(inner)
}
