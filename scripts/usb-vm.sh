#!/bin/sh
# Usage: usb-vm.sh [TEST FLAGS]
# Runs test/usb in a virtual machine. That is the distribution's kernel under QEMU, with the host's root folder as its own. Changes
# to those files stay in the virtual machine's memory, and never reach the host.
set -eu
. scripts/vm.sh

# acsccid is only unpacked. If it were installed, it would take over any ACS readers of the host.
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

# Usage: guard LIBRARY
# Builds test/usb/testdata/peer_guard.c as a wrapper around libccid's or acsccid's library. Prints the commands by which the virtual
# machine moves the library into real/, and puts the wrapper in its place.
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
	cp scripts/usb-vm-init.sh "$vm/initramfs/init"
	{
		echo 'set -e'
		case " $* " in
		*' -measure '*) ;; # benchmarks measure the other drivers without the wrapper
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

# Makes the certificates for the CAC card that QEMU emulates.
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

# Prints the messages of the failed tests again, because they are hard to find among those of the tests that passed.
repeat_failures() {
	echo "The tests that failed said:"
	awk '/^=== RUN   [^\/]*$/ { said = "" }
		!/^=== RUN/ { said = said $0 "\n" }
		/^--- FAIL/ { printf "%s", said }' console.log
}

need_kernel
[ -e "$vm/ifd-acsccid.bundle" ] || fetch_acsccid
go test -c -tags usb -o "$vm/usb.test" ./test/usb
# shellcheck disable=SC2046 # one word for each flag
cc -Wall -Werror -o "$vm/libftdi-client" test/usb/testdata/libftdi_client.c $(pkg-config --cflags --libs libftdi1)
make_initramfs "$@"
make_certificates

cd "$vm"
boot
# The emulated kernel can lock up on both processors, which has happened while systemd was starting. That says nothing about the
# driver, so the tests are run once more.
if grep -q 'Kernel panic' console.log && ! grep -q -e '--- FAIL' console.log; then
	echo "The virtual machine's kernel has crashed. All the tests run once more."
	mv console.log crashed.log
	boot
fi
if ! grep -qx 'The USB tests ended with status 0' console.log; then
	repeat_failures
	exit 1
fi
