#!/bin/sh
# Usage: suspend-vm.sh [TEST FLAGS]
# Runs test/suspend. The virtual machine of usb-vm.sh cannot be suspended, because its 9p root folder would not work after waking.
# So this script builds a machine that has all it needs in its initramfs: udev, pcscd, and the files of the package that `make
# deb` has built.
set -eu
. scripts/vm.sh
root=$vm/suspend

# Copies programs to the same paths in the machine, with the libraries that they need.
add() {
	for file in "$@" $(ldd "$@" | sed -n 's|^\t[^/]*\(/[^ ]*\) (0x.*|\1|p' | sort -u); do
		case $file in "$root"/*) ;; *) install -D "$file" "$root$file" ;; esac
	done
}

need_kernel
rm -rf "$root"
mkdir -p "$root/usr/lib/udev/rules.d" "$root/usr/bin" "$root/etc/reader.conf.d"
ln -s usr/lib usr/bin "$root"
cp -a build/stage/. "$vm/modules" "$root"
cp "$(command -v busybox)" "$root"
cp scripts/suspend-vm-init.sh "$root/init"
cp /lib/udev/rules.d/50-udev-default.rules "$root/usr/lib/udev/rules.d"
go test -c -tags usb -ldflags -s -o "$root/guest" ./test/suspend
driver=$(find "$root" -name libifdmct.so)
ln -s /etc/ifd-mct/Info.plist "${driver%/Linux/*}"
add "$(command -v pcscd)" "$(command -v udevadm)" /lib/systemd/systemd-udevd "$root/guest" "$root/usr/bin/mct" "$driver"
add "$(ldconfig -p | sed -n 's/.*libgcc_s.so.1 (libc6,x86-64) => //p')" # libc loads it when a thread of pcscd ends
printf 'FRIENDLYNAME "Card socket"\nDEVICENAME ftdi:MCT00001\nLIBPATH %s\n' "${driver#"$root"}" >"$root/etc/reader.conf.d/socket"
(cd "$root" && find . | cpio --quiet -o -H newc) >"$vm/suspend.cpio"

go test -tags usb -count=1 ./test/suspend "$@"
