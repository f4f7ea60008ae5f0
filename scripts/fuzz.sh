#!/bin/sh
# Usage: fuzz.sh DURATION
# Runs each fuzz target in turn. Go saves a failing input under testdata/, and from then on runs it as an ordinary test.
set -eu
status=0
for file in $(git grep -l '^func Fuzz' -- '*_test.go'); do
	targets=$(sed -n 's/^func \(Fuzz[A-Za-z]*\)(.*/\1/p' "$file")
	for target in $targets; do
		echo "== $file $target"
		go test -run '^$' -fuzz "^$target\$" -fuzztime "$1" -fuzzminimizetime 2s "./$(dirname "$file")" || status=1
	done
done
exit $status
