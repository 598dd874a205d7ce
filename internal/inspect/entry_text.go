package inspect

import (
	"bufio"
	"fmt"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/xdata"
)

func (v *entryView) writeText(out *bufio.Writer) {
	entry := v.shown(v.entry)
	b := lineBuffer(out.AvailableBuffer()).span(entry)
	if section := v.file.Section(v.entry.Begin); section != "" {
		b = b.add(" in ").add(text.Plain(section))
	}
	if v.name != "" {
		b = b.add("  ").add(text.Plain(v.name))
	}
	if v.err != nil {
		out.Write(b.add("\n  error: ").add(v.err.Error()).add("\n"))
		return
	}
	info, direct := v.shownInfo(), v.shown(v.record.Function)
	if direct != entry {
		b = b.add("\n  stands for ").span(direct)
	}
	b = b.add("\n  record ").hex(direct.UnwindInfo).add(": version ").number(uint32(info.Version))
	b = b.add(", prolog size ").number(uint32(info.PrologSize))
	if info.FrameReg != xdata.RAX {
		b = b.add(", frame register ").add(info.FrameReg.String()).add(" at ").hex(info.FrameOffset)
	}
	b = b.add("\n").ops("  ", info.Ops, info.Version)
	for i := range info.Epilogs {
		e := &info.Epilogs[i]
		b = b.add("  epilog at ").hex(e.Start(direct)).add(", size ").number(e.Size)
		if e.ToParent {
			b = b.add(", back to the parent")
		}
		b = b.add("\n").ops("    ", e.Ops, info.Version)
	}
	if info.IsChained() {
		b = b.add("  chained to ").span(info.Chained).add(", record ").hex(info.Chained.UnwindInfo).add("\n")
	}
	out.Write(b)
	if info.HasHandler() {
		v.writeHandlerText(out, &info)
	}
}

var passes = [...]string{"", "the search pass", "the unwind pass", "both passes"}

func (v *entryView) writeHandlerText(out *bufio.Writer, info *xdata.Info) {
	b := lineBuffer(out.AvailableBuffer()).add("  handler ").hex(info.Handler).add(" ").add(string(v.identity.Kind))
	if v.identity.Evidence == handler.ByShape {
		b = b.add(" (inferred)")
	}
	if name := v.identity.Name; name != "" && name != string(v.identity.Kind) {
		b = b.add(" (").add(text.Plain(name)).add(")")
	}
	b = b.add(", for ").add(passes[info.Flags&3]).add(", data at ").hex(v.file.Shown(v.record.HandlerData())).add("\n")
	if v.dataErr != nil {
		b = b.add("    error: ").add(v.dataErr.Error()).add("\n")
	}
	data := v.data
	out.Write(b)
	if data == nil {
		return
	}
	if data.Noexcept {
		out.WriteString("    noexcept\n")
	}
	for i := range data.Scopes {
		out.WriteString("    " + show.Scope(&data.Scopes[i], v.file.Shown) + "\n")
	}
	v.writeStates(out, data)
	if c := data.Cookie; c != nil && c.Alignment == 0 {
		fmt.Fprintf(out, "    cookie at frame%+#x\n", c.Offset)
	} else if c != nil {
		fmt.Fprintf(out, "    cookie at ((frame%+#x) & -%d)%+#x\n", c.BaseOffset, c.Alignment, c.Offset)
	}
}

func (v *entryView) writeStates(out *bufio.Writer, data *handler.Data) {
	ranges := make([]lineBuffer, len(data.States))
	for _, r := range data.StateRanges {
		if r.State < len(ranges) {
			ranges[r.State] = ranges[r.State].add(" ").span(v.shown(xdata.Function{Begin: r.Begin, End: r.End}))
		}
	}
	for i, s := range data.States {
		b := append(lineBuffer(out.AvailableBuffer()).add("    state ").number(uint32(i)), ranges[i]...).add(":")
		if s.Cleanup != 0 {
			b = b.add(" cleanup at ").hex(v.file.Shown(s.Cleanup)).add(",")
		}
		if s.Parent < 0 {
			b = b.add(" then none\n")
		} else {
			b = b.add(" then state ").number(uint32(s.Parent)).add("\n")
		}
		out.Write(b)
	}
}
