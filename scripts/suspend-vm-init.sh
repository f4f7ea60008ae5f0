#!/busybox sh
# shellcheck shell=sh
# The first process of the machine that test/suspend puts to sleep: see suspend-vm.sh.
set -e
export PATH=/usr/sbin:/usr/bin:/applets
/busybox mkdir -p /applets /proc /sys /dev /run/pcscd /tmp
/busybox --install -s /applets
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
for module in /modules/*.ko; do insmod "$module"; done
/lib/systemd/systemd-udevd --daemon 2>/dev/null
dmesg -n 7 # the tests follow a suspend on the console
exec /guest -guest
