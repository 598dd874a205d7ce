package inspect

import (
	"errors"
	"fmt"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// An entryView is one entry of a file, ready to be printed. One view is loaded with each entry in turn.
type entryView struct {
	file   *File
	entry  xdata.Function
	name   string
	record table.Record
	err    error

	identity handler.Identity
	data     *handler.Data
	dataErr  error

	faults     int
	firstFault error
	itemsLeft  int64 // of handler data, which any number of entries may share
}

func newEntryView(file *File) *entryView {
	const itemsPerEntry, leastItems = 256, 1 << 21
	return &entryView{file: file, itemsLeft: leastItems + itemsPerEntry*int64(len(file.Functions()))}
}

func (v *entryView) load(entry xdata.Function, name string) {
	v.entry, v.name, v.data, v.dataErr = entry, name, nil, nil
	var direct xdata.Function
	direct, v.err = table.Direct(v.file, entry)
	if v.err == nil {
		v.err = v.record.Read(v.file, direct)
	}
	if v.err != nil {
		v.faults++
		if v.faults == 1 {
			v.firstFault = fmt.Errorf("the entry at %#x: %w", v.file.Shown(entry.Begin), v.err)
		}
		return
	}
	if !v.record.Info.HasHandler() {
		return
	}
	v.identity = v.file.Handlers.Identify(v.record.Info.Handler)
	switch {
	case v.identity.Kind == handler.Unknown:
		_, err := v.file.Handlers.Decode(direct, v.record.Info.Handler, v.record.HandlerData())
		if !errors.Is(err, handler.ErrUnknown) { // a limit was met
			v.dataErr = err
		}
	case v.itemsLeft < 0:
		v.dataErr = errors.New("left out: the file's entries share more handler data than the limit")
	default:
		v.data, v.dataErr = v.file.Handlers.Decode(direct, v.record.Info.Handler, v.record.HandlerData())
		v.itemsLeft -= itemsIn(v.data)
	}
}

func itemsIn(data *handler.Data) int64 {
	const costOfFailure = 1 << 14 // it may have come after much work
	if data == nil {
		return costOfFailure
	}
	items := len(data.States) + len(data.StateRanges)
	for _, s := range data.Scopes {
		items += 1 + len(s.Ranges) + len(s.Actions)
	}
	return int64(items)
}

func (v *entryView) shown(f xdata.Function) xdata.Function {
	begin := v.file.Shown(f.Begin)
	return xdata.Function{Begin: begin, End: begin + f.End - f.Begin, UnwindInfo: v.file.Shown(f.UnwindInfo)}
}

// shownInfo returns the record with the addresses that users know.
func (v *entryView) shownInfo() xdata.Info {
	info := v.record.Info
	if v.file.Object {
		info.Handler, info.Chained = v.file.Shown(info.Handler), v.shown(info.Chained)
	}
	return info
}
