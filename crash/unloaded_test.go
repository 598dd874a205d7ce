package crash_test

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
)

const (
	pluginBase  = 0x5000_0000
	pluginStamp = theStamp + 1
	// inPlugin follows the call in "sub rsp, 0x28; call rcx; nop; add rsp, 0x28; ret".
	inPlugin = pluginBase + synth.CodeAt + 6
)

func plugin(stamp uint32) []byte {
	image := &synth.Image{TimeStamp: stamp}
	image.Add("48 83 ec 28 ff d1 90 48 83 c4 28 c3", "01 04 01 00 04 42 00 00")
	return image.File()
}

// pluginDump has a thread whose top two frames are at inPlugin. The first holds a stale return address.
func pluginDump() *synth.Dump {
	d := synth.NewDump()
	d.AddThread(1, inPlugin, 0, 0, 0, 0, inPlugin, 0, inPlugin, 0, 0, 0, 0, 0, 0)
	return d
}

func isExact(thread crash.Thread) bool {
	return len(thread.Frames) == 2 && thread.Frames[1].Method == unwind.ByTable && !thread.Frames[1].Guess
}

func TestUnloadedModuleIsUnwoundByItsFile(t *testing.T) {
	const unloadedList = 14
	folder := t.TempDir()
	synth.Write(t, folder, "plugin.dll", plugin(pluginStamp))
	for name, c := range map[string]struct {
		second string // another entry at the same place
		change func(*synth.Dump)
		want   bool
	}{
		"alone":          {want: true},
		"unloaded twice": {second: "plugin.dll", want: true},
		"one of two":     {second: "other.dll"},
		"covered":        {change: func(d *synth.Dump) { d.AddModule("new.dll", pluginBase, 1, nil) }},
		"memory in use":  {change: func(d *synth.Dump) { d.AddMemory(inPlugin-16, make([]byte, 32)) }},
	} {
		d := pluginDump()
		entries := [][]byte{synth.Bytes(uint64(pluginBase), synth.ImageSize, 0, pluginStamp, d.Text("plugin.dll"))}
		if c.second != "" {
			entries = append(entries, synth.Bytes(uint64(pluginBase), synth.ImageSize, 0, pluginStamp, d.Text(c.second)))
		}
		d.SetStream(unloadedList, 12, 24, len(entries), slices.Concat(entries...))
		if c.change != nil {
			c.change(d)
		}
		thread := process(t, d, crash.Options{SymbolPaths: []string{folder}}).Threads[0]
		if isExact(thread) != c.want || (c.want && thread.Frames[1].Unloaded == nil) {
			t.Errorf("%s: %+v", name, thread)
		}
	}
}

func TestRenamedImageIsMatchedByItsID(t *testing.T) {
	for name, c := range map[string]struct {
		inDump, inFile uint32
		twin           bool
		want           crash.Status
	}{
		"same build":            {inDump: pluginStamp, inFile: pluginStamp, want: crash.Found},
		"another module":        {inDump: pluginStamp, inFile: theStamp, want: crash.Missing},
		"no time stamp":         {want: crash.Missing},
		"two modules of one id": {inDump: pluginStamp, inFile: pluginStamp, twin: true, want: crash.Missing},
	} {
		d := pluginDump()
		d.AddModule("plugin.dll", pluginBase, c.inDump, nil)
		if c.twin {
			d.AddModule("twin.dll", 2*pluginBase, c.inDump, nil)
		}
		path := synth.Write(t, t.TempDir(), "twin.dll", plugin(c.inFile))
		r := process(t, d, crash.Options{SymbolPaths: []string{path}})
		if r.Modules[0].Image.Status != c.want || isExact(r.Threads[0]) != (c.want == crash.Found) {
			t.Errorf("%s: %+v, %+v", name, r.Modules[0].Image, r.Threads[0])
		}
	}
}

func TestThreadsThatShareAStackShareItsReading(t *testing.T) {
	// The only caller is at the far end, so a thread that finds it has read the whole stack.
	stack := make([]uint64, 8192)
	stack[len(stack)-3] = inPlugin + 1
	for _, shared := range []bool{false, true} {
		d := synth.NewDump()
		d.AddModule("plugin.dll", pluginBase, pluginStamp, nil)
		place, sp := d.Put(stack), uint64(synth.StackAt)
		for id := range 20 {
			if !shared {
				place, sp = d.Put(stack), sp+1<<20
			}
			d.Append(synth.ThreadList, id, [20]byte{}, sp, place, d.Context(inPlugin, sp, 0))
		}
		d.SetException(19, violation, d.Context(inPlugin, sp, 0))
		for _, thread := range process(t, d, crash.Options{}).Threads {
			wantCut := shared && thread.ID != 19
			if (thread.Stop == unwind.StopFrameLimit) != wantCut || (len(thread.Frames) == 1) != wantCut {
				t.Errorf("shared %v: thread %d has %d frames, and %v", shared, thread.ID, len(thread.Frames), thread.Stop)
			}
		}
	}
}
