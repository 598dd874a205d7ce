package cli

import (
	"bufio"
	"fmt"
	"strconv"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/xdata"
)

// A line is a line under construction. A large table has half a million lines, for which fmt is too slow.
type line []byte

func (t line) add(s string) line { return append(t, s...) }

func (t line) hex(n uint32) line { return strconv.AppendUint(t.add("0x"), uint64(n), 16) }

func (t line) number(n uint32) line { return strconv.AppendUint(t, uint64(n), 10) }

func (t line) span(f xdata.Function) line { return t.hex(f.Begin).add("-").hex(f.End) }

// op adds an operation without its offset, as in "SAVE_NONVOL rbx at 0x30".
func (t line) op(op xdata.Op, version uint8) line {
	switch t = t.add(op.Kind.Name(version)).add(" "); op.Kind {
	case xdata.PushReg:
		return t.add(op.Reg.String())
	case xdata.Push2, xdata.PushConsecutive:
		return t.add(op.Reg.String()).add(", ").add(op.Reg2.String())
	case xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge, xdata.Spare:
		return t.hex(op.Value)
	case xdata.SetFrame, xdata.SetFrameLarge:
		return t.add(op.Reg.String()).add(" = rsp+").hex(op.Value)
	case xdata.MachineFrame:
		if op.Value > 1 {
			return t.add("of type ").number(op.Value)
		}
		return t.add([...]string{"without", "with"}[op.Value]).add(" error code")
	}
	return t.add(op.Reg.String()).add(" at ").hex(op.Value)
}

func (t line) ops(indent string, ops []xdata.Op, version uint8) line {
	for _, op := range ops {
		if t = t.add(indent).add("+").hex(uint32(op.Offset)).add("  "); op.Offset < 0x10 {
			t = t.add(" ")
		}
		t = t.op(op, version).add("\n")
	}
	return t
}

func (v *entryView) writeText(out *bufio.Writer) {
	entry := v.shown(v.entry)
	t := line(out.AvailableBuffer()).span(entry)
	if section := v.file.Section(v.entry.Begin); section != "" {
		t = t.add(" in ").add(text.Plain(section))
	}
	if v.name != "" {
		t = t.add("  ").add(text.Plain(v.name))
	}
	if v.err != nil {
		out.Write(t.add("\n  error: ").add(v.err.Error()).add("\n"))
		return
	}
	info, direct := v.shownInfo(), v.shown(v.record.Function)
	if direct != entry {
		t = t.add("\n  stands for ").span(direct)
	}
	t = t.add("\n  record ").hex(direct.UnwindInfo).add(": version ").number(uint32(info.Version)).add(", prolog size ").number(uint32(info.PrologSize))
	if info.FrameReg != xdata.RAX {
		t = t.add(", frame register ").add(info.FrameReg.String()).add(" at ").hex(info.FrameOffset)
	}
	t = t.add("\n").ops("  ", info.Ops, info.Version)
	for i := range info.Epilogs {
		e := &info.Epilogs[i]
		if t = t.add("  epilog at ").hex(e.Start(direct)).add(", size ").number(e.Size); e.ToParent {
			t = t.add(", back to the parent")
		}
		t = t.add("\n").ops("    ", e.Ops, info.Version)
	}
	if info.IsChained() {
		t = t.add("  chained to ").span(info.Chained).add(", record ").hex(info.Chained.UnwindInfo).add("\n")
	}
	if out.Write(t); info.HasHandler() {
		v.writeHandlerText(out, &info)
	}
}

var passes = [...]string{"", "the search pass", "the unwind pass", "both passes"}

func (v *entryView) writeHandlerText(out *bufio.Writer, info *xdata.Info) {
	t := line(out.AvailableBuffer()).add("  handler ").hex(info.Handler).add(" ").add(string(v.identity.Kind))
	if v.identity.Evidence == handler.ByShape {
		t = t.add(" (inferred)")
	}
	if name := v.identity.Name; name != "" && name != string(v.identity.Kind) {
		t = t.add(" (").add(text.Plain(name)).add(")")
	}
	t = t.add(", for ").add(passes[info.Flags&3]).add(", data at ").hex(v.file.Shown(v.record.HandlerData())).add("\n")
	if v.dataErr != nil {
		t = t.add("    error: ").add(v.dataErr.Error()).add("\n")
	}
	data := v.data
	if out.Write(t); data == nil {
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
	ranges := make([]line, len(data.States))
	for _, r := range data.StateRanges {
		if r.State < len(ranges) {
			ranges[r.State] = ranges[r.State].add(" ").span(v.shown(xdata.Function{Begin: r.Begin, End: r.End}))
		}
	}
	for i, s := range data.States {
		t := append(line(out.AvailableBuffer()).add("    state ").number(uint32(i)), ranges[i]...).add(":")
		if s.Cleanup != 0 {
			t = t.add(" cleanup at ").hex(v.file.Shown(s.Cleanup)).add(",")
		}
		if s.Parent < 0 {
			t = t.add(" then none\n")
		} else {
			t = t.add(" then state ").number(uint32(s.Parent)).add("\n")
		}
		out.Write(t)
	}
}
