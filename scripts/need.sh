#!/bin/sh
# Usage: need.sh GROUP...
# Makes sure that the system packages of each group are installed. On Debian and Ubuntu it installs the missing ones. On Fedora,
# openSUSE and Arch it prints the command that installs them. Elsewhere it prints their Debian names.
set -eu
PATH=$PATH:/usr/sbin:/sbin

# Prints the family of this distribution, from os-release. Looking for apt-get would not do, because other families can have it too.
family() {
	release=${OS_RELEASE:-/etc/os-release}
	[ -r "$release" ] || release=/usr/lib/os-release
	for id in $(sed -n 's/^ID\(_LIKE\)\?=//p' "$release" | tr -d "\"'"); do
		case $id in
		debian | ubuntu) echo debian && return ;;
		fedora | rhel) echo fedora && return ;;
		suse | opensuse*) echo opensuse && return ;;
		arch) echo arch && return ;;
		esac
	done
	echo other
}

# Prints the requirements of a group. Each line has a package, and then a command that succeeds if the package or an equivalent is
# installed. The package is given by its Debian name, or by four names in the form Debian/Fedora/openSUSE/Arch.
requirements() {
	case $1 in
	build) cat <<-'EOF' ;;
		gcc/gcc/gcc/gcc command -v cc
		libc6-dev/glibc-devel/glibc-devel/glibc echo '#include <stdlib.h>' | cc -E -
		pkg-config/pkgconf-pkg-config/pkg-config/pkgconf command -v pkg-config
		libpcsclite-dev/pcsc-lite-devel/pcsc-lite-devel/pcsclite pkg-config --exists libpcsclite
		libusb-1.0-0-dev/libusb1-devel/libusb-1_0-devel/libusb pkg-config --exists libusb-1.0
	EOF
	run) cat <<-'EOF' ;;
		pcscd/pcsc-lite/pcsc-lite/pcsclite command -v pcscd
		pcsc-tools/pcsc-tools/pcsc-tools/pcsc-tools command -v scriptor
	EOF
	test) cat <<-'EOF' ;;
		git/git/git/git command -v git
		libccid/pcsc-lite-ccid/pcsc-ccid/ccid test -d "$(pkg-config --variable=usbdropdir libpcsclite)/ifd-ccid.bundle"
		python3-pyscard/python3-pyscard/python3-pyscard/python-pyscard /usr/bin/python3 -c 'import smartcard'
		python3-pytest/python3-pytest/python3-pytest/python-pytest /usr/bin/python3 -c 'import pytest'
		opensc/opensc/opensc/opensc command -v opensc-tool
		openssl/openssl/openssl/openssl command -v openssl
		tshark/wireshark-cli/wireshark/wireshark-cli command -v tshark
		sigrok-cli/sigrok-cli/sigrok-cli/sigrok-cli command -v sigrok-cli
		xxd/xxd/xxd/tinyxxd command -v xxd
		tmux/tmux/tmux/tmux command -v tmux
		binutils/binutils/binutils/binutils command -v objcopy
		bsdextrautils/util-linux/util-linux/util-linux command -v hexdump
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
	packaging) cat <<-'EOF' ;;
		git command -v git
		lintian command -v lintian
		rpm command -v rpm
		pacman-package-manager command -v pacman-conf
		passwd command -v groupadd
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
		git/git/git/git command -v git
		shellcheck/ShellCheck/ShellCheck/shellcheck command -v shellcheck
	EOF
	*) echo "need.sh: there is no group $1" >&2 && exit 2 ;;
	esac
}

# Prints the further requirements of a group on Debian and Ubuntu. On other distributions, Go downloads gousb, and the test that
# uses vicc is skipped.
debians_extras() {
	case $1 in
	build) echo 'golang-github-google-gousb-dev test -d /usr/share/gocode/src/github.com/google/gousb' ;;
	test) cat <<-'EOF' ;;
		vsmartcard-vpicc command -v vicc
		python3-pycryptodome /usr/bin/python3 -c 'import Cryptodome'
	EOF
	esac
}

sudo=
[ "$(id -u)" = 0 ] || sudo='sudo '
family=$(family)
case $family in
fedora) column=2 install='dnf install' ;;
opensuse) column=3 install='zypper install' ;;
arch) column=4 install='pacman -S --needed' ;;
*) column='' install='' ;;
esac

# These collect the missing packages: "named" has those whose name on Fedora, openSUSE or Arch is known, and "debians" has the
# Debian names of the others.
named=
debians=
for group; do
	list=$(requirements "$group" && if [ "$family" = debian ]; then debians_extras "$group"; fi)
	while read -r names probe; do
		if sh -c "$probe" >/dev/null 2>&1 </dev/null; then continue; fi
		name=
		[ -z "$column" ] || name=$(echo "$names" | cut -s -d/ -f"$column")
		if [ -n "$name" ]; then named="$named $name"; else debians="$debians ${names%%/*}"; fi
	done <<-EOF
		$list
	EOF
done
[ -n "$named$debians" ] || exit 0

if [ "$family" != debian ]; then
	[ -z "$named" ] || printf 'Some packages are missing. Install them, and run make again:\n\n  %s\n\n' "$sudo$install$named" >&2
	[ -z "$debians" ] || echo "Please install what your distribution calls these Debian packages:$debians" >&2
	exit 1
fi
echo "Installing missing packages${sudo:+ with sudo}:$debians" >&2
$sudo apt-get update -qq >&2
# shellcheck disable=SC2086 # one word for each package
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $debians >&2
