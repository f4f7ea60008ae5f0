#!/bin/sh
# Usage: check-load.sh LIBRARY
# Loads the driver as pcscd does, so that a library which cannot be loaded fails the build. pcscd itself would not stop: it would
# hand the readers to libccid. For another architecture, cross.sh sets CC and EMULATOR.
set -eu
if [ -n "${EMULATOR:-}" ] && ! command -v "$EMULATOR" >/dev/null; then
	echo "$1 has not been test-loaded, since $EMULATOR is not installed." >&2
	exit 0
fi

# The loader is built beside the library, because /tmp may be mounted noexec.
loader=$1.loader
trap 'rm -f "$loader"' EXIT
${CC:-cc} -rdynamic -o "$loader" "$(dirname "$0")/check-load.c" -ldl
${EMULATOR:-} "$loader" "$1"
