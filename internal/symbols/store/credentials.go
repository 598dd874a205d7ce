package store

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"
)

// This file takes a server's credentials to that server, and nowhere else.

// addHeader gives a header to the servers at an address. No error repeats any of the header.
func (s *Store) addHeader(address string, header http.Header) error {
	u, err := parseServer(address)
	if err != nil {
		return fmt.Errorf("a header has no server: %w", err)
	}
	for name, values := range header {
		if !isHeaderName(name) || strings.ContainsFunc(strings.Join(values, ""), unicode.IsControl) {
			return fmt.Errorf("a header for %s has a character that HTTP does not allow there", origin(u))
		}
	}
	used := false
	for _, to := range s.servers {
		if origin(to.base) != origin(u) || strings.Trim(to.base.Path, "/") != strings.Trim(u.Path, "/") {
			continue
		}
		used = true
		for name, values := range header {
			for _, value := range values {
				to.header.Add(name, value)
			}
		}
	}
	if !used {
		return fmt.Errorf("there is a header for an address at %s that is not one of the symbol servers", origin(u))
	}
	return nil
}

func isHeaderName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789!#$%&'*+-.^_`|~"
	return name != "" && strings.Trim(name, allowed) == ""
}

// parseServer reads a server's address. That may hold a password, so no error repeats it.
func parseServer(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || !slices.Contains([]string{"http", "https"}, u.Scheme) {
		return nil, errors.New("a symbol server's address is not a valid http or https URL")
	}
	return u, nil
}

// origin returns the scheme, host and port.
func origin(u *url.URL) string { return u.Scheme + "://" + strings.ToLower(u.Host) }

// redact leaves out the parts of a URL that may hold a secret.
func redact(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path, RawPath: u.RawPath}).String()
}

// checkRedirect drops the server's header for good once a redirect leaves its origin.
// By itself, net/http forwards most headers to any host, and Authorization to subdomains.
func (s *server) checkRedirect(next *http.Request, earlier []*http.Request) error {
	const maxRedirects = 10
	if len(earlier) >= maxRedirects {
		return fmt.Errorf("stopped after %d redirects", maxRedirects)
	}
	next.Header.Del("Referer") // it would hand a token in the query to another host
	isElsewhere := func(r *http.Request) bool { return origin(r.URL) != origin(s.base) }
	if isElsewhere(next) || slices.ContainsFunc(earlier, isElsewhere) {
		for name := range s.header {
			next.Header.Del(name)
		}
	}
	return nil
}

// conceal takes the credentials out of an error, which may quote an answer that repeats them.
func (s *server) conceal(err error) error {
	const shortestSecret = 4 // anything shorter would also match ordinary words
	password, _ := s.base.User.Password()
	secrets := []string{password, s.base.RawQuery}
	for _, values := range s.header {
		secrets = append(secrets, strings.Fields(strings.Join(values, " "))...)
	}
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) }) // one may hold another
	message := err.Error()
	for _, secret := range secrets {
		if len(secret) >= shortestSecret {
			message = strings.ReplaceAll(message, secret, "[hidden]")
		}
	}
	if message == err.Error() {
		return err
	}
	return errors.New(message)
}
