package cli

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/unwind64/unwind64/internal/audit"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/pecoff"
)

// openCode opens an image, an object, or a library's member that is named as check prints it: lib.a(member.o).
func (c *console) openCode(ctx context.Context, symbolStore *store.Store, path string) (*inspect.File, error) {
	library, name, isMember := splitMember(path)
	if !isMember {
		opened, err := inspect.Open(ctx, symbolStore, path)
		if err != nil && isRegular(path) && audit.IsLibrary(file.UnpackedStart(path)) {
			err = fmt.Errorf("%w; name one of its members, as in '%s(member.o)'", err, path)
		}
		if err == nil && opened.Shortfall() != nil {
			c.warnf("%v", opened.Shortfall())
		}
		return opened, err
	}
	data, err := c.readMember(library, name)
	if err != nil {
		return nil, err
	}
	object, err := pecoff.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	opened := inspect.With(ctx, symbolStore, path, object)
	opened.Names.AddObjectLines()
	return opened, nil
}

// splitMember tries each bracket, since both names may have some. A file with the whole name comes first.
func splitMember(path string) (library, member string, ok bool) {
	inner, closed := strings.CutSuffix(path, ")")
	if !closed || isRegular(path) {
		return "", "", false
	}
	for i, r := range inner {
		if r == '(' && isRegular(inner[:i]) {
			return inner[:i], inner[i+1:], true
		}
	}
	return "", "", false
}

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// readMember returns the first member with a name. Failing that, the name may lack the folders that lib.exe stores.
func (c *console) readMember(library, name string) ([]byte, error) {
	mapped, err := file.OpenUnpacked(library)
	if err != nil {
		return nil, err
	}
	defer mapped.Close() //nolint:errcheck // only read from
	var data []byte
	err = file.Guard(func() error {
		var exact, inFolder []audit.Member
		var damage error
		for member, err := range audit.Members(mapped.Data) {
			switch {
			case err != nil:
				damage = err
			case member.Name == name:
				exact = append(exact, member)
			case member.Name[strings.LastIndexAny(member.Name, `/\`)+1:] == name:
				inFolder = append(inFolder, member)
			}
		}
		found := exact
		if len(found) == 0 {
			found = inFolder
		}
		switch {
		case len(found) == 0 && damage != nil:
			return damage
		case len(found) == 0:
			return fmt.Errorf("no member is named %q", name)
		case damage != nil:
			c.warnf("%s: %v", library, damage)
		}
		if len(found) > 1 {
			c.warnf("%s: %d members are named %q; this is the first", library, len(found), name)
		}
		data, err = copyMember(library, found[0])
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", library, err)
	}
	return data, nil
}

// copyMember returns bytes that outlast the mapping of their library.
func copyMember(library string, member audit.Member) ([]byte, error) {
	if !member.External {
		return bytes.Clone(member.Data), nil
	}
	mapped, err := member.Open(library)
	if err != nil {
		return nil, fmt.Errorf("its member %q: %w", member.Name, err)
	}
	defer mapped.Close() //nolint:errcheck // only read from
	return bytes.Clone(mapped.Data), nil
}
