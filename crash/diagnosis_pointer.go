package crash

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/xdata"
)

// This file diagnoses reads and writes through bad pointers.

const (
	// nullZone is the size of the range at zero that Windows never maps. It also bounds a member's offset.
	nullZone = 0x10000
	// noAddress is what Windows reports for a general protection fault, which has none.
	noAddress = math.MaxUint64
)

// A fault is what the instruction that crashed did with memory.
type fault struct {
	accesses []memoryAccess // nil if unknown
	// At most one of these is set. They make minidump-stackwalk's adjusted_address.
	throughNull, nonCanonical *memoryAccess
}

// fills are the values that debugging allocators and compilers put where no pointer should be read.
var fills = []struct {
	value   uint64
	meaning string
}{
	{0xcccccccc_cccccccc, "a debug build puts in uninitialised stack variables"},
	{0xcdcdcdcd_cdcdcdcd, "the C runtime's debug heap puts in uninitialised memory"},
	{0xdddddddd_dddddddd, "the C runtime's debug heap puts in freed memory"},
	{0xfdfdfdfd_fdfdfdfd, "the C runtime's debug heap puts just outside a block"},
	{0xbaadf00d_baadf00d, "Windows' debug heap puts in uninitialised memory"},
	{0xfeeefeee_feeefeee, "Windows' debug heap puts in freed memory"},
	{0xabababab_abababab, "Windows' debug heap puts just past a block"},
	{0xc0c0c0c0_c0c0c0c0, "the page heap puts in uninitialised memory"},
	{0xf0f0f0f0_f0f0f0f0, "the page heap puts in freed memory"},
	{0xe5e5e5e5_e5e5e5e5, "Mozilla's allocator puts in freed memory"},
}

// describeFill says which fill pattern a pointer is, give or take an offset, or returns "".
func describeFill(pointer uint64) string {
	for _, fill := range fills {
		offset := int64(pointer - fill.value)
		if -nullZone < offset && offset < nullZone {
			return fmt.Sprintf("%#x%s, a pattern that %s", fill.value, offsetText(offset), fill.meaning)
		}
	}
	return ""
}

func offsetText(offset int64) string {
	switch {
	case offset > 0:
		return fmt.Sprintf(" + %#x", offset)
	case offset < 0:
		return fmt.Sprintf(" - %#x", -offset)
	}
	return ""
}

// formerOwners names the unloaded modules that held an address, unless something else lies there now.
func (q *inquest) formerOwners(address uint64) string {
	executable, _ := q.dump.Executable(address)
	if executable || q.moduleAt(address) != nil || q.generatedAt(address) != nil {
		return ""
	}
	var owners []string
	for _, m := range q.unloaded {
		if address-m.Base < uint64(m.Size) {
			owners = append(owners, fmt.Sprintf("%s+%#x", m.Name, address-m.Base))
		}
	}
	const most = 3
	return strings.Join(owners[:min(len(owners), most)], " or ")
}

func (q *inquest) isViolation() bool {
	return q.crash.Code == show.AccessViolation && len(q.parameters) >= 2 && !q.wasRaised()
}

// culprit returns the access of the instruction that explains the violation, or nil.
func (q *inquest) culprit() *memoryAccess {
	if q.crash.fault == nil {
		return nil
	}
	accesses, address := q.crash.fault.accesses, q.crash.Address
	i := slices.IndexFunc(accesses, func(a memoryAccess) bool {
		return a.covers(address) || (address == noAddress && !isCanonical(a.address))
	})
	if i < 0 {
		return nil
	}
	return &accesses[i]
}

// baseOf returns the register that an access goes through, if it has one.
func baseOf(a *memoryAccess) (xdata.Reg, bool) {
	if a == nil || a.operand.Base == x86.None || a.operand.Base == x86.RIP {
		return 0, false
	}
	return a.operand.Base, true
}

func (q *inquest) badAccess() *Diagnosis {
	if !q.isViolation() || q.fetchFailed() {
		return nil
	}
	address, verb, access := q.crash.Address, "Read from", q.culprit()
	isWrite := q.parameters[0] == 1
	if access != nil && !isCanonical(access.address) {
		// Windows calls every general protection fault a read.
		address, isWrite = access.address, access.how == writes || access.how == readWrite
		q.crash.fault.nonCanonical = access
	}
	if isWrite {
		verb = "Write to"
	}
	if d := q.nullAccess(verb, address, access); d != nil {
		return d
	}
	base, hasBase := baseOf(access)
	if hasBase && describeFill(q.top.GPR[base]) != "" {
		return diagnosisf(FillPattern, "%s a bad pointer: %s is %s.", verb, base, describeFill(q.top.GPR[base]))
	}
	if fill := describeFill(address); fill != "" {
		return diagnosisf(FillPattern, "%s %s.", verb, fill)
	}
	if owners := q.formerOwners(address); owners != "" && q.dump.Bytes(address) == nil {
		return diagnosisf(UnloadedModule, "%s %s, in a module that had been unloaded.", verb, owners)
	}
	return nil
}

func (q *inquest) nullAccess(verb string, address uint64, access *memoryAccess) *Diagnosis {
	base, hasBase := baseOf(access)
	baseIsNull := hasBase && q.top.GPR[base] == 0
	// Beside an index, a base of zero may itself be the index, and the other register the pointer.
	isJustBelow := baseIsNull && access.operand.Index == x86.None && -address < nullZone
	switch {
	case address >= nullZone && !isJustBelow:
		return nil
	case baseIsNull:
		q.crash.fault.throughNull = access
		return diagnosisf(NullPointer, "%s a null pointer%s: %s.",
			verb, offsetText(int64(access.address)), q.describeNull(access))
	case address == 0:
		return diagnosisf(NullPointer, "%s a null pointer.", verb)
	case hasBase:
		// A small number that is taken for a pointer looks the same.
		return diagnosisf(NullPointer, "%s %#x, probably a null pointer plus an offset: %s is %#x.",
			verb, address, base, q.top.GPR[base])
	}
	return diagnosisf(NullPointer, "%s %#x, probably a null pointer plus an offset.", verb, address)
}
