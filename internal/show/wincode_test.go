package show

import "testing"

func TestException(t *testing.T) {
	for want, c := range map[string]struct {
		code       uint32
		parameters []uint64
	}{
		"EXCEPTION_ACCESS_VIOLATION_EXEC":                             {AccessViolation, []uint64{8, 1}},
		"EXCEPTION_IN_PAGE_ERROR_READ / STATUS_DISK_FULL":             {InPageError, []uint64{0, 1, 0xc000007f}},
		"EXCEPTION_STACK_BUFFER_OVERRUN / FAST_FAIL_FATAL_APP_EXIT":   {FastFail, []uint64{7}},
		"EXCEPTION_STACK_BUFFER_OVERRUN / FAST_FAIL_INVALID_FLS_DATA": {FastFail, []uint64{70}},
		"STATUS_HEAP_CORRUPTION":                                      {0xc0000374, nil},
		"ERROR_SUCCESS":                                               {0, nil},
		"FACILITY_VISUALCPP / ERROR_MOD_NOT_FOUND":                    {0xc06d007e, nil},
		"unknown 0xffffffff":                                          {0xffffffff, nil},
	} {
		if got, address := ExceptionName(c.code, 1, c.parameters); got != want || address != 1 {
			t.Errorf("got %s at %d, want %s", got, address, want)
		}
	}
}
