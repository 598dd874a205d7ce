module github.com/unwind64/unwind64/measure

go 1.26.0
