#!/bin/sh
# Usage: usb-lane.sh [TEST FLAGS]
# Runs test/usb in a virtual machine: the distribution's kernel under QEMU, on
# this machine's own root folder. Changes to it stay in the machine's memory.
set -eu
PATH=$PATH:/usr/sbin:/sbin
vm=$PWD/build/vm
mkdir -p "$vm"

kernel_packages() {
	for meta in linux-image-amd64 linux-image-generic; do
		image=$(apt-cache depends "$meta" 2>/dev/null | sed -n 's/^ *Depends: \(linux-image-[0-9].*\)/\1/p' | head -n 1)
		[ -n "$image" ] || continue
		echo "$image"
		# Ubuntu keeps the modules in packages of their own.
		for modules in "linux-modules-${image#linux-image-}" "linux-modules-extra-${image#linux-image-}"; do
			if apt-cache show "$modules" >/dev/null 2>&1; then echo "$modules"; fi
		done
		return
	done
	return 1
}

update_lists() { if [ "$(id -u)" = 0 ]; then apt-get update -qq; else sudo apt-get update -qq; fi; }

download() { (cd "$vm/unpacked" && { apt-get download -qq "$@" || { update_lists && apt-get download -qq "$@"; }; }); }

# shellcheck disable=SC2086 # one word for each package
download_kernel() { packages=$(kernel_packages) && download $packages; }

# Leaves vmlinuz, and the modules that the lane needs, numbered in the order of loading.
fetch_kernel() {
	if ! command -v apt-get >/dev/null || [ "$(uname -m)" != x86_64 ]; then
		echo "The real-USB lane takes its kernel from Debian's or Ubuntu's packages, on x86-64." >&2
		exit 1
	fi
	echo "Downloading a kernel for the real-USB lane into build/vm; it is not installed." >&2
	rm -rf "$vm/unpacked" "$vm/modules"
	mkdir -p "$vm/unpacked" "$vm/modules"
	if ! download_kernel; then
		update_lists
		download_kernel
	fi
	for package in "$vm"/unpacked/*.deb; do dpkg-deb -x "$package" "$vm/unpacked"; done
	[ -e "$vm/unpacked/lib" ] || ln -s usr/lib "$vm/unpacked/lib"
	release=$(ls "$vm/unpacked/lib/modules")
	depmod -b "$vm/unpacked" "$release"
	modprobe -C /dev/null -d "$vm/unpacked" -S "$release" --show-depends -a virtio_pci 9pnet_virtio 9p overlay xhci-pci vhci-hcd ftdi_sio >"$vm/depends"
	awk '$1 == "insmod" && !seen[$2]++ { print NR + 100, $2 }' "$vm/depends" | while read -r number module; do
		case $module in
		*.xz) xz -dc "$module" ;;
		*.zst) zstd -dc "$module" ;;
		*) cat "$module" ;;
		esac >"$vm/modules/$number.ko"
	done
	mv "$vm/unpacked/boot/vmlinuz-$release" "$vm/vmlinuz"
	rm -rf "$vm/unpacked"
}

# Installed, it would take this machine's own ACS readers over.
fetch_acsccid() {
	echo "Downloading acsccid into build/vm, to compare with; it is not installed." >&2
	rm -rf "$vm/unpacked"
	mkdir "$vm/unpacked"
	download libacsccid1
	dpkg-deb -x "$vm"/unpacked/*.deb "$vm/unpacked"
	mv "$vm/unpacked/usr/lib/pcsc/drivers/ifd-acsccid.bundle" "$vm"
	rm -rf "$vm/unpacked"
}

# Prints its arguments as one command of a shell script.
say() {
	for word; do printf "'%s' " "$(printf %s "$word" | sed "s/'/'\\\\''/g")"; done
	echo
}

# Usage: guard LIBRARY. Builds test/usb/testdata/peer_guard.c for a peer's library, and prints the
# commands by which the virtual machine puts the guard in the library's place, and the library in real/.
guard() {
	mkdir -p "$vm/guards"
	# shellcheck disable=SC2016,SC2046 # $ORIGIN is the loader's; one word for each flag
	cc -Wall -Werror -shared -fPIC -o "$vm/guards/${1##*/}" test/usb/testdata/peer_guard.c $(pkg-config --cflags libpcsclite) \
		-Wl,--no-as-needed "$1" -Wl,-rpath,'$ORIGIN/real'
	say mkdir "${1%/*}/real"
	say mv "$1" "${1%/*}/real"
	say cp "$vm/guards/${1##*/}" "$1"
}

