//go:build !windows || !amd64

package main

func Example() {
	main()
	// Output:
	// record: 01 05 02 00 05 32 01 30
	// 1 verified, 0 findings
	// registering it needs x64 Windows
}
