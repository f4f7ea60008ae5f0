# The Makefile's rules for installing and packaging.

.PHONY: install uninstall deb rpm pacman

# These files are installed with the same folder layout as in the source, so that their links work.
MANUAL    = README.md LICENSE $(wildcard docs/*.md examples/*/*.*)
INSTALLED = $(DESTDIR)$(DRIVERSDIR)/ifd-mct.bundle
SHARE     = $(DESTDIR)$(PREFIX)/share
SETTINGS  = $(DESTDIR)$(SYSCONFDIR)/ifd-mct
# Where zsh's completions go. For a Debian package, it is vendor-completions instead.
ZSHDIR    = zsh/site-functions

# The bundle's Info.plist is a link to the settings, which are kept in an upgrade or a removal.
install: all
	install -D -m 644 -t '$(INSTALLED)/Contents/Linux' $(LIBRARY) $(PRELOAD)
	install -D -m 755 $(OUT)/mct '$(DESTDIR)$(PREFIX)/bin/mct'
	install -d '$(DESTDIR)$(UDEVDIR)'
	umask 022 && sed 's|@BINDIR@|$(PREFIX)/bin|' packaging/92-ifd-mct.rules.in >'$(DESTDIR)$(UDEVDIR)/92-ifd-mct.rules'
	install -D -m 755 packaging/activate.sh '$(SHARE)/ifd-mct/activate.sh'
	install -D -m 644 $(PLIST) '$(SHARE)/ifd-mct/Info.plist'
	umask 022 && echo '$(DRIVERSDIR)' >'$(SHARE)/ifd-mct/drivers-dir'
	install -D -m 644 -t '$(SHARE)/doc/ifd-mct' $(NOTICES)
	umask 022 && { cat LICENSE; printf '\n%s\n' 'The programs also contain the work of others. Its licences are in THIRD-PARTY-NOTICES, beside this file.'; } >'$(SHARE)/doc/ifd-mct/copyright'
	for file in $(MANUAL); do install -D -m 644 "$$file" '$(SHARE)/doc/ifd-mct'/"$$file"; done
	install -d '$(SETTINGS)' '$(SHARE)/man/man1' '$(SHARE)/bash-completion/completions' '$(SHARE)/$(ZSHDIR)' '$(SHARE)/fish/vendor_completions.d'
	build/mct packaging upgrade-plist $(PLIST) '$(SETTINGS)/Info.plist'
	ln -sfr '$(SETTINGS)/Info.plist' '$(INSTALLED)/Contents/Info.plist'
	umask 022 && build/mct packaging man '$(SHARE)/man/man1'
	umask 022 && build/mct completion bash >'$(SHARE)/bash-completion/completions/mct'
	umask 022 && build/mct completion zsh >'$(SHARE)/$(ZSHDIR)/_mct'
	umask 022 && build/mct completion fish >'$(SHARE)/fish/vendor_completions.d/mct.fish'
	case '$(DESTDIR)$(UDEVDIR)' in /usr/lib/udev/* | /lib/udev/* | /etc/udev/*) packaging/activate.sh ;; esac
	@[ -n '$(DESTDIR)' ] || echo 'Now restart pcscd: sudo systemctl restart pcscd'

# Settings that were changed are kept, and so is an imported overlay.
uninstall:
	if cmp -s '$(SHARE)/ifd-mct/Info.plist' '$(SETTINGS)/Info.plist'; then rm '$(SETTINGS)/Info.plist' && rmdir --ignore-fail-on-non-empty '$(SETTINGS)'; fi
	rm -rf '$(INSTALLED)' '$(SHARE)/ifd-mct' '$(SHARE)/doc/ifd-mct'
	rm -f '$(DESTDIR)$(PREFIX)/bin/mct' '$(DESTDIR)$(UDEVDIR)/92-ifd-mct.rules' '$(SHARE)'/man/man1/mct.1 '$(SHARE)'/man/man1/mct-*.1 \
		'$(SHARE)/bash-completion/completions/mct' '$(SHARE)'/zsh/*/_mct '$(SHARE)/fish/vendor_completions.d/mct.fish'

# The time of every file in a package, and of its man pages: the last commit's, or in a source archive the start of 2026.
SOURCE_DATE_EPOCH ?= $(or $(shell git log -1 --format=%ct 2>/dev/null),1767225600)

# $(call pack,nfpm's name for the format,the end of the file's name,variables for `make install`)
define pack
	rm -rf build/stage $(OUT)/*.$(2)
	@TZ=UTC SOURCE_DATE_EPOCH=$(SOURCE_DATE_EPOCH) $(MAKE) --no-print-directory -s install DESTDIR='$(CURDIR)/build/stage' PREFIX=/usr SYSCONFDIR=/etc $(3)
	@SOURCE_DATE_EPOCH=$(SOURCE_DATE_EPOCH) VERSION=$(VERSION) ARCH=$(or $(TARGET),$(NATIVE),$$(go env GOARCH)) MAINTAINER='$(MAINTAINER)' GLIBC=$(GLIBC) \
		DRIVERSDIR='$(DRIVERSDIR)' NFPM='$(NFPM)' packaging/pack.sh $(1) $(OUT)
endef

deb: all $(NFPM)
	$(call pack,deb,deb,ZSHDIR=zsh/vendor-completions)

rpm: all $(NFPM)
	$(call pack,rpm,rpm)
	@echo 'The package has the driver in $(DRIVERSDIR). Fedora needs DRIVERSDIR=/usr/lib64/pcsc/drivers, and openSUSE /usr/lib64/readers.'

pacman: all $(NFPM)
	$(call pack,archlinux,pkg.tar.zst)
