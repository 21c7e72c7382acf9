# Each target does its own set-up; see `make help`. What is built goes under .build/.

PREFIX ?= /usr/local
# Only some shells expand the ~ in PREFIX=~/.local.
override PREFIX := $(patsubst ~/%,$(HOME)/%,$(PREFIX))
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
VERSION ?= $(shell .ci/version)

# Go's own installer puts it here, and neither sudo nor a new shell knows.
export PATH := $(PATH):/usr/local/go/bin

# As COMMAND:PACKAGE, for .ci/need.
NEED_MOUNT := fusermount3:fuse3
NEED_TEST := $(NEED_MOUNT) rsync:rsync ps:procps setfacl:acl setfattr:attr sqlite3:sqlite3 systemd-analyze:systemd \
	crontab:cron /usr/share/zoneinfo/Europe/Berlin:tzdata \
	git:git patch:patch zsh:zsh fish:fish man:man-db ssh:openssh-client sshd:openssh-server \
	rsnapshot:rsnapshot rdiff-backup:rdiff-backup restic:restic borg:borgbackup /usr/lib/python3/dist-packages/pyfuse3_asyncio.py:python3-pyfuse3
NEED_SOURCES := sshfs:sshfs /usr/lib/openssh/sftp-server:openssh-sftp-server strace:strace mount:mount
NEED_TEST += $(NEED_SOURCES) mkfs.ext4:e2fsprogs
NEED_FS := $(NEED_MOUNT) $(NEED_SOURCES) setfattr:attr mkfs.ext4:e2fsprogs mkfs.xfs:xfsprogs mkfs.btrfs:btrfs-progs mergerfs:mergerfs \
	bindfs:bindfs fuse-overlayfs:fuse-overlayfs gocryptfs:gocryptfs rclone:rclone ntfs-3g:ntfs-3g mkfs.exfat:exfatprogs \
	mount.exfat-fuse:exfat-fuse mksquashfs:squashfs-tools
NEED_GUEST := linux.uml:user-mode-linux modprobe:kmod mkfs.vfat:dosfstools mkfs.f2fs:f2fs-tools
NEED_S3 := $(NEED_MOUNT) radosgw:radosgw ceph-mon:ceph-mon ceph-osd:ceph-osd curl:curl
NEED_BENCH := $(NEED_MOUNT) /usr/bin/time:time rsync:rsync sqlite3:sqlite3 xz:xz-utils

PROGRAM := .build/yesterfs
SOURCES := go.mod go.sum $(shell find cmd delta fusefs index versions -name '*.go' ! -name '*_test.go')
BUILD = CGO_ENABLED=0 go build -trimpath -buildvcs=false -ldflags '-s -w -X main.version=$(VERSION)'
COMPLETIONS := bash-completion/completions/yesterfs zsh/site-functions/_yesterfs fish/vendor_completions.d/yesterfs.fish

.PHONY: build help demo test test-fs test-s3 lint soak bench install uninstall dist packages clean
.DELETE_ON_ERROR:

build: $(PROGRAM) ## build .build/yesterfs

help: ## list the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' Makefile | expand -t 11

$(PROGRAM): $(SOURCES)
	@.ci/need-go
	$(BUILD) -o $@ ./cmd/yesterfs

demo: $(PROGRAM) ## mount a small history from July 2009, and get a file back
	@.ci/need $(NEED_MOUNT)
	@.ci/demo $(PROGRAM)

test: ## run every test, with real mounts
	@.ci/need-go
	@.ci/need $(NEED_TEST)
	go test -count=1 -timeout 30m $(ARGS) ./...

test-fs: ## back up from, store on and restore to real filesystems, as root; FILESYSTEMS=all adds FAT32 and F2FS
	@.ci/need-go
	@.ci/need $(NEED_FS) $(if $(filter all,$(FILESYSTEMS)),$(NEED_GUEST))
	PATH="$$PATH:/usr/sbin:/sbin" YESTERFS_FILESYSTEMS=$(or $(FILESYSTEMS),1) go test -count=1 -timeout 30m -parallel 8 -run '^TestFilesystem' $(ARGS) ./integration

test-s3: ## run the S3 tests against Ceph's gateway, on loopback
	@.ci/need-go
	@.ci/need $(NEED_S3)
	.ci/test-s3

lint: ## gofmt, go vet and golangci-lint
	@.ci/need-go
	@.ci/lint

soak: ## run the long random tests
	@.ci/need-go
	@.ci/need $(NEED_TEST)
	.ci/soak $(ARGS)

bench: $(PROGRAM) ## measure against other backup tools; ARGS=-h lists the options
	@.ci/need-go
	@.ci/need $(NEED_BENCH)
	go run ./integration/bench -yesterfs $(PROGRAM) $(ARGS)

packages: ## only install the system packages that the tests need
	@.ci/need $(NEED_TEST) $(NEED_FS) $(NEED_S3)

# BINARY lets dist package a program for another processor.
BINARY := $(PROGRAM)
install: $(PROGRAM) ## install the program, man page and completions; takes PREFIX and DESTDIR
	@[ -n "$(DESTDIR)" ] || .ci/need $(NEED_MOUNT) || echo "Backups will work, but mounting needs that package." >&2
	install -D -m 755 $(BINARY) "$(DESTDIR)$(BINDIR)/yesterfs"
	$(PROGRAM) manual | install -D -m 644 /dev/stdin "$(DESTDIR)$(DATADIR)/man/man1/yesterfs.1"
	$(PROGRAM) completion bash | install -D -m 644 /dev/stdin "$(DESTDIR)$(DATADIR)/$(word 1,$(COMPLETIONS))"
	$(PROGRAM) completion zsh | install -D -m 644 /dev/stdin "$(DESTDIR)$(DATADIR)/$(word 2,$(COMPLETIONS))"
	$(PROGRAM) completion fish | install -D -m 644 /dev/stdin "$(DESTDIR)$(DATADIR)/$(word 3,$(COMPLETIONS))"
	mkdir -p "$(DESTDIR)$(SBINDIR)"
	ln -sfr "$(DESTDIR)$(BINDIR)/yesterfs" "$(DESTDIR)$(SBINDIR)/mount.fuse.yesterfs"

uninstall: ## remove what install put in place
	rm -f "$(DESTDIR)$(BINDIR)/yesterfs" "$(DESTDIR)$(SBINDIR)/mount.fuse.yesterfs" \
		$(foreach file,man/man1/yesterfs.1 $(COMPLETIONS),"$(DESTDIR)$(DATADIR)/$(file)")

ARCHS ?= amd64 arm64
dist: ## static binaries and .debs for amd64 and arm64, in .build/dist/
	@.ci/need-go
	@.ci/need dpkg-deb:dpkg
	rm -rf .build/dist
	$(BUILD) -o $(PROGRAM) ./cmd/yesterfs
	for arch in $(ARCHS); do \
		GOOS=linux GOARCH=$$arch $(BUILD) -o .build/dist/yesterfs-linux-$$arch ./cmd/yesterfs && \
		.ci/deb .build/dist/yesterfs-linux-$$arch $$arch '$(VERSION)' || exit; \
	done
	cd .build/dist && sha256sum yesterfs* >SHA256SUMS

clean: ## remove .build/
	rm -rf .build
