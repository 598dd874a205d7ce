package crash

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// MarshalJSON returns what WriteJSON writes.
func (r *Report) MarshalJSON() ([]byte, error) {
	var out bytes.Buffer
	err := r.WriteJSON(&out, false)
	return out.Bytes(), err
}

// WriteJSON writes the report in the schema of minidump-stackwalk, with some
// more fields. It is one line unless pretty is set.
func (r *Report) WriteJSON(w io.Writer, pretty bool) error {
	out := bufio.NewWriter(w)
	e := encoder{text.NewJSON(out, pretty), r}
	e.Object("", e.report)
	return out.Flush()
}

type encoder struct {
	*text.JSON
	r *Report
}

func (e encoder) nulls(keys ...string) {
	for _, key := range keys {
		e.Null(key)
	}
}

func (e encoder) intOrNull(key string, n int64, known bool) {
	if known {
		e.Int(key, n)
	} else {
		e.Null(key)
	}
}

func (e encoder) report() {
	r := e.r
	e.String("status", "OK")
	e.OptionalString("path", r.Path)
	e.String("signature", r.Signature())
	e.dumpFields()
	e.Object("crash_info", e.crash)
	e.Object("system_info", e.system)
	e.intOrNull("pid", int64(r.Process.ID), r.Process.ID != 0)
	hasUptime := !r.Process.Started.IsZero() && !r.Time.Before(r.Process.Started)
	e.intOrNull("process_uptime", int64(r.Time.Sub(r.Process.Started).Seconds()), hasUptime)
	if thread := e.crashingThread(); thread >= 0 {
		e.Object("crashing_thread", func() {
			e.Int("threads_index", int64(thread))
			e.thread(&r.Threads[thread], true)
		})
	}
	e.Int("thread_count", int64(len(r.Threads)))
	text.Objects(e.JSON, "threads", r.Threads, func(t *Thread) { e.thread(t, r.allRegisters) })
	e.intOrNull("main_module", 0, len(r.Modules) > 0)
	e.Bool("modules_contains_cert_info", false)
	text.Objects(e.JSON, "modules", r.Modules, e.module)
	text.Objects(e.JSON, "unloaded_modules", r.Unloaded, e.unloadedModule)
	if r.Handles == nil {
		e.Null("handles")
	} else {
		text.Objects(e.JSON, "handles", r.Handles, func(h *minidump.Handle) {
			e.Int("handle", int64(h.Value))
			e.StringOrNull("type_name", h.Type)
			e.StringOrNull("object_name", h.Name)
		})
	}
	e.nulls("linux_memory_map_count", "lsb_release", "mac_boot_args", "mac_crash_info", "proc_limits", "soft_errors")
	e.Bool("retry", r.Retry)
	e.Array("warnings", func() {
		for _, warning := range r.Warnings {
			e.String("", warning)
		}
	})
}

func (e encoder) crash() {
	if c := e.r.Crash; c == nil {
		e.noCrash()
	} else {
		e.String("type", c.Reason)
		e.Words("address", c.Address)
		e.Int("crashing_thread", int64(c.Thread))
		e.StringOrNull("instruction", c.Instruction)
		e.Hex("code", uint64(c.Code))
		e.OptionalString("thrown_type", c.ThrownType)
		e.diagnosis(c)
	}
	e.StringOrNull("assertion", e.r.Assertion)
	e.fault()
	e.nulls("crash_inconsistencies", "instruction_pointer_update", "possible_bit_flips")
}

func (e encoder) system() {
	s := &e.r.System
	e.String("os", "Windows NT")
	e.String("os_ver", strings.TrimSpace(fmt.Sprintf("%d.%d.%d %s", s.Major, s.Minor, s.Build, s.ServicePack)))
	e.String("cpu_arch", "amd64")
	e.String("cpu_info", fmt.Sprintf("family %d model %d stepping %d", s.Family, s.Model, s.Stepping))
	e.Int("cpu_count", int64(s.Processors))
	e.Null("cpu_microcode_version")
}

func (e encoder) thread(t *Thread, registers bool) {
	e.Int("thread_id", int64(t.ID))
	e.StringOrNull("thread_name", t.Name)
	e.StringOrNull("last_error_value", t.LastError)
	if t.Stop == unwind.NotStopped {
		e.String("stop_reason", "no_context")
	} else {
		e.String("stop_reason", t.Stop.String())
	}
	e.Int("frame_count", int64(len(t.Frames)))
	number := 0
	text.Objects(e.JSON, "frames", t.Frames, func(f *Frame) {
		e.Int("frame", int64(number))
		e.String("trust", f.trust(&t.Frames[max(number-1, 0)]))
		number++
		e.frame(f)
		if registers && f.Registers != nil {
			e.Object("registers", func() { e.registers(f.Registers) })
		}
	})
}

