package directive

import (
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/xdata"
)

// A blockEntry is an entry of .pdata with its record.
type blockEntry struct {
	addresses [3]string // of its begin, end and record
	record    []byte    // without a parent's entry
	parent    []string  // the addresses of the entry that it is chained to
	meaning   []string
}

func (p *printer) addToBlock(r *repair.Repair) error {
	entries := make([]blockEntry, len(r.Add))
	for i, e := range r.Add {
		record, err := e.Info.Append(nil)
		if err != nil {
			return err
		}
		if e.Info.IsChained() {
			record = record[:len(record)-xdata.FunctionSize]
		}
		anchor := r.Function
		if !p.file.InOneSection(anchor, e.Begin) || e.Begin < anchor {
			anchor = e.Begin
		}
		name, isNew := p.nameOf(anchor)
		if isNew {
			p.define(anchor)
		}
		entries[i] = blockEntry{
			addresses: [3]string{
				name + "+" + p.number(e.Begin-anchor), name + "+" + p.number(e.End-anchor), fmt.Sprintf(p.recordName, e.Begin),
			},
			record:  append(record, make([]byte, -len(record)&3)...),
			meaning: p.meaningOf(e),
		}
	}
	for i, e := range r.Add {
		if e.Info.IsChained() {
			entries[i].parent = entries[e.Parent].addresses[:]
		}
	}
	p.block = append(p.block, entries...)
	return nil
}

// meaningOf tells a record in MASM's words, which Microsoft's description of the format uses too.
func (p *printer) meaningOf(e repair.Entry) []string {
	code := p.sweep(e.Range)
	line := func(what string, rva uint32) string { return fmt.Sprintf("%-30s %s", what, code.placeOf(rva)) }
	lines := []string{line("begin", e.Begin)}
	for _, op := range slices.Backward(e.Info.Ops) {
		lines = append(lines, line(strings.TrimSpace(dialects["masm"].directive(op)), e.Begin+uint32(op.Offset)))
	}
	return append(lines, line("end", e.End))
}

func (p *printer) writeBlock() {
	if len(p.block) == 0 {
		return
	}
	p.commentf("Paste this block after the last code. Its offsets fit only the code as it is now.")
	if p.blockNote != "" {
		p.commentf("%s", p.blockNote)
	}
	p.out.WriteString(p.xdata)
	for _, e := range p.block {
		p.commentf("The record of %s:", e.addresses[0])
		for _, line := range e.meaning {
			p.commentf("  %s", line)
		}
		fmt.Fprintf(p.out, p.recordLabel, e.addresses[2])
		p.writeBytes(e.record)
		p.writeAddresses(e.parent)
	}
	p.out.WriteString(p.xdataEnd + p.pdata)
	for _, e := range p.block {
		p.writeAddresses(e.addresses[:])
	}
	p.out.WriteString(p.pdataEnd)
}

func (p *printer) writeBytes(data []byte) {
	const perLine = 12
	for line := range slices.Chunk(data, perLine) {
		numbers := make([]string, len(line))
		for i, b := range line {
			numbers[i] = p.number(uint32(b))
		}
		fmt.Fprintf(p.out, "\t%s %s\n", p.bytes, strings.Join(numbers, ", "))
	}
}

func (p *printer) writeAddresses(addresses []string) {
	for _, address := range addresses {
		fmt.Fprintf(p.out, "\t"+p.address+"\n", address)
	}
}
