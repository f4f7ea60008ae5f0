# For `make deb`, `make rpm` and `make pacman`. They stage the files with `make install`, and run pack.sh.
name: ifd-mct
version: ${VERSION}
arch: ${ARCH}
section: libs
priority: optional
maintainer: ${MAINTAINER}
license: Apache-2.0 AND BSD-2-Clause AND BSD-3-Clause AND MIT # ours is MIT; the others are those of linked code
description: |
  pcsc-lite driver for memory cards and processor cards
  Gives any PC/SC application SLE44xx and I2C memory cards, with the same
  commands on OMNIKEY, ACS, SCM and Alcor readers. Includes the mct tool.
# /etc/ifd-mct/Info.plist is not listed: configure.sh writes it, keeping the user's changes.
contents:
  - {packager: deb, src: build/stage/usr, dst: /usr, type: tree}
  - {packager: rpm, src: build/stage/usr, dst: /usr, type: tree}
  # Not `type: tree`: nfpm 2.48 would then record modes for the folders that `pacman -Qkk` reports as altered.
  - {packager: archlinux, src: build/stage/usr/, dst: /usr}
  # Debian wants a link between two top-level folders to be absolute.
  - src: /etc/ifd-mct/Info.plist
    dst: ${DRIVERSDIR}/ifd-mct.bundle/Contents/Info.plist
    type: symlink
    expand: true
    file_info: {mode: 0777} # otherwise nfpm copies the mode of this machine's own settings file

overrides:
  deb:
    depends:
      - pcscd
      - libpcsclite1
      - libusb-1.0-0
      - libc6 (>= ${GLIBC})
      - passwd # for groupadd
    scripts:
      postinstall: packaging/debian/postinst
      postremove: packaging/debian/postrm
  rpm:
    # Fedora and openSUSE call the libraries' packages by different names.
    depends:
      - pcsc-lite
      - libpcsclite.so.1${RPM_BITS}
      - libusb-1.0.so.0${RPM_BITS}
      - glibc >= ${GLIBC}
    scripts:
      postinstall: packaging/rpm/post
      postremove: packaging/rpm/postun
  archlinux:
    depends:
      - pcsclite
      - libusb
      - glibc>=${GLIBC}
    scripts:
      postinstall: packaging/pacman/post_install
      postremove: packaging/pacman/post_remove

rpm:
  buildhost: localhost # or the package would name the machine that built it
archlinux:
  scripts:
    postupgrade: packaging/pacman/post_install