// trust has minidump-stackwalk's values, of which "cfi" means that a step was no guess.
func (f *Frame) trust(callee *Frame) string {
	switch {
	case f.Method == unwind.ByContext:
		return "context"
	case f.Method == unwind.ByFramePointer:
		return "frame_pointer"
	case f.Method == unwind.ByScan, f.Method == unwind.ByException, f.Unsupported:
		return "scan"
	case f.Guess && (!callee.Guess || f.Method == unwind.ByLeaf || f.Method == unwind.ByFrameSize):
		return "scan"
	}
	return "cfi"
}

func (e encoder) frame(f *Frame) {
	e.Words("offset", f.Instruction())
	e.String("found_by", f.Method.String())
	e.Bool("guess", f.Guess)
	if f.Unsupported {
		e.Bool("unsupported", true)
	}
	if f.Damaged {
		e.Bool("stack_damaged", true)
	}
	if f.Module == nil || f.Unloaded != nil {
		e.nulls("module", "module_offset")
	} else {
		e.String("module", f.Module.Name)
		e.Words("module_offset", f.Instruction()-f.Module.Base)
	}
	e.unloadedAt(f)
	e.OptionalString("tail_called", f.TailCalled)
	e.source(f)
	e.Bool("missing_symbols", f.Symbol == nil)
	if s := f.Symbol; s == nil {
		e.nulls("function", "file", "line", "function_offset", "inlines")
	} else {
		e.location(&s.Location)
		e.Words("function_offset", uint64(s.Offset))
		e.folding(s)
		if len(s.Inlines) == 0 {
			e.Null("inlines")
		} else {
			e.inlines(f)
		}
	}
	if f.Locals != nil {
		e.variables(f.Variables())
	}
	if len(f.Scopes) > 0 {
		text.Objects(e.JSON, "scopes", f.Scopes, func(s *handler.Scope) { show.ScopeJSON(e.JSON, s, show.AsRVA) })
	}
}

func (e encoder) location(l *Location) {
	e.String("function", l.Function)
	e.StringOrNull("file", l.File)
	e.intOrNull("line", int64(l.Line), l.Line != 0)
}

func (e encoder) registers(c *unwind.Context) {
	e.Words("rip", c.RIP)
	for reg := range xdata.R31 + 1 {
		if c.Known(reg) {
			e.Words(reg.String(), c.GPR[reg])
		}
	}
	for reg := xdata.XMM6; reg <= xdata.XMM15 && e.r.allRegisters; reg++ {
		if c.Known(reg) {
			e.Words(reg.String(), c.XMM[reg-xdata.XMM0][1], c.XMM[reg-xdata.XMM0][0])
		}
	}
}

func (e encoder) extent(m *Module) {
	e.String("filename", m.Name)
	e.Words("base_addr", m.Base)
	e.Words("end_addr", m.Base+uint64(m.Size))
	e.String("code_id", strings.ToLower(m.CodeID))
	e.Null("cert_subject")
}

func (e encoder) unloadedModule(m *Module) {
	e.extent(m)
	e.search("image", &m.Image)
	e.search("symbols", &m.Symbols)
}

func (e encoder) module(m *Module) {
	const noDebugID = "000000000000000000000000000000000"
	e.extent(m)
	e.String("debug_file", m.DebugFile)
	e.String("debug_id", cmp.Or(m.DebugID, noDebugID))
	e.StringOrNull("version", m.Version)
	e.Bool("loaded_symbols", m.Symbols.Status == Found || m.Symbols.Status == InImage)
	e.Bool("missing_symbols", m.Symbols.Status == Missing || m.Symbols.Status == Mismatched)
	e.Bool("corrupt_symbols", m.Damaged)
	e.StringOrNull("symbol_url", m.Symbols.URL)
	e.search("image", &m.Image)
	e.search("symbols", &m.Symbols)
}

func (e encoder) search(key string, s *Search) {
	e.Object(key, func() {
		e.String("status", string(s.Status))
		e.OptionalString("path", s.Path)
		if s.Status == Missing || s.Status == Mismatched {
			text.Objects(e.JSON, "searched", s.Misses, func(m *Miss) {
				e.String("place", m.Place)
				e.OptionalString("problem", m.Cause)
			})
		}
	})
}

func (e encoder) folding(s *Symbol) {
	if !s.Folded {
		return
	}
	e.Bool("folded", true)
	text.Objects(e.JSON, "folded_with", s.FoldedWith, func(name *string) { e.String("function", *name) })
}
