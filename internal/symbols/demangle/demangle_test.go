package demangle

import (
	"strings"
	"testing"
)

func TestName(t *testing.T) {
	deep := "?f@?$a@" + strings.Repeat("V?$a@", 1000)
	for mangled, want := range map[string]string{
		"main":                                   "main",
		"_ZN4shop5totalEPii":                     "shop::total(int*, int)",
		"_ZN4core3fmt5write17h0123456789abcdefE": "core::fmt::write",
		"_RNvCs1234_5hello4main":                 "hello::main",
		"?run@Loop@app@@QEAAXXZ":                 "app::Loop::run",
		"??0Loop@app@@QEAA@XZ":                   "app::Loop::Loop",
		"??_GLoop@@UEAAPEAXI@Z":                  "Loop::`scalar deleting destructor'",
		"??HBig@@QEBA?AV0@AEBV0@@Z":              "Big::operator+",
		"?f@?A0x1234@@YAXXZ":                     "`anonymous namespace'::f",
		"??$get@$0BA@P6AHH_N@Z@@YAXXZ":           "get<16,int (*)(int,bool)>",
		"??R<lambda_1>@?0??main@@YAHXZ@QEBA@XZ":  "`main'::`1'::<lambda_1>::operator()",
		"??1?$vector@HV?$allocator@H@std@@@std@@QEAA@XZ": "std::vector<int,std::allocator<int> >::" +
			"~vector<int,std::allocator<int> >",
		"?cut@": "?cut@",
		deep:    deep,
	} {
		if got := Name(mangled); got != want {
			t.Errorf("%.50s: %.80s, want %.80s", mangled, got, want)
		}
	}
}

func TestType(t *testing.T) {
	for mangled, want := range map[string]string{
		".H": "int", ".PEBD": "char const *",
		".?AVbad_alloc@std@@": "std::bad_alloc", "St9bad_alloc": "std::bad_alloc", "i": "int",
	} {
		if got := Type(mangled); got != want {
			t.Errorf("%s: %s, want %s", mangled, got, want)
		}
	}
}

func FuzzName(f *testing.F) {
	for _, seed := range []string{"??$f@V?$a@H@b@@@?A0x12@@YAXXZ", ".?AVbad_alloc@std@@", "_ZN1a1fEPi", "_RNvC1a1f"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, mangled string) {
		if longest := max(len(Name(mangled)), len(Type(mangled))); longest > len(mangled)+64<<10 {
			t.Errorf("%q becomes %d bytes", mangled, longest)
		}
	})
}
