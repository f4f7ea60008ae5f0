#!/bin/sh
# Points a go.work at the distribution's copy of gousb, if it is installed, and
# otherwise downloads the module. A go.work that someone else wrote is kept.
set -eu
copy=/usr/share/gocode/src/github.com/google/gousb

if [ -e go.work ]; then
	exit 0
elif [ -f "$copy/go.mod" ]; then
	printf 'go %s\n\nuse .\n\nreplace github.com/google/gousb => %s\n' "$(sed -n 's/^go //p' go.mod)" "$copy" >go.work
else
	go mod download github.com/google/gousb
fi
