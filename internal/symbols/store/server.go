package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	maxDownloads  = 8
	maxAttempts   = 3
	firstPause    = 250 * time.Millisecond
	longestPause  = 10 * time.Second
	answerTimeout = 60 * time.Second // to connect and get the headers, unless the whole timeout is shorter
	maxFailures   = 3                // files in a row that only got errors, after which a server counts as down
	downTime      = 10 * time.Minute
)

type server struct {
	base  *url.URL
	cache string

	mu        sync.Mutex
	failures  int
	downSince time.Time
	downCause error
}

type client struct {
	http     http.Client
	progress func(name string, size int64) io.WriteCloser
	slots    chan struct{}
	maxSize  int64
}

func newClient(config Config) *client {
	transport := &http.Transport{
		Proxy:                 http.ProxyFromEnvironment,
		DialContext:           (&net.Dialer{Timeout: answerTimeout}).DialContext,
		ForceAttemptHTTP2:     true,
		MaxIdleConnsPerHost:   maxDownloads,
		IdleConnTimeout:       answerTimeout,
		TLSHandshakeTimeout:   answerTimeout,
		ResponseHeaderTimeout: answerTimeout,
	}
	timeout := cmp.Or(config.Timeout, defaultTimeout)
	return &client{
		http:     http.Client{Transport: transport, CheckRedirect: checkRedirect, Timeout: timeout},
		progress: config.Progress,
		slots:    make(chan struct{}, maxDownloads),
		maxSize:  maxFileSize,
	}
}

func checkRedirect(next *http.Request, earlier []*http.Request) error {
	const maxRedirects = 10
	if len(earlier) >= maxRedirects {
		return fmt.Errorf("stopped after %d redirects", maxRedirects)
	}
	next.Header.Del("Referer") // it would hand a token in the query to another host
	return nil
}

// address returns the URL of a file. The elements are escaped when it is written out.
func (s *server) address(elements ...string) *url.URL {
	u := *s.base
	u.Path, u.RawPath = strings.TrimSuffix(u.Path, "/")+"/"+strings.Join(elements, "/"), ""
	return &u
}

// redact leaves out the parts of a URL that may hold a secret.
func redact(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}

// down returns why the server is not worth asking, or nil.
func (s *server) down() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.downCause != nil && time.Since(s.downSince) < downTime {
		return fmt.Errorf("not asked, since the server is down: %w", s.downCause)
	}
	return nil
}

// note records how a request ended.
func (s *server) note(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, unreachable := errors.AsType[unreachableError](err)
	if status, _ := errors.AsType[statusError](err); status.temporary() {
		s.failures++
	} else if !unreachable {
		s.failures = 0
	}
	if unreachable || s.failures >= maxFailures {
		s.downSince, s.downCause, s.failures = time.Now(), err, 0
	}
}

type unreachableError struct{ error }

type statusError struct {
	code       int
	retryAfter time.Duration
}

func (e statusError) Error() string {
	return fmt.Sprintf("HTTP %d %s", e.code, http.StatusText(e.code))
}

func (e statusError) temporary() bool { return e.code == http.StatusTooManyRequests || e.code >= 500 }

// download tries the spellings that servers on case-sensitive disks use, and cabinets.
func (s *Store) download(ctx context.Context, from *server, key Key, result *Result) bool {
	select {
	case s.client.slots <- struct{}{}:
		defer func() { <-s.client.slots }()
	case <-ctx.Done():
		return false
	}
	folder, file := strings.ToLower(key.Folder), strings.ToLower(key.File)
	spellings := [][3]string{
		{key.Folder, key.ID, key.File},
		{folder, key.ID, file},
		{folder, strings.ToLower(key.ID), file},
	}
	for _, spelling := range slices.Compact(spellings) {
		names := []string{spelling[2], packed(spelling[2])}
		if strings.HasSuffix(file, ".sym") {
			names = names[:1]
		}
		for i, name := range names {
			u := from.address(spelling[0], spelling[1], name)
			path, err := s.fetch(ctx, from, u, key, i > 0)
			if err == nil {
				result.Path, result.URL = path, redact(u)
				noteOrigin(from.cache, key, result.URL)
				return true
			}
			result.miss(redact(u), err)
			// Cloud buckets answer 403 for what they do not have.
			status, _ := errors.AsType[statusError](err)
			if !errors.Is(err, ErrAbsent) && status.code != http.StatusForbidden {
				return false
			}
		}
	}
	return false
}

func (s *Store) fetch(ctx context.Context, from *server, u *url.URL, key Key, isCabinet bool) (path string, err error) {
	if err := from.down(); err != nil {
		return "", err
	}
	defer func() {
		if ctx.Err() == nil {
			from.note(err)
		}
	}()
	response, err := s.client.get(ctx, u)
	if err != nil {
		return "", err
	}
	defer response.Body.Close() //nolint:errcheck // only read from
	receive := func(w io.Writer) error { return s.client.receive(w, response, key.File) }
	if !isCabinet {
		return install(from.cache, key, receive)
	}
	cabinet, err := writeTemp(from.cache, receive)
	if err != nil {
		return "", err
	}
	defer os.Remove(cabinet) //nolint:errcheck // a leftover harms nothing
	return installPacked(from.cache, key, cabinet)
}

func (c *client) get(ctx context.Context, u *url.URL) (*http.Response, error) {
	for attempt := 1; ; attempt++ {
		response, err := c.getOnce(ctx, u)
		status, _ := errors.AsType[statusError](err)
		if !status.temporary() || attempt == maxAttempts {
			return response, err
		}
		select {
		case <-time.After(min(max(status.retryAfter, firstPause<<(attempt-1)), longestPause, c.http.Timeout)):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (c *client) getOnce(ctx context.Context, u *url.URL) (*http.Response, error) {
	request := (&http.Request{Method: http.MethodGet, URL: u, Header: http.Header{}}).WithContext(ctx)
	request.Header.Set("User-Agent", "Microsoft-Symbol-Server/10.0.0.0 unwind64") // some servers ask for the first part
	response, err := c.http.Do(request)
	if err != nil {
		cause := errors.Unwrap(err) // err itself repeats the URL
		network, ok := errors.AsType[*net.OpError](err)
		dialFailed := ok && network.Op == "dial"
		if dialFailed || os.IsTimeout(err) {
			return nil, unreachableError{cause}
		}
		return nil, cause
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	_, _ = io.CopyN(io.Discard, response.Body, 4096) // so that the connection can serve again
	_ = response.Body.Close()
	if response.StatusCode == http.StatusNotFound {
		return nil, ErrAbsent
	}
	seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
	return nil, statusError{response.StatusCode, time.Duration(seconds) * time.Second}
}

func (c *client) receive(w io.Writer, response *http.Response, name string) error {
	tooLarge := fmt.Errorf("it is over the limit of %d bytes", c.maxSize)
	if response.ContentLength > c.maxSize {
		return tooLarge
	}
	if c.progress != nil {
		bar := c.progress(name, response.ContentLength)
		defer bar.Close() //nolint:errcheck // only a display
		w = io.MultiWriter(w, bar)
	}
	n, err := io.Copy(w, io.LimitReader(response.Body, c.maxSize+1))
	switch {
	case os.IsTimeout(err):
		return unreachableError{err}
	case n > c.maxSize:
		return tooLarge
	}
	return err
}
