#!/bin/sh
# Usage: pack.sh deb|rpm|archlinux FOLDER
# Makes a package of the files that `make install` has put in build/stage. install.mk sets the variables.
set -eu
stage=build/stage

rm "$stage$DRIVERSDIR/ifd-mct.bundle/Contents/Info.plist" # nfpm.yaml creates this link
install -m 755 packaging/configure.sh "$stage/usr/share/ifd-mct"
if [ "$1" != deb ]; then
	# rpm and pacman can be told not to install documentation, so the licences get a folder of their own.
	install -D -m 644 -t "$stage/usr/share/licenses/ifd-mct" LICENSE "$stage/usr/share/doc/ifd-mct/THIRD-PARTY-NOTICES"
fi
gzip -9n "$stage"/usr/share/man/man1/*.1
# So that two builds of one commit give the same package.
find "$stage" -exec touch --no-dereference --date="@$SOURCE_DATE_EPOCH" {} +

case $ARCH in
arm | armhf) ARCH=arm7 ;; # nfpm's name for it
esac
case $ARCH in
*64*) export RPM_BITS='()(64bit)' ;;
*) export RPM_BITS= ;;
esac
exec "$NFPM" package --config packaging/nfpm.yaml --packager "$1" --target "$2"
