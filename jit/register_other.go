//go:build !windows || !amd64

package jit

import (
	"errors"

	"github.com/unwind64/unwind64/xdata"
)

type registration struct{ count int }

func register([]byte, []xdata.Function) (registration, error) {
	return registration{}, errors.ErrUnsupported
}

func (*registration) grow([]xdata.Function) bool { return false }

func (*registration) remove() error { return nil }
