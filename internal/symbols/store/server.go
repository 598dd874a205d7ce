package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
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
	refusedTime   = 10 * time.Second // in place of downTime, where finding out again costs no wait
	patience      = 3 * time.Second  // with one file, after which the user is told of the wait
)

type server struct {
	base   *url.URL
	header http.Header
	cache  string

	mu        sync.Mutex
	failures  int
	downUntil time.Time
	downCause error
}

type client struct {
	http     http.Client
	progress func(name string, size int64) io.WriteCloser
	waiting  func(server string)
	patience time.Duration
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
		http:     http.Client{Transport: transport, Timeout: timeout},
		progress: config.Progress,
		waiting:  config.Waiting,
		patience: patience,
		slots:    make(chan struct{}, maxDownloads),
		maxSize:  maxFileSize,
	}
}

// address returns the URL of a file.
func (s *server) address(elements ...string) *url.URL {
	u := *s.base
	tail := &url.URL{Path: "/" + strings.Join(elements, "/")}
	escaped := strings.ReplaceAll(tail.EscapedPath(), "+", "%2B") // S3 reads a plus as a space
	u.RawPath = strings.TrimSuffix(u.EscapedPath(), "/") + escaped
	u.Path = strings.TrimSuffix(u.Path, "/") + tail.Path
	return &u
}

// down returns until when the server is not worth asking, and why. The cause is nil if it is up.
func (s *server) down() (until time.Time, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Now().Before(s.downUntil) {
		return s.downUntil, s.downCause
	}
	return time.Time{}, nil
}

// note records how a request ended.
func (s *server) note(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	cause, unreachable := errors.AsType[unreachableError](err)
	if status, _ := errors.AsType[statusError](err); status.temporary() {
		s.failures++
	} else if !unreachable {
		s.failures = 0
	}
	pause := downTime
	if unreachable && !os.IsTimeout(cause.error) {
		pause = refusedTime
	}
	if unreachable || s.failures >= maxFailures {
		s.downUntil, s.downCause, s.failures = time.Now().Add(pause), err, 0
	}
}

// An unreachableError is a failure to connect, or a timeout.
type unreachableError struct{ error }

func (e unreachableError) Error() string { return describeFailure(e.error) }
func (e unreachableError) Unwrap() error { return e.error }

// A transferError is any other failure of a connection or of HTTP.
type transferError struct{ error }

func (e transferError) Error() string { return describeFailure(e.error) }
func (e transferError) Unwrap() error { return e.error }

// describeFailure puts plain words for those of net/http, such as "EOF" and "context deadline exceeded".
func describeFailure(err error) string {
	switch {
	case os.IsTimeout(err):
		return "timed out"
	case errors.Is(err, io.ErrUnexpectedEOF):
		return "its answer was cut short"
	case errors.Is(err, io.EOF):
		return "it closed the connection without an answer"
	}
	return err.Error()
}

// A skippedError stands for a request that was not made.
type skippedError struct{ cause error }

func (e skippedError) Error() string {
	return "not asked, since the server is down: " + e.cause.Error()
}

type statusError struct {
	code       int
	retryAfter time.Duration
}

func (e statusError) Error() string {
	return fmt.Sprintf("HTTP %d %s", e.code, http.StatusText(e.code))
}

func (e statusError) temporary() bool { return e.code == http.StatusTooManyRequests || e.code >= 500 }

// mayPass reports whether an error is about the server or the way to it, and not about one file.
func mayPass(err error) bool {
	if status, ok := errors.AsType[statusError](err); ok {
		passing := []int{http.StatusUnauthorized, http.StatusProxyAuthRequired, http.StatusRequestTimeout}
		return status.temporary() || slices.Contains(passing, status.code)
	}
	return errors.As(err, &unreachableError{}) || errors.As(err, &transferError{}) || errors.As(err, &skippedError{})
}

func (c *client) get(ctx context.Context, from *server, u *url.URL) (*http.Response, error) {
	for attempt := 1; ; attempt++ {
		response, err := c.getOnce(ctx, from, u)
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

func (c *client) getOnce(ctx context.Context, from *server, u *url.URL) (*http.Response, error) {
	request := (&http.Request{Method: http.MethodGet, URL: u, Header: http.Header{}}).WithContext(ctx)
	request.Header.Set("User-Agent", "Microsoft-Symbol-Server/10.0.0.0 unwind64") // some servers ask for the first part
	maps.Copy(request.Header, from.header)
	forServer := c.http
	forServer.CheckRedirect = from.checkRedirect
	response, err := forServer.Do(request)
	if err != nil {
		cause := errors.Unwrap(err) // err itself repeats the URL
		network, ok := errors.AsType[*net.OpError](err)
		dialFailed := ok && network.Op == "dial"
		if dialFailed || os.IsTimeout(err) {
			return nil, unreachableError{cause}
		}
		return nil, transferError{cause}
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	_, _ = io.CopyN(io.Discard, response.Body, 4096) // so that the connection can serve again
	_ = response.Body.Close()
	switch response.StatusCode {
	case http.StatusNotFound, http.StatusGone:
		return nil, ErrAbsent
	case http.StatusForbidden:
		return nil, ErrForbidden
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
	case err != nil:
		return transferError{err}
	}
	return nil
}
