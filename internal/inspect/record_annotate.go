package inspect

import (
	"bufio"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/xdata"
)

// An annotator prints the bytes of a record beside their meaning.
type annotator struct {
	out  *bufio.Writer
	data []byte
	info *xdata.Info
	at   int
}

// field prints the next size bytes.
func (a *annotator) field(size int, format string, args ...any) {
	const perLine = 6
	meaning := fmt.Sprintf(format, args...)
	for row := range slices.Chunk(a.data[a.at:a.at+size], perLine) {
		line := fmt.Sprintf("%3d  %-*s %s", a.at, 3*perLine, fmt.Sprintf("% x", row), meaning)
		fmt.Fprintln(a.out, strings.TrimRight(line, " "))
		a.at, meaning = a.at+len(row), ""
	}
}

func (a *annotator) opText(op xdata.Op) string { return string(lineBuffer(nil).op(op, a.info.Version)) }

func (a *annotator) write(size int) {
	info := a.info
	header := []string{fmt.Sprint("version ", info.Version)}
	for bit, name := range []string{"exception handler", "unwind handler", "chained", "large", "reserved flag"} {
		if info.Flags&(1<<bit) != 0 {
			header = append(header, name)
		}
	}
	a.field(1, "%s", strings.Join(header, ", "))
	a.field(1, "prolog size %d", info.PrologSize)
	a.field(1, "%s of 16 bits", show.Count(int(a.data[2]), "slot"))
	end := 4 + 2*int(a.data[2])
	if info.Version == 3 {
		a.payload(end)
	} else {
		a.slots(end)
	}
	if end%4 != 0 && !info.Layout.Unpadded {
		a.field(2, "padding")
	}
	switch {
	case info.IsChained():
		a.field(4, "the parent begins at %#x", info.Chained.Begin)
		a.field(4, "the parent ends at %#x", info.Chained.End)
		a.field(4, "the parent's record is at %#x", info.Chained.UnwindInfo)
	case info.HasHandler():
		a.field(4, "handler at %#x", info.Handler)
		a.field(len(a.data)-size, "the handler's data")
	}
	a.field(len(a.data)-a.at, "not part of the record")
}

func (a *annotator) slots(end int) {
	info := a.info
	if info.FrameReg == xdata.RAX {
		a.field(1, "no frame register")
	} else {
		a.field(1, "frame register %s at %#x", info.FrameReg, info.FrameOffset)
	}
	for _, op := range info.Ops {
		end -= op.Kind.Size(info.Version)
	}
	epilogs := info.Epilogs
	if a.at < end {
		if size := a.data[a.at]; a.data[a.at+1]&0x10 != 0 && size > 0 {
			a.field(2, "EPILOG size %d; one is at the end", size)
			epilogs = epilogs[1:]
		} else {
			a.field(2, "EPILOG size %d", size)
		}
	}
	for _, e := range epilogs {
		a.field(2, "EPILOG at end-%#x", -e.Offset)
	}
	a.field(end-a.at, "EPILOG padding")
	for _, op := range info.Ops {
		a.field(op.Kind.Size(info.Version), "at +%#x: %s", op.Offset, a.opText(op))
	}
}

func width(large bool) int {
	if large {
		return 2
	}
	return 1
}

func (a *annotator) payload(end int) {
	info := a.info
	a.field(1, "%s, %s", show.Count(len(info.Ops), "prolog operation"), show.Count(len(info.Epilogs), "epilog"))
	offsetSize := width(info.Flags&xdata.FlagLarge != 0)
	a.field(offsetSize-1, "high byte of the prolog size")
	for _, op := range info.Ops {
		a.field(offsetSize, "at +%#x: %s", op.Offset, a.opText(op))
	}
	pool := map[int]xdata.Op{}
	place := func(at int, ops []xdata.Op) {
		for _, op := range ops {
			pool[at] = op
			at += op.Kind.Size(3)
		}
	}
	place(0, info.Ops)
	for i := range info.Epilogs {
		a.descriptor(i)
		place(int(info.Epilogs[i].Layout.FirstOp), info.Epilogs[i].Ops)
	}
	for start := a.at; a.at < end; {
		if op, ok := pool[a.at-start]; ok {
			a.field(op.Kind.Size(3), "pool+%d: %s", a.at-start, a.opText(op))
		} else {
			a.field(1, "unused")
		}
	}
}

func (a *annotator) descriptor(i int) {
	e := &a.info.Epilogs[i]
	what := show.Count(len(e.Ops), "operation")
	if e.Layout.Inherited {
		what = "like the one before"
	}
	if e.ToParent {
		what += ", back to the parent"
	}
	a.field(1, "epilog %d: %s", i, what)
	if e.Offset < 0 {
		a.field(2, "  starts at end-%#x", -e.Offset)
	} else {
		a.field(2, "  starts at +%#x", e.Offset)
	}
	if e.Layout.Inherited {
		return
	}
	a.field(2, "  its operations start at pool+%d", e.Layout.FirstOp)
	a.field(width(e.Layout.Large), "  its last instruction is at +%#x", e.Size-1)
	for _, op := range e.Ops {
		a.field(width(e.Layout.Large), "  at +%#x: undo %s", op.Offset, a.opText(op))
	}
}
