#!/bin/sh
# Points a go.work at Debian's copy of gousb, if it is installed. Otherwise
# Go downloads the module as it does any other. A go.work that someone else wrote is kept.
set -eu
copy=/usr/share/gocode/src/github.com/google/gousb
licence=/usr/share/doc/golang-github-google-gousb-dev/copyright # our packages must include this text

if [ ! -e go.work ] && [ -f "$copy/go.mod" ] && [ -f "$licence" ]; then
	printf 'go %s\n\nuse .\n\nreplace github.com/google/gousb => %s\n' "$(sed -n 's/^go //p' go.mod)" "$copy" >go.work
fi
