#!/bin/sh
# Stops the build where the C library is not glibc.
set -eu

stop() {
	echo "ifd-mct needs glibc, and $1. musl cannot load a library that is written in Go, so pcscd could not use the driver (golang/go issue 54805)." >&2
	exit 1
}

if ldd --version 2>&1 | grep -q '^musl'; then
	stop "this system has musl"
fi
# If the compiler or the header is missing, this script says nothing, because need.sh reports that.
if macros=$(echo '#include <stdlib.h>' | ${CC:-cc} -E -dM - 2>/dev/null); then
	case $macros in
	*__GLIBC__*) ;;
	*) stop "${CC:-cc} builds for another C library" ;;
	esac
fi
