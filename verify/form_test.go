package verify

import (
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// halts is 16 bytes of code that fit any record, since they stop at once: hlt, and padding.
var halts = "f4" + strings.Repeat("cc", 15)

func record(text string, trailer ...any) builder { return one(halts, text, trailer...) }

// leaves builds functions of 16 bytes each, and then edits their table.
func leaves(count int, edit builder) builder {
	return all(append(slices.Repeat([]builder{record(noOps)}, count), edit)...)
}

func tableSize(size uint32) builder {
	return func(m *synth.Image) { m.Directories = map[int][2]uint32{3: {synth.TableAt, size}} }
}

var tableCases = []testCase{
	when("a table that is cut short", leaves(2, tableSize(48)), "damaged-file error -4096: *2 of its 4 entries*"),
	when("a table with a byte to spare", leaves(2, tableSize(13)), "damaged-file warning -4096: *13 bytes*"),
	when("a reversed table", leaves(3, func(m *synth.Image) { slices.Reverse(m.Table) }),
		"unsorted-table error 16: entry 1 * at 0x1020; * in 2 places, * misses 2 of 3 entries"),
	when("the last two entries swapped", leaves(3, func(m *synth.Image) { slices.Reverse(m.Table[1:]) }),
		"unsorted-table error 16: entry 2 * at 0x1020; * in 1 places, * misses 1 of 3 entries"),
	when("an overlap of one byte", leaves(2, func(m *synth.Image) { m.Table[0].End++ }),
		"overlapping-entries error 16: the entry at 0x1000 reaches to 0x1011,*"),
	when("the code of an overlapping entry is not judged",
		all(record(noOps), one(zeroRBX+"c3", noOps), record(noOps), func(m *synth.Image) { m.Table[0].End++ }),
		"overlapping-entries error 16: *"),
	when("an entry that ends before it begins", leaves(1, func(m *synth.Image) { m.Table[0].End = 0xfff }),
		"bad-address error 0: the entry ends at 0xfff,*"),
	when("an empty entry", leaves(1, func(m *synth.Image) { m.Table[0].End = synth.CodeAt })),
	when("an entry past the end of the code", all(one(zeroRBX+"c3", noOps), func(m *synth.Image) { m.Table[0].End++ }),
		"bad-address error 0: the 4 bytes *"),
	when("an entry in data", leaves(1, func(m *synth.Image) { m.Table[0].Begin, m.Table[0].End = 0x10000, 0x10002 }),
		"bad-address error 61440: the 2 bytes *"),
	when("an indirect entry does not repeat the findings of its record",
		all(record("81 00 00 00"), record(noOps), func(m *synth.Image) { m.Table[1].UnwindInfo = synth.TableAt | 1 }),
		"reserved-field warning 0: *"),
}

var headerCases = []testCase{
	when("a record at 2 mod 4", leaves(1, func(m *synth.Image) { m.Table[0].UnwindInfo = m.AddData(uint16(0), 1) + 2 }),
		"misaligned-record error 0: the record is at 0x10006"),
	when("version 5", record("05 00 00 00"), "unknown-version error 0: *version 5*"),
	when("a save without its operand", record("01 00 01 00 00 34 00 00"), "malformed-record error 0: *needs 2 slots*"),
	when("a push of RSP", record("01 01 01 00 01 40 00 00"), "malformed-record error 0: *restores rsp*"),
	when("flag 0x10, in two entries", all(record("81 00 00 00"), record("81 00 00 00")),
		"reserved-field warning 0: the reserved flags 0x10 *", "reserved-field warning 16: the reserved flags 0x10 *"),
	when("the large flag in version 1", record("41 00 00 00"), "reserved-field warning 0: the reserved flags 0x8 *"),
	when("the large flag in version 3", record(version3(8, 0, 0, 0, "00"))),
	when("a pad before a handler", record("09 01 01 00 01 30 34 12", synth.CodeAt),
		"reserved-field warning 0: the pad slot holds 0x1234"),
	when("other data in the place of the pad", record("01 01 01 00 01 30 34 12")),
	when("a frame offset alone", record("01 00 00 20"), "reserved-field warning 0: *frame offset of 32,*"),
	when("a prolog as long as the code", record("01 10 00 00")),
	when("a prolog longer than the code", record("01 11 00 00"), "prolog-size warning 0: *17 bytes*fragment 16"),
	when("a handler in code", record("19 00 00 00", synth.CodeAt)),
	when("a handler in data", record("09 00 00 00", synth.DataAt), "bad-address error 0: the handler at 0x10000 *"),
	when("a handler in no section", record("11 00 00 00", 0x9000), "bad-address error 0: the handler at 0x9000 *"),
	when("a frame register that is never set", record("01 00 00 05"), "frame-header error 0: the header names rbp *"),
	when("SET_FPREG with no register", record("01 03 01 00 03 03 00 00"), "frame-header error 3: *it has rax"),
	when("SET_FPREG of RSP", record("01 03 01 04 03 03 00 00"), "frame-header error 3: *it has rsp"),
	when("SET_FPREG twice", record("01 06 02 05 06 03 03 03"), "frame-header error 3: *it has rbp"),
	when("SET_FPREG of RAX in version 3", record(version3(0, 3, 1, 0, "00 | 00 00"))),
	when("two warnings of one record", record("81 11 00 00"), "prolog-size warning 0: *", "reserved-field warning 0: *"),
}

func parent(begin, end uint32) builder {
	return all(record(noOps), record(chainedOps, xdata.Function{Begin: begin, End: end, UnwindInfo: synth.DataAt}))
}

var chainCases = []testCase{
	when("a record chained to itself", record(chainedOps, synth.CodeAt, synth.CodeAt+16, synth.DataAt),
		"endless-chain error 0: *32 parents"),
	when("a chained record with a handler", all(record(noOps), child(halts, "29 00 00 00")),
		"chained-handler error 16: the flags are 0x5;*"),
	when("an empty parent", parent(0x1000, 0x1000), "bad-address error 16: the parent, from 0x1000 to 0x1000,*"),
	when("a parent in data", parent(0x10000, 0x10001), "bad-address error 16: the parent, from 0x10000 to 0x10001,*"),
	when("the primary's frame repeated", all(record(rbpFrame), child(halts, "21 00 00 05"))),
	when("a frame that the primary lacks", all(record(noOps), child(halts, "21 00 00 05")),
		"chained-frame error 16: its frame is rbp at 0x0, and the primary's is none"),
	when("another frame offset", all(record(rbpFrame), child(halts, "21 00 00 15")),
		"chained-frame error 16: its frame is rbp at 0x10, and the primary's is rbp at 0x0"),
	when("saves by rsp below a frame", all(record(rbpFrame), child(halts, "21 05 02 00 05 34 01 00")),
		"undocumented-form warning 16: its saves count from rsp,*"),
	when("a chained save", all(record(alloc28), child(halts, "21 05 02 00 05 34 01 00"))),
	when("a chained push", all(record(noOps), child(halts, "21 01 01 00 01 60 00 00")),
		"chained-push warning 17: it has PUSH_NONVOL,*"),
	when("a chained push in version 3", all(record(noOps), child(halts, version3(4, 1, 1, 0, "00 | 34")))),
	when("a push chained to version 3", all(record("03 00 00 00"), child(halts, "21 01 01 00 01 60 00 00"))),
	when("the primary's frame left out", all(record(rbpFrame), child(halts, chainedOps)),
		"chained-frame error 16: its frame is none,*"),
	when("a frame that the fragment sets", all(record(noOps), child(halts, "21 03 01 05 03 03 00 00")),
		"chained-push warning 19: it has SET_FPREG,*"),
	when("a second frame that the fragment sets", all(record(rbpFrame), child(halts, "21 03 01 03 03 03 00 00")),
		"chained-frame error 16: its frame is rbx *", "chained-push warning 19: *"),
}

var operationCases = []testCase{
	when("offsets that ascend", record("01 02 02 00 01 30 02 60"),
		"code-order error 1: PUSH_NONVOL at offset 1 * at 2"),
	when("equal offsets", record("01 02 02 00 02 30 02 60")),
	when("operations past the prolog have one finding", record("01 01 02 00 03 30 02 60"),
		"prolog-size warning 2: PUSH_NONVOL is at offset 2, and the prolog ends at 1"),
	when("an operation past the code", record("01 01 01 00 20 30 00 00"), "prolog-size warning 15: *offset 32,*"),
	when("a push after 16 bytes", record("01 05 02 00 05 30 04 12"), "push-order warning 5: rbx is pushed *"),
	when("a push after 8 bytes", record("01 05 02 00 05 30 04 02")),
	when("PUSH2 after an allocation", record(version3(0, 9, 2, 0, "04 00 | e0 30 48")), "push-order warning 4: rbx *"),
	when("a consecutive pair after an allocation", record(version3(0, 9, 2, 0, "04 00 | 67 48")),
		"push-order warning 4: r12 *"),
	when("two saves before the frame", record("01 09 05 05 09 03 06 64 03 00 03 34 02 00 00 00"),
		"save-before-frame warning 3: rbx is saved at offset 3, and rbp is set at 9"),
	when("a save at the frame's offset", record("01 09 03 05 09 03 09 34 02 00 00 00")),
	when("128 bytes in two slots", record("01 04 02 00 04 01 10 00"), "long-encoding warning 4: 128 bytes * 4-byte *"),
	when("136 bytes in two slots", record("01 04 02 00 04 01 11 00")),
	when("524,280 bytes in three slots", record("01 04 03 00 04 11 f8 ff 07 00 00 00"),
		"long-encoding warning 4: 524280 bytes * 6-byte *"),
	when("524,288 bytes in three slots", record("01 04 03 00 04 11 00 00 08 00 00 00")),
	when("an odd allocation", record("01 04 03 00 04 11 04 00 08 00 00 00"),
		"misaligned-offset error 4: ALLOC_LARGE has 0x80004, * of 8"),
	when("a far save at 9", record("01 05 03 00 05 35 09 00 00 00 00 00"),
		"misaligned-offset error 5: SAVE_NONVOL_FAR has 0x9, * of 8"),
	when("a far save at 8", record("01 05 03 00 05 35 08 00 00 00 00 00")),
	when("a far XMM save at 8", record("01 05 03 00 05 69 08 00 00 00 00 00"),
		"misaligned-offset warning 5: SAVE_XMM128_FAR has 0x8, * of 16"),
	when("a far XMM save in a misaligned slot", record("01 05 04 00 05 69 08 00 00 00 01 02"),
		"misaligned-offset error 5: SAVE_XMM128_FAR has 0x8, * of 16"),
	when("a volatile frame register", record("01 03 01 02 03 03 00 00"), "undocumented-form warning 3: *rdx is volatile"),
	when("a saved RSP", record("01 05 02 00 05 44 01 00"), "undocumented-form warning 5: rsp is restored*"),
	when("CoreCLR's frame", record("01 03 03 05 03 0b 01 00 00 00 00 00"),
		"unsupported-operation error 3: SET_FPREG_LARGE *"),
	when("operation 6", record("01 01 02 00 01 66 00 00"), "unsupported-operation warning 1: * skip SAVE_XMM"),
	when("operation 7", record("01 01 03 00 01 67 00 00 00 00 00 00"), "unsupported-operation warning 1: * SAVE_XMM_FAR"),
	when("the spare code", record("02 01 03 00 01 07 00 00 00 00 00 00"),
		"unsupported-operation warning 1: * SPARE_CODE"),
	when("an info field of 2", record("01 04 03 00 04 21 00 00 08 00 00 00"), "reserved-field warning 4: * is 2;*"),
	when("MSVC's info field in SET_FPREG", record("01 03 01 05 03 53 00 00")),
}

// descriptors builds a record of version 3 whose prolog pushes RBX. A descriptor is its flags with 8 times the
// number of operations, its distance, and then, unless it inherits: its place in the pool, its size - 1, and offsets.
func descriptors(count int, text string) builder {
	return record(version3(0, 1, 1, count, "00"+text+"1c 1c"))
}

var epilogFormCases = []testCase{
	when("one epilog code", record("02 01 02 00 02 16 01 30"), "malformed-epilog error 0: there are 1 epilog codes;*"),
	when("reserved epilog flags", record("02 01 03 00 02 36 00 06 01 30 00 00"), "reserved-field warning 0: *flags 0x2"),
	when("spare epilog codes", record("02 01 05 00 02 16 00 06 00 06 00 06 01 30 00 00")),
	when("an epilog just after the prolog", record("02 01 03 00 02 06 0f 06 01 30 00 00")),
	when("an epilog in the prolog", record("02 02 03 00 02 06 0f 06 01 30 00 00"),
		"malformed-epilog error 0: epilog 0, of 2 bytes at offset 1,*"),
	when("an epilog before the code", record("02 01 03 00 02 06 14 06 01 30 00 00"),
		"malformed-epilog error 0: epilog 0, of 2 bytes at offset -4,*"),
	when("an epilog past the end", record("02 01 03 00 03 06 02 06 01 30 00 00"),
		"malformed-epilog error 0: epilog 0, of 3 bytes at offset 14,*"),
	when("an epilog of no bytes", record("02 01 03 00 00 06 02 06 01 30 00 00"),
		"malformed-epilog error 0: epilog 0, of 0 bytes at offset 14,*"),

	when("epilogs that ascend", descriptors(2, "08 0400 0000 01 00 | 00 0400")),
	when("epilogs that descend from the end", descriptors(2, "08 feff 0000 01 00 | 00 fcff")),
	when("epilogs that descend from the start", descriptors(2, "08 0800 0000 01 00 | 00 fcff"),
		"malformed-epilog error 0: epilog 1 is out of order*"),
	when("epilogs that ascend to the end", descriptors(2, "08 f8ff 0000 01 00 | 00 0400"),
		"malformed-epilog error 0: epilog 1 is out of order*"),
	when("one epilog twice", descriptors(2, "08 0400 0000 01 00 | 00 0000"),
		"malformed-epilog error 0: epilog 1 is out of order*"),
	when("an heir with other flags", descriptors(2, "08 0400 0000 01 00 | 02 0400"),
		"malformed-epilog warning 0: epilog 1 inherits *"),
	when("other flags with its own operations", descriptors(2, "08 0400 0000 01 00 | 0a 0400 0000 0100 0000")),
	when("a descriptor's reserved flag", descriptors(1, "0c 0400 0000 01 00"), "reserved-field warning 0: epilog 0 *"),
	when("a return to no parent", descriptors(1, "09 0400 0000 01 00"), "malformed-epilog error 0: epilog 0 returns *"),
	when("a return to the parent",
		all(record(noOps), child(halts, version3(4, 1, 1, 1, "00 | 09 0400 0000 01 00 | 1c")))),
	when("pops in order", descriptors(1, "10 0400 0000 02 00 01")),
	when("pops out of order", descriptors(1, "10 0400 0000 02 01 00"), "malformed-epilog error 0: the operations of *"),
	when("a pop after the end", descriptors(1, "10 0400 0000 02 00 03"), "malformed-epilog error 0: the operations of *"),
	when("a long form in an epilog", record(version3(0, 4, 1, 1, "00 | 08 0800 0100 04 00 | 48 02 0500")),
		"long-encoding warning 0: 40 bytes * 3-byte *"),
	when("a pair as pushed", record(version3(0, 6, 1, 1, "00 | 08 0800 0000 06 00 | e0 30"))),
	when("a pair as popped", record(version3(0, 6, 1, 1, "00 | 08 0800 0200 06 00 | e0 30 a0 19")),
		"malformed-epilog warning 0: epilog 0 has the pair rsi, rbx *"),
	when("another pair with one register in common",
		record(version3(0, 6, 1, 1, "00 | 08 0800 0200 06 00 | e0 30 e0 19"))),
}