make_initramfs() {
	rm -rf "$vm/initramfs"
	mkdir -p "$vm/initramfs"
	cp -r "$vm/modules" "$(command -v busybox)" "$vm/initramfs"
	cp scripts/usb-lane-init.sh "$vm/initramfs/init"
	{
		echo 'set -e'
		case " $* " in
		*' -measure '*) ;; # figures are taken against the peers as they are
		*)
			guard "$(pkg-config --variable=usbdropdir libpcsclite)/ifd-ccid.bundle/Contents/Linux/libccid.so"
			guard "$vm/ifd-acsccid.bundle/Contents/Linux/libacsccid.so"
			;;
		esac
		say cd "$PWD/test/usb"
		say env TEST_DEPTH="${TEST_DEPTH:-}" TEST_STRICT=1 "$vm/usb.test" -test.timeout 50m "$@"
	} >"$vm/initramfs/command"
	(cd "$vm/initramfs" && find . | cpio --quiet -o -H newc) >"$vm/initramfs.cpio"
}

# For QEMU's own CAC card.
make_certificates() {
	rm -rf "$vm/nss"
	mkdir "$vm/nss"
	head -c 64 /dev/urandom >"$vm/noise"
	certutil -N -d "sql:$vm/nss" --empty-password
	for name in id signing encryption; do
		certutil -S -d "sql:$vm/nss" -s "CN=$name" -n "$name" -x -t CT,C,C -z "$vm/noise" >/dev/null 2>&1
	done
}

boot() {
	timeout 55m qemu-system-x86_64 -accel tcg -cpu qemu64 -smp 2 -m 1536 -nic none -display none -monitor none -serial stdio -no-reboot \
		-kernel vmlinuz -initrd initramfs.cpio \
		-append 'console=ttyS0 quiet loglevel=1 panic=-1 oops=panic softlockup_panic=1 no_timer_check' \
		-virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
		-device qemu-xhci -device usb-ccid \
		-device ccid-card-emulated,backend=certificates,db=sql:nss,cert1=id,cert2=signing,cert3=encryption \
		</dev/null | sed -u 's/\r$//' | tee console.log
}

# A failed test's messages are far up among those of the tests that passed.
repeat_failures() {
	echo "The tests that failed said:"
	awk '/^=== RUN   [^\/]*$/ { said = "" }
		!/^=== RUN/ { said = said $0 "\n" }
		/^--- FAIL/ { printf "%s", said }' console.log
}

[ -e "$vm/vmlinuz" ] || fetch_kernel
[ -e "$vm/ifd-acsccid.bundle" ] || fetch_acsccid
go test -c -tags usb -o "$vm/usb.test" ./test/usb
# shellcheck disable=SC2046 # one word for each flag
cc -Wall -Werror -o "$vm/libftdi-client" test/usb/testdata/libftdi_client.c $(pkg-config --cflags --libs libftdi1)
make_initramfs "$@"
make_certificates

cd "$vm"
boot
# The emulated kernel can lock up on both processors, as it has done while systemd started. That is no test's verdict.
if grep -q 'Kernel panic' console.log && ! grep -q -e '--- FAIL' console.log; then
	echo "The virtual machine's kernel has crashed. The whole lane runs once more."
	mv console.log crashed.log
	boot
fi
if ! grep -qx 'The real-USB lane ended with status 0' console.log; then
	repeat_failures
	exit 1
fi
