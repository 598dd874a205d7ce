package crash

import "github.com/unwind64/unwind64/internal/base/text"

func (e encoder) diagnosis(c *Crash) {
	e.OptionalString("message", c.Message)
	if c.Diagnosis != nil {
		e.Object("diagnosis", func() {
			e.String("kind", string(c.Diagnosis.Kind))
			e.String("text", c.Diagnosis.Text)
		})
	}
}

// fault writes adjusted_address and memory_accesses.
func (e encoder) fault() {
	f := &fault{}
	if c := e.r.Crash; c != nil && c.fault != nil {
		f = c.fault
	}
	switch {
	case f.throughNull != nil:
		e.Object("adjusted_address", func() {
			e.String("kind", "null-pointer")
			e.Words("offset", f.throughNull.address)
		})
	case f.nonCanonical != nil:
		e.Object("adjusted_address", func() {
			e.String("kind", "non-canonical")
			e.Words("address", f.nonCanonical.address)
		})
	default:
		e.Null("adjusted_address")
	}
	if f.accesses == nil {
		e.Null("memory_accesses")
		return
	}
	text.Objects(e.JSON, "memory_accesses", f.accesses, func(a *memoryAccess) {
		e.Words("address", a.address)
		e.intOrNull("size", int64(a.size), a.size != 0)
		e.OptionalString("access_type", string(a.how))
	})
}
