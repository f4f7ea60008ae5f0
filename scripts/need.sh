#!/bin/sh
# Usage: need.sh GROUP...
# Makes sure that the system packages of each group are there. On Debian and
# Ubuntu it installs what is missing; elsewhere it names it.
set -eu
PATH=$PATH:/usr/sbin:/sbin

# Each line: a Debian package, and a test that passes if it or its equivalent is installed.
requirements() {
	case $1 in
	build) cat <<-'EOF' ;;
		gcc command -v cc
		libc6-dev test -e /usr/include/stdlib.h
		pkg-config command -v pkg-config
		libpcsclite-dev pkg-config --exists libpcsclite
		libusb-1.0-0-dev pkg-config --exists libusb-1.0
		golang-github-google-gousb-dev test -d /usr/share/gocode/src/github.com/google/gousb || ! command -v apt-get
	EOF
	run) cat <<-'EOF' ;;
		pcscd command -v pcscd
		pcsc-tools command -v scriptor
	EOF
	test) cat <<-'EOF' ;;
		git command -v git
		libccid test -d "$(pkg-config --variable=usbdropdir libpcsclite)/ifd-ccid.bundle"
		python3-pyscard /usr/bin/python3 -c 'import smartcard'
		python3-pytest /usr/bin/python3 -c 'import pytest'
		python3-pycryptodome /usr/bin/python3 -c 'import Cryptodome'
		vsmartcard-vpicc command -v vicc
		opensc command -v opensc-tool
		openssl command -v openssl
		tshark command -v tshark
		sigrok-cli command -v sigrok-cli
		xxd command -v xxd
		tmux command -v tmux
		binutils command -v objcopy
		bsdextrautils command -v hexdump
	EOF
	usb) cat <<-'EOF' ;;
		qemu-system-x86 command -v qemu-system-x86_64
		busybox-static command -v busybox && ! ldd "$(command -v busybox)"
		cpio command -v cpio
		kmod command -v depmod
		xz-utils command -v xz
		zstd command -v zstd
		udev command -v udevadm
		systemd test -x /lib/systemd/systemd
		libnss3-tools command -v certutil
		libftdi1-dev pkg-config --exists libftdi1
	EOF
	arm64) cat <<-'EOF' ;;
		gcc-aarch64-linux-gnu command -v aarch64-linux-gnu-gcc
		libc6-dev-arm64-cross test -e /usr/aarch64-linux-gnu/include/stdlib.h
	EOF
	armhf) cat <<-'EOF' ;;
		gcc-arm-linux-gnueabihf command -v arm-linux-gnueabihf-gcc
		libc6-dev-armhf-cross test -e /usr/arm-linux-gnueabihf/include/stdlib.h
	EOF
	emulate) cat <<-'EOF' ;;
		qemu-user command -v qemu-aarch64
	EOF
	lint) cat <<-'EOF' ;;
		git command -v git
		shellcheck command -v shellcheck
	EOF
	*) echo "need.sh: there is no group $1" >&2 && exit 2 ;;
	esac
}

missing=
for group; do
	list=$(requirements "$group")
	while read -r package probe; do
		sh -c "$probe" >/dev/null 2>&1 </dev/null || missing="$missing $package"
	done <<-EOF
		$list
	EOF
done
[ -n "$missing" ] || exit 0

if ! command -v apt-get >/dev/null; then
	echo "Please install what your distribution calls these Debian packages:$missing" >&2
	exit 1
fi
sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
echo "Installing missing packages${sudo:+ with sudo}:$missing" >&2
$sudo apt-get update -qq >&2
# shellcheck disable=SC2086 # one word for each package
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >&2
