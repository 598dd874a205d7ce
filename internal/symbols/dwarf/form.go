package dwarf

import "math"

// A form is how the value of an attribute is stored.
type form uint16

// The forms that are told apart by name.
const (
	formAddress    form = 0x01
	formData4      form = 0x06
	formData8      form = 0x07
	formString     form = 0x08
	formBlock      form = 0x09
	formBlock1     form = 0x0a
	formRefAddress form = 0x10 // of an entry in any unit
	formIndirect   form = 0x16 // the entry gives the form
	formRef4       form = 0x13
	formExprloc    form = 0x18
	formImplicit   form = 0x21 // its value is in the abbreviation, and not in the entry
)

// form reads a form. Any that is too large stays one that is not known.
func (s *scanner) form() form { return form(min(s.uleb(), math.MaxUint16)) }

// fixedSize returns the bytes that each value of a form takes in a unit, or false if that varies or is not known.
func (h *header) fixedSize(f form) (uint64, bool) {
	switch f {
	case 0x19, formImplicit: // flag_present
		return 0, true
	case 0x0b, 0x0c, 0x11, 0x25, 0x29: // data1, flag, ref1, strx1, addrx1
		return 1, true
	case 0x05, 0x12, 0x26, 0x2a: // data2, ref2, strx2, addrx2
		return 2, true
	case 0x27, 0x2b: // strx3, addrx3
		return 3, true
	case formData4, formRef4, 0x28, 0x2c: // strx4, addrx4
		return 4, true
	case formData8, 0x14, 0x20: // ref8, ref_sig8
		return 8, true
	case 0x1e: // data16
		return 16, true
	case formAddress:
		return h.addressSize, true
	case 0x0e, 0x17, 0x1f: // strp, sec_offset, line_strp
		return h.offsetSize, true
	}
	return 0, false
}

// skipVarying passes over a value that has no fixed size, and reports whether it knows the form.
func (s *scanner) skipVarying(f form) bool {
	switch f {
	case 0x0d, 0x0f, 0x15, 0x1a, 0x1b, 0x22, 0x23: // sdata, udata, ref_udata, strx, addrx, loclistx, rnglistx
		s.uleb()
	case formString:
		s.skipString()
	case formBlock1:
		s.skip(uint64(s.u8()))
	case formBlock, formExprloc:
		s.skip(s.uleb())
	default:
		return false
	}
	return true
}
