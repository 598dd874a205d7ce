// Package compare holds the tests that compare unwind64 with outside tools: LLVM 22, Wine, Chromium and cabextract.
//
// A test is skipped, and says so, where its tool is absent, unless
// UNWIND64_REQUIRE_TOOLS is set. With CORPUS set to the folder of the reference
// corpus, the tests also run on its images.
package compare
