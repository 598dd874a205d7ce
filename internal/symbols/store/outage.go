package store

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"time"
)

// OutagePrefix starts each warning about an outage.
const OutagePrefix = "another run may do better: "

// An Outage is the cause of a miss that says nothing of the file: a server or a cache failed, or time ran out.
type Outage struct {
	error
	// Until is when another search can first have another outcome. It is zero if the next one can.
	Until  time.Time
	source string
}

// Unwrap returns what went wrong.
func (o Outage) Unwrap() error { return o.error }

// Warning describes the outage in words that are the same for every file that it kept away.
func (o Outage) Warning() string {
	cause := o.error
	if skipped, ok := errors.AsType[skippedError](cause); ok {
		cause = skipped.cause
	}
	if network, ok := errors.AsType[*net.OpError](cause); ok {
		cause = transferError{network.Err} // without the ports, which differ each time
	}
	return OutagePrefix + o.source + ": " + cause.Error()
}

var errDeadline = Outage{source: "the search for files", error: errors.New("stopped to meet the deadline")}

func cacheOutage(cache string, err error) error {
	if withPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = withPath.Err // without the temporary name, which differs each time
	}
	return Outage{source: "the cache " + cache, error: fmt.Errorf("cannot be written: %w", err)}
}

// Outages returns what may have kept the search from a file.
func (r *Result) Outages() []Outage {
	var outages []Outage
	for _, miss := range r.Misses {
		if outage, ok := errors.AsType[Outage](miss.Cause); ok {
			outages = append(outages, outage)
		}
	}
	return outages
}

// Settle makes plain misses of the outages if the file was found after all, since they then cost nothing.
func (r *Result) Settle() {
	if r.Path == "" {
		return
	}
	for i, miss := range r.Misses {
		if outage, ok := errors.AsType[Outage](miss.Cause); ok {
			r.Misses[i].Cause = outage.error
		}
	}
}
