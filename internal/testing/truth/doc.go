// Package truth holds the tests that compare walks with stacks recorded on a real processor.
//
// testdata/record.sh single-steps frames.exe and notes the registers at each call, without reading any unwind data.
// Each instruction that ran is a sample: a thread of frames.dmp.gz, whose callers are in frames.truth.json.gz.
package truth
