#!/busybox sh
# shellcheck shell=sh
# The first process of the USB tests' virtual machine: see usb-vm.sh.
set -e
/busybox mkdir /bin /host /changes /new
/busybox --install -s /bin
for module in /modules/*.ko; do insmod "$module"; done

mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
mount -t tmpfs -o mode=755 tmpfs /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work overlay /new
mount -t proc proc /new/proc
mount -t sysfs sysfs /new/sys
mount -t devtmpfs devtmpfs /new/dev
mount -t tmpfs -o mode=755 tmpfs /new/run
mkdir /new/run/pcscd
cp /command /busybox /new/run

cat >/new/run/init <<'EOF'
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root
/lib/systemd/systemd-udevd --daemon 2>/dev/null
udevadm trigger --action=add --subsystem-match=usb
udevadm settle
sh /run/command
echo "The USB tests ended with status $?"
/run/busybox poweroff -f
EOF
exec switch_root /new /bin/sh /run/init
