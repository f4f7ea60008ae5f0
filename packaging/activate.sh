#!/bin/sh
# Makes the installed udev rule take effect, also on readers that are plugged in already.
set -e
PATH=$PATH:/usr/sbin:/sbin

# The rule names this group, which only pcscd 2.4 and later bring.
getent group pcscd >/dev/null || groupadd --system pcscd

if [ -S /run/udev/control ]; then
	udevadm control --reload || :
	udevadm trigger --action=change --subsystem-match=usb --property-match=DEVTYPE=usb_device --settle || :
fi
