#!/bin/sh
# Usage: check-load.sh LIBRARY
# Loads the driver as pcscd does. pcscd itself would only hand the readers to libccid if that failed.
# For another architecture, cross.sh sets CC and EMULATOR.
set -eu
if [ -n "${EMULATOR:-}" ] && ! command -v "$EMULATOR" >/dev/null; then
	echo "$1 has not been test-loaded, since $EMULATOR is not installed." >&2
	exit 0
fi

# Not in /tmp, which may forbid execution.
loader=$1.loader
trap 'rm -f "$loader"' EXIT
${CC:-cc} -rdynamic -o "$loader" "$(dirname "$0")/check-load.c" -ldl
${EMULATOR:-} "$loader" "$1"
