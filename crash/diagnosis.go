package crash

// A Diagnosis says why a process crashed.
type Diagnosis struct {
	Kind DiagnosisKind
	Text string // one or two sentences for a person, whose wording may change
}

// A DiagnosisKind is a class of causes.
type DiagnosisKind string

// The kinds of diagnosis.
const (
	NullPointer       DiagnosisKind = "null_pointer"
	BadCall           DiagnosisKind = "bad_call"
	StackOverflow     DiagnosisKind = "stack_overflow"
	OverwrittenReturn DiagnosisKind = "overwritten_return_address"
	FillPattern       DiagnosisKind = "fill_pattern"
	UnloadedModule    DiagnosisKind = "unloaded_module"
	CPPException      DiagnosisKind = "cpp_exception"
	FailedAssertion   DiagnosisKind = "assertion"
)
