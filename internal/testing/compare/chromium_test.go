package compare

import (
	"bufio"
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// A browser is one tab of headless Chromium, driven by the DevTools protocol over two pipes.
type browser struct {
	commands *os.File
	replies  *bufio.Reader
	lastID   int
	session  string
	events   []message // since the last open
}

type object = map[string]any

type message struct {
	ID            int
	Method        string
	Params, Error json.RawMessage
	Result        struct {
		TargetID, SessionID string
		ExceptionDetails    json.RawMessage
		Result              struct{ Value any }
	}
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	cmd := tool(t, "chromium", "--headless", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir(),
		"--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // it does not start as root otherwise
	}
	theirCommands, commands := pipe(t)
	replies, theirReplies := pipe(t)
	cmd.ExtraFiles = []*os.File{theirCommands, theirReplies}
	// It ends when its pipe closes, and then has stopped writing to its folder.
	cmd.Cancel, cmd.WaitDelay = commands.Close, time.Minute
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	_ = theirReplies.Close() // so that a read ends if the browser does
	_ = replies.SetReadDeadline(time.Now().Add(5 * time.Minute))
	b := &browser{commands: commands, replies: bufio.NewReader(replies)}
	target := b.call(t, "Target.createTarget", object{"url": "about:blank"}).Result.TargetID
	b.session = b.call(t, "Target.attachToTarget", object{"targetId": target, "flatten": true}).Result.SessionID
	for _, domain := range []string{"Page", "Network", "Runtime", "Log"} {
		b.call(t, domain+".enable", object{})
	}
	return b
}

func pipe(t *testing.T) (r, w *os.File) {
	t.Helper()
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return r, w
}

func (b *browser) call(t *testing.T, method string, params object) message {
	t.Helper()
	b.lastID++
	command := object{"id": b.lastID, "method": method, "params": params}
	if b.session != "" {
		command["sessionId"] = b.session
	}
	if _, err := b.commands.Write(append(synth.Must(json.Marshal(command)), 0)); err != nil {
		t.Fatal(err)
	}
	for {
		if m := b.read(t); m.ID == b.lastID {
			if m.Error != nil || m.Result.ExceptionDetails != nil {
				t.Fatalf("%s %v: %s%s", method, params, m.Error, m.Result.ExceptionDetails)
			}
			return m
		}
	}
}

func (b *browser) read(t *testing.T) (m message) {
	t.Helper()
	data, err := b.replies.ReadBytes(0)
	if err == nil {
		err = json.Unmarshal(data[:len(data)-1], &m)
	}
	if err != nil {
		t.Fatalf("reading from Chromium: %v", err)
	}
	if m.Method != "" {
		b.events = append(b.events, m)
	}
	return m
}

// open shows a page from a file, and waits until it has loaded.
func (b *browser) open(t *testing.T, page []byte) {
	t.Helper()
	b.events = nil
	b.call(t, "Page.navigate", object{"url": "file://" + synth.Write(t, t.TempDir(), "page.html", page)})
	for len(b.seen("Page.loadEventFired")) == 0 {
		b.read(t)
	}
}

// seen returns the parameters of the events of some kinds.
func (b *browser) seen(methods ...string) []string {
	var found []string
	for _, event := range b.events {
		if slices.Contains(methods, event.Method) {
			found = append(found, string(event.Params))
		}
	}
	return found
}

// expect evaluates an expression in the page. Its numbers are of type float64.
func (b *browser) expect(t *testing.T, expression string, want any) {
	t.Helper()
	if got := b.call(t, "Runtime.evaluate", object{"expression": expression}).Result.Result.Value; got != want {
		t.Errorf("%s is %v, want %v", expression, got, want)
	}
}

// typeOver replaces the text of the page's input, as a user would.
func (b *browser) typeOver(t *testing.T, text string) {
	t.Helper()
	b.expect(t, `{ const input = document.querySelector("input"); input.focus(); input.select() }`, nil)
	b.call(t, "Input.insertText", object{"text": text})
}
