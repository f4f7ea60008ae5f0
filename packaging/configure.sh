#!/bin/sh
# Every package format runs this once its files are in place, both at an install and at an upgrade.
set -e

# No package owns the settings, so that an upgrade and a removal leave them alone.
install -d /etc/ifd-mct
if ! /usr/bin/mct packaging upgrade-plist /usr/share/ifd-mct/Info.plist /etc/ifd-mct/Info.plist; then
	echo "Your settings are unchanged. Correct /etc/ifd-mct/Info.plist, or move it away to get the defaults. Then reinstall the package." >&2
	exit 1
fi
/usr/share/ifd-mct/activate.sh
