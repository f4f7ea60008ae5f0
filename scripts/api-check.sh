#!/bin/sh
# Usage: api-check.sh APIDIFF COMMIT...
# Fails if an exported Go name of a release is gone, or has changed in a way that breaks its users.
set -eu
apidiff=$PWD/$1
shift
status=0
for release; do
	tree=build/api/$release
	if [ ! -d "$tree" ]; then
		if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
			echo "The API check needs the release $release, which this checkout lacks: run git fetch --unshallow" >&2
			exit 1
		fi
		mkdir -p "$tree.new"
		git archive "$release" | tar -x -C "$tree.new"
		mv "$tree.new" "$tree"
	fi
	for dir in "$tree"/protocols/*/ "$tree"/client/ "$tree"/client/*/; do
		if [ ! -d "$dir" ] || [ "$(basename "$dir")" = internal ]; then continue; fi
		package=ifdmct/${dir#"$tree"/}
		package=${package%/}
		saved=$PWD/$tree/$(basename "$package").api
		(cd "$tree" && GOWORK=off "$apidiff" -w "$saved" "$package")
		breaks=$("$apidiff" -incompatible "$saved" "$package")
		if [ -n "$breaks" ]; then
			printf '%s breaks programs written against %s:\n%s\n' "$package" "$release" "$breaks" >&2
			status=1
		fi
	done
done
exit $status
