#!/bin/sh
# Points a go.work at the distribution's copy of gousb, if it is installed. Otherwise
# Go downloads the module as it does any other. A go.work that someone else wrote is kept.
set -eu
copy=/usr/share/gocode/src/github.com/google/gousb

if [ ! -e go.work ] && [ -f "$copy/go.mod" ]; then
	printf 'go %s\n\nuse .\n\nreplace github.com/google/gousb => %s\n' "$(sed -n 's/^go //p' go.mod)" "$copy" >go.work
fi
