package dwarf

import (
	"bytes"
	"compress/zlib"
	"debug/dwarf"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"
)

// maxUnpacked bounds all compressed sections together.
const maxUnpacked = 1 << 30

func (d *Data) findSections() (err error) {
	sections, room := map[string][]byte{}, int64(maxUnpacked)
	for _, s := range d.container.Sections {
		data := d.container.Bytes(s.RVA)
		if name, ok := strings.CutPrefix(s.Name, ".debug_"); ok {
			sections[name] = data
		} else if name, ok := strings.CutPrefix(s.Name, ".zdebug_"); ok {
			sections[name], err = unpack(data, room)
			if err != nil {
				return fmt.Errorf("section %s: %w", s.Name, err)
			}
			room -= int64(len(sections[name]))
		}
	}
	maps.Copy(sections, d.relocated)
	d.sections = sections
	return nil
}

func unpack(data []byte, room int64) ([]byte, error) {
	const headerSize = 12
	if len(data) < headerSize || string(data[:4]) != "ZLIB" {
		return data, nil
	}
	size := binary.BigEndian.Uint64(data[4:])
	if size > uint64(room) {
		return nil, fmt.Errorf("it unpacks to %d bytes, over the limit of %d for all sections", size, maxUnpacked)
	}
	r, err := zlib.NewReader(bytes.NewReader(data[headerSize:]))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, int64(size)))
}

// open gives the sections to debug/dwarf, once.
func (d *Data) open() error {
	if d.dwarf == nil && d.dwarfErr == nil {
		d.dwarfErr = errors.New("its abbreviations are malformed") // this stays if debug/dwarf panics
		d.dwarf, d.dwarfErr = openSections(d.sections)
	}
	return d.dwarfErr
}

func openSections(s map[string][]byte) (*dwarf.Data, error) {
	data, err := dwarf.New(s["abbrev"], nil, nil, s["info"], s["line"], nil, s["ranges"], s["str"])
	if err != nil {
		return nil, err
	}
	for _, name := range []string{"addr", "line_str", "str_offsets", "rnglists"} {
		if err := data.AddSection(".debug_"+name, s[name]); err != nil {
			return nil, err
		}
	}
	return data, nil
}

// alone returns the DWARF of one unit as if there were no other, or nil if the unit may refer to another.
// debug/dwarf starts by reading the abbreviations of all units, and a walk needs few of them.
func (d *Data) alone(h header) *Data {
	if d.dwarf != nil || d.abbreviationsRead > uint64(len(d.sections["abbrev"])) {
		return nil // all are read, or by now that would have been cheaper
	}
	abbreviations := d.abbreviationsOf(h)
	d.abbreviationsRead += abbreviations.size
	if !abbreviations.isSelfContained {
		return nil
	}
	part := &Data{image: d.image, container: d.container, lastTable: abbreviations, unwind: d.unwind}
	part.sections, part.origin = maps.Clone(d.sections), h.start
	part.sections["info"] = d.sections["info"][h.start:h.end]
	part.headers, _ = readHeaders(part.sections["info"]) // it has been read as a part of the whole
	return part
}

// topOf returns a unit's top entry, and the data in which its offset counts.
func (d *Data) topOf(h header) (holder *Data, top *dwarf.Entry, err error) {
	holder = d
	if part := d.alone(h); part != nil {
		holder, h = part, part.headers[0]
	}
	if err := holder.open(); err != nil {
		return holder, nil, err
	}
	top, err = holder.readEntryAt(h.firstEntry)
	return holder, top, err
}
