package store

import (
	"context"
	"errors"
	"io"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"
)

// ErrForbidden is the cause of a miss where a server answered 403.
var ErrForbidden = errors.New("HTTP 403 Forbidden, which a bucket answers for a file that it lacks")

// A spelling is one address under which a server may have a file.
type spelling struct {
	url       *url.URL
	isCabinet bool
}

// spellings returns the addresses that servers on case-sensitive disks use, the likeliest first.
func (s *server) spellings(key Key) []spelling {
	folder, file := strings.ToLower(key.Folder), strings.ToLower(key.File)
	paths := [][3]string{{key.Folder, key.ID, key.File}}
	if key.OtherID != "" {
		paths = append(paths, [3]string{key.Folder, key.OtherID, key.File})
	}
	for _, id := range []string{key.ID, key.OtherID, strings.ToLower(key.ID)} {
		if id != "" {
			paths = append(paths, [3]string{folder, id, file})
		}
	}
	var all []spelling
	for i, path := range paths {
		if slices.Contains(paths[:i], path) {
			continue
		}
		all = append(all, spelling{url: s.address(path[:]...)})
		if !strings.HasSuffix(file, ".sym") {
			all = append(all, spelling{s.address(path[0], path[1], packed(path[2])), true})
		}
	}
	return all
}

// download asks a server for a file, unless it is known not to have it.
func (s *Store) download(ctx context.Context, from *server, key Key, result *Result) bool {
	place := redact(from.address(key.Folder, key.ID, key.File))
	if s.missedLately(from, key) {
		result.miss(place, ErrMissedLately)
		return false
	}
	select {
	case s.client.slots <- struct{}{}:
		defer func() { <-s.client.slots }()
	case <-ctx.Done():
		result.miss(place, errDeadline)
		return false
	}
	if s.client.waiting != nil {
		defer time.AfterFunc(s.client.patience, func() { s.client.waiting(origin(from.base)) }).Stop()
	}
	return s.trySpellings(ctx, from, key, result)
}

func (s *Store) trySpellings(ctx context.Context, from *server, key Key, result *Result) bool {
	forbidden := false
	for _, asked := range from.spellings(key) {
		place := redact(asked.url)
		path, err := s.fetch(ctx, from, asked, key)
		switch {
		case err == nil:
			result.Path, result.URL = path, place
			noteOrigin(from.cache, key, place)
			return true
		case errors.Is(err, ErrAbsent):
			result.miss(place, err)
		case errors.Is(err, ErrForbidden):
			if !forbidden {
				result.miss(place, err)
			}
			forbidden = true
		case ctx.Err() != nil:
			result.miss(place, errDeadline)
			return false
		default:
			result.miss(place, from.explain(err))
			return false
		}
	}
	if !forbidden { // a 403 may also be about the token, or the rate of requests
		s.noteMiss(from, key)
	}
	return false
}

// explain turns the error of a download into the cause of a miss.
func (s *server) explain(err error) error {
	if outage, ok := errors.AsType[Outage](err); ok { // the cache's
		return outage
	}
	if mismatch, ok := errors.AsType[Mismatch](err); ok {
		return Mismatch{s.conceal(mismatch.error)}
	}
	if !mayPass(err) {
		return s.conceal(err)
	}
	until, _ := s.down()
	return Outage{error: s.conceal(err), source: "the server " + origin(s.base), Until: until}
}

func (s *Store) fetch(ctx context.Context, from *server, asked spelling, key Key) (path string, err error) {
	if _, cause := from.down(); cause != nil {
		return "", skippedError{cause}
	}
	defer func() {
		if ctx.Err() == nil {
			from.note(err)
		}
	}()
	response, err := s.client.get(ctx, from, asked.url)
	if err != nil {
		return "", err
	}
	defer response.Body.Close() //nolint:errcheck // only read from
	receive := func(w io.Writer) error { return s.client.receive(w, response, key.File) }
	if !asked.isCabinet {
		return install(from.cache, key, receive)
	}
	cabinet, err := writeTemp(from.cache, receive)
	if err != nil {
		return "", err
	}
	defer os.Remove(cabinet) //nolint:errcheck // a leftover harms nothing
	return installPacked(from.cache, key, cabinet)
}
