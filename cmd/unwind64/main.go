// Command unwind64 walks Windows x64 crash dumps, and reads, checks and writes unwind data.
package main

import (
	"os"

	"github.com/unwind64/unwind64/internal/cli"
)

func main() {
	os.Exit(cli.Main())
}
