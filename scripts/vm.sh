# shellcheck shell=sh
# This file is shared by usb-vm.sh and suspend-vm.sh. It makes the folder for their virtual machines, and downloads the
# distribution's kernel into it.
PATH=$PATH:/usr/sbin:/sbin
vm=$PWD/build/vm
mkdir -p "$vm"
wanted_modules='virtio_pci 9pnet_virtio 9p overlay xhci-pci ehci-pci vhci-hcd ftdi_sio'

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

# Downloads the kernel, and keeps vmlinuz and the modules that the virtual machines need. The modules are numbered in the order in
# which they must be loaded.
fetch_kernel() {
	if ! command -v apt-get >/dev/null || [ "$(uname -m)" != x86_64 ]; then
		echo "The USB tests take their kernel from Debian's or Ubuntu's packages, on x86-64." >&2
		exit 1
	fi
	echo "Downloading a kernel for the USB tests into build/vm; it is not installed." >&2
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
	# shellcheck disable=SC2086 # one word for each module
	modprobe -C /dev/null -d "$vm/unpacked" -S "$release" --show-depends -a $wanted_modules >"$vm/depends"
	awk '$1 == "insmod" && !seen[$2]++ { print NR + 100, $2 }' "$vm/depends" | while read -r number module; do
		case $module in
		*.xz) xz -dc "$module" ;;
		*.zst) zstd -dc "$module" ;;
		*) cat "$module" ;;
		esac >"$vm/modules/$number.ko"
	done
	mv "$vm/unpacked/boot/vmlinuz-$release" "$vm/vmlinuz"
	echo "$wanted_modules" >"$vm/module-names"
	rm -rf "$vm/unpacked"
}

need_kernel() { grep -qsxF "$wanted_modules" "$vm/module-names" || fetch_kernel; }
