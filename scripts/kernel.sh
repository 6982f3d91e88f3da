# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Sourced after common.sh: makes one of Debian's kernels ready for QEMU and for building modules.

boot_modules=(virtio_pci virtio_blk crc32c_generic ext4)

# prepare_modules ROOT RELEASE: an emulated CPU is slow to decompress modules.
prepare_modules() {
	local modules=$1/lib/modules/$2

	as_root rm -rf "$modules"/kernel/{sound,drivers/{gpu,iio,media,staging,net/{wireless,ethernet}}}
	find "$modules" -name '*.ko.xz' -print0 | as_root xargs -0r -n 200 -P "$(nproc)" xz -d
	quietly as_root depmod -b "$1" "$2"
}

# make_initrd ROOT RELEASE OUTPUT [COMMAND]: packs the root's busybox and the drivers of the disk,
# which is all that booting needs. The command runs when the disk is on /root.
make_initrd() {
	local root=$1 release=$2 output=$3 stage name module

	stage=$(mktemp -d)
	mkdir "$stage"/{dev,root}
	cp "$root/bin/busybox" "$stage"
	echo '#!/busybox sh' >"$stage/init"
	# Not every kernel has each of them.
	for name in "${boot_modules[@]}"; do
		modprobe -q -d "$root" -S "$release" -C /dev/null --show-depends "$name" || true
	done | awk '$1 == "insmod" && !/crc32c-intel/ && !seen[$2]++ { print $2 }' |
		while read -r module; do
			cp "$module" "$stage"
			echo "/busybox insmod /${module##*/}"
		done >>"$stage/init"
	cat >>"$stage/init" <<-EOF
		/busybox mount -t devtmpfs dev /dev
		/busybox mount -t ext4 /dev/vda /root
		${4-}
		/busybox mount --move /dev /root/dev
		exec /busybox switch_root /root "\$@"
	EOF
	chmod +x "$stage/init"
	(cd "$stage" && find . | cpio --quiet -o -H newc) >"$output"
	rm -r "$stage"
}

# export_headers ROOT ENTRY: copies the root's kernel headers to a cache entry that is being filled.
# They name /usr/src, so the copy is pointed at itself.
export_headers() {
	local root=$1 entry=$2

	mkdir -p "$entry/usr/lib"
	cp -r "$root/usr/src" "$entry/usr"
	cp -r "$root"/usr/lib/linux-kbuild-* "$entry/usr/lib"
	find "$entry"/usr/src/linux-headers-* -maxdepth 1 -name Makefile ! -path '*-common/*' \
		-exec sed -i "s|/usr/src/|${entry%.partial}/usr/src/|" {} +
}

# make_disk TREE IMAGE SIZE
make_disk() {
	quietly as_root mke2fs -q -t ext4 -d "$1" "$2" "$3"
	as_root chown "$(id -u)" "$2"
}
