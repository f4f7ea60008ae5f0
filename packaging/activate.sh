#!/bin/sh
# Makes the installed udev rule take effect, also on readers that are plugged in already.
# Warns if pcscd will not find the driver.
set -e
PATH=$PATH:/usr/sbin:/sbin

# The rule names this group, but only pcscd 2.4 and later create it.
getent group pcscd >/dev/null || groupadd --system pcscd

if [ -S /run/udev/control ]; then
	udevadm control --reload || :
	udevadm trigger --action=change --subsystem-match=usb --property-match=DEVTYPE=usb_device --settle || :
fi

# Each distribution has its own drivers folder, and pcscd gives no warning if a driver is in another.
drivers=$(pcscd --version 2>/dev/null | sed -n 's/.*usbdropdir=\([^ ]*\).*/\1/p')
if [ -n "$drivers" ] && [ ! -d "$drivers/ifd-mct.bundle" ]; then
	echo "Warning: pcscd looks for drivers in $drivers, and ifd-mct is not there. Build it again with DRIVERSDIR=$drivers on make's command line." >&2
fi
