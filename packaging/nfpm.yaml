# `make deb` stages the files with `make install`, and sets the variables.
name: ifd-mct
version: ${VERSION}
arch: ${ARCH}
section: libs
priority: optional
maintainer: ${MAINTAINER}
license: MIT
description: |
  pcsc-lite driver for memory cards and processor cards
  Gives any PC/SC application SLE44xx and I2C memory cards, with the same
  commands on OMNIKEY, ACS, SCM and Alcor readers. Includes the mct tool.
depends:
  - pcscd
  - libpcsclite1
  - libusb-1.0-0
  - libc6 (>= ${LIBC})
contents:
  # /etc/ifd-mct/Info.plist is not listed: postinst writes it, keeping the user's changes.
  - src: build/stage/usr
    dst: /usr
    type: tree
scripts:
  postinstall: packaging/debian/postinst
  postremove: packaging/debian/postrm
