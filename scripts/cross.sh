#!/bin/sh
# Usage: cross.sh arm64|armhf COMMAND...
# Runs a command with Go set to build for that architecture, and to run what it builds under qemu-user. That architecture's
# libraries and pcscd are unpacked into build/ARCH/root. The architecture is not added to this machine's dpkg.
set -eu
arch=$1
shift
case $arch in
arm64) triplet=aarch64-linux-gnu qemu=qemu-aarch64 && export GOARCH=arm64 ;;
armhf) triplet=arm-linux-gnueabihf qemu=qemu-arm && export GOARCH=arm GOARM=7 ;;
*) echo "cross.sh: there is no architecture $arch; choose arm64 or armhf" >&2 && exit 2 ;;
esac
scripts/need.sh build "$arch"
root=$PWD/build/$arch/root

fetch_root() {
	echo "Downloading the libraries for $arch into build/$arch; they are not installed." >&2
	state=$PWD/build/$arch/apt
	rm -rf "$state" "$root.new"
	mkdir -p "$state/lists/partial" "$state/archives/partial" "$root.new"
	: >"$state/status"
	set -- -qq -o APT::Architecture="$arch" -o APT::Architectures="$arch" -o Dir::State="$state" -o Dir::State::status="$state/status" \
		-o Dir::Cache="$state" -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)"
	apt-get "$@" update
	apt-get "$@" install --download-only --no-install-recommends libpcsclite-dev libusb-1.0-0-dev pcscd >/dev/null
	for package in "$state"/archives/*.deb; do dpkg-deb -x "$package" "$root.new"; done
	mkdir "$root.new/wrappers"
	printf '#!/bin/sh\nexec %s "%s/usr/sbin/pcscd" "$@"\n' "$qemu" "$root" >"$root.new/wrappers/pcscd"
	printf '#!/bin/sh\nexec %s "%s/../mct" "$@"\n' "$qemu" "$root" >"$root.new/wrappers/mct"
	chmod +x "$root.new"/wrappers/*
	rm -rf "$state"
	mv "$root.new" "$root"
}

[ -d "$root" ] || fetch_root
libraries=$root/usr/lib/$triplet:$root/lib/$triplet
export CGO_ENABLED=1 CC="$triplet-gcc" CGO_LDFLAGS="-O2 -Wl,-rpath-link,$libraries"
export PKG_CONFIG_SYSROOT_DIR="$root" PKG_CONFIG_LIBDIR="$root/usr/lib/$triplet/pkgconfig"
export PKG_CONFIG_ALLOW_SYSTEM_CFLAGS=1 PKG_CONFIG_ALLOW_SYSTEM_LIBS=1
# The loader and libc are taken from the cross compiler, so that they match each other.
export QEMU_LD_PREFIX="/usr/$triplet" QEMU_SET_ENV="LD_LIBRARY_PATH=/usr/$triplet/lib:$libraries"
export EMULATOR="$qemu" GOFLAGS="${GOFLAGS:-} -exec=$qemu" PATH="$root/wrappers:$PATH"
exec "$@"
