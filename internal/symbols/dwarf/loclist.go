package dwarf

import (
	"debug/dwarf"
	"errors"
	"fmt"
	"math"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// maxListEntries bounds the search of one location list.
const maxListEntries = 1 << 16

// The kinds of entries in .debug_loclists.
const (
	listEnd = iota
	listBaseIndex
	listIndexes
	listIndexLength
	listOffsets
	listDefault
	listBase
	listAddresses
	listAddressLength
	listViewPair // GCC's, with -gvariable-location-views=incompat5
)

// expressionAt returns the expression that a location attribute has at rva, or nil.
// Listed says that the compiler gave it for a range of instructions, and not for the whole scope.
func (u *unit) expressionAt(field *dwarf.Field, rva uint32) (code []byte, listed bool, err error) {
	address := u.container.ImageBase() + uint64(rva)
	h := u.header
	switch value := field.Val.(type) {
	case []byte:
		return value, false, nil
	case int64:
		if h.version < 5 {
			code, err = u.searchLoc(uint64(value), address)
		} else {
			code, err = u.searchLoclists(uint64(value), address)
		}
		return code, true, err
	case uint64: // DW_FORM_loclistx
		table, ok := number(u.top, dwarf.AttrLoclistsBase)
		if !ok {
			return nil, true, errors.New("its unit has no table of location lists")
		}
		offset, err := u.sizedAt("loclists", table, value, h.offsetSize)
		if err == nil {
			code, err = u.searchLoclists(table+offset, address)
		}
		return code, true, err
	}
	return nil, false, fmt.Errorf("a location has the form %v", field.Class)
}

// searchLoc searches a list of DWARF 2 to 4.
func (u *unit) searchLoc(offset, address uint64) ([]byte, error) {
	base, _ := number(u.top, dwarf.AttrLowpc)
	c := cursor.At(u.sections["loc"], offset)
	for range maxListEntries {
		begin, end := c.U64(), c.U64()
		switch {
		case begin == 0 && end == 0:
			return nil, inList("loc", offset, c.Err())
		case begin == math.MaxUint64:
			base = end
		default:
			code := c.Bytes(uint64(c.U16()))
			if base+begin <= address && address < base+end {
				return code, inList("loc", offset, c.Err())
			}
		}
	}
	return nil, inList("loc", offset, errLongList)
}

// searchLoclists searches a list of DWARF 5. GCC's views tell apart the steps between two instructions.
// A frame is at the last of them, which is what the addresses alone select.
func (u *unit) searchLoclists(offset, address uint64) ([]byte, error) {
	base, _ := number(u.top, dwarf.AttrLowpc)
	c := cursor.At(u.sections["loclists"], offset)
	var otherwise []byte
	for range maxListEntries {
		var begin, end uint64
		switch kind := c.U8(); kind {
		case listEnd:
			return otherwise, inList("loclists", offset, c.Err())
		case listBaseIndex:
			base = u.indexedAddress(&c)
			continue
		case listBase:
			base = c.U64()
			continue
		case listViewPair:
			uleb(&c)
			uleb(&c)
			continue
		case listDefault:
			otherwise = c.Bytes(uleb(&c))
			continue
		case listIndexes:
			begin, end = u.indexedAddress(&c), u.indexedAddress(&c)
		case listIndexLength:
			begin = u.indexedAddress(&c)
			end = begin + uleb(&c)
		case listOffsets:
			begin, end = base+uleb(&c), base+uleb(&c)
		case listAddresses:
			begin, end = c.U64(), c.U64()
		case listAddressLength:
			begin = c.U64()
			end = begin + uleb(&c)
		default:
			c.Failf("an entry is of the unknown kind %#x", kind)
		}
		code := c.Bytes(uleb(&c))
		if begin <= address && address < end {
			return code, inList("loclists", offset, c.Err())
		}
	}
	return nil, inList("loclists", offset, errLongList)
}

var errLongList = fmt.Errorf("it has over %d entries", maxListEntries)

func inList(section string, offset uint64, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the list at %#x in .debug_%s: %w", offset, section, err)
}

// indexedAddress reads an index, and returns that address of the unit's table in .debug_addr.
func (u *unit) indexedAddress(c *cursor.Cursor) uint64 {
	table, ok := number(u.top, dwarf.AttrAddrBase)
	if !ok {
		c.Failf("the unit has no table of addresses")
	}
	address, err := u.sizedAt("addr", table, uleb(c), 8)
	if err != nil {
		c.Failf("%v", err)
	}
	return address
}
