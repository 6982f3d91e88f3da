# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Sourced by the other scripts: the cache, progress lines, and this machine's packages.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=$(realpath -ms "${LIO_PR_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/lio-pr}")
keyring=/usr/share/keyrings/debian-archive-keyring.gpg
export top cache
PATH=$PATH:/usr/sbin:/sbin
mkdir -p "$cache"

say() {
	printf '==> %s\n' "$*" >&2
}

die() {
	printf 'error: %s\n' "$*" >&2
	exit 1
}

as_root() {
	if [ "$(id -u)" = 0 ]; then
		"$@"
	else
		sudo "$@"
	fi
}

# Runs a program, and shows the end of its output only if it fails.
quietly() {
	local output status=0

	output=$("$@" 2>&1) || status=$?
	[ $status = 0 ] || tail -n 40 <<<"$output" >&2
	return $status
}

has_apt() {
	command -v apt-get >/dev/null && command -v dpkg-query >/dev/null &&
		dpkg-query -W dpkg &>/dev/null
}

# Prints what this machine lacks of a Debian package's contents, without asking dpkg.
lacking() {
	local program=$1 header='' module=''

	case $1 in
	binutils) program='nm' ;;
	e2fsprogs) program=mke2fs ;;
	kmod) program=depmod ;;
	man-db) program='man' ;;
	qemu-system-arm) program=qemu-system-aarch64 ;;
	qemu-system-x86) program=qemu-system-x86_64 ;;
	qemu-utils) program=qemu-img ;;
	rpm) program=rpmbuild ;;
	xz-utils) program=xz ;;
	build-essential) program=dpkg-buildpackage ;;
	debhelper) program=dh ;;
	dh-dkms) program=dh_dkms ;;
	libclang-rt-dev) program=clang ;;
	libblkid-dev) header=blkid/blkid.h ;;
	libc6-dev) header=stdio.h ;;
	libcmocka-dev) header=cmocka.h ;;
	libiscsi-dev) header=iscsi/iscsi.h ;;
	libjson-c-dev) header=json-c/json.h ;;
	libsgutils2-dev) header=scsi/sg_lib.h ;;
	python3-*) module=${1#python3-} ;;
	debian-archive-keyring)
		[ -e "$keyring" ] || echo "$keyring"
		return
		;;
	esac
	if [ -n "$header" ]; then
		cc -E -include "$header" - </dev/null &>/dev/null || echo "<$header>"
	elif [ -n "$module" ]; then
		/usr/bin/python3 -c "import $module" &>/dev/null || echo "Python's $module"
	else
		command -v "$program" >/dev/null || echo "$program"
	fi
}

# Installs those of the named packages that are missing. It never upgrades one, and
# needrestart is told to leave the machine's services alone. Without apt it only checks.
need() {
	local package absent missing=()

	if ! has_apt; then
		absent=$(for package; do lacking "$package"; done | sort -u)
		[ -z "$absent" ] || die "this machine has no apt, so install these yourself: ${absent//$'\n'/, }"
		return 0
	fi
	for package; do
		[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
			missing+=("$package")
	done
	[ ${#missing[@]} -gt 0 ] || return 0
	say "installing ${missing[*]}"
	quietly as_root apt-get update || die "apt cannot read its sources"
	quietly as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
		apt-get -y -o DPkg::Lock::Timeout=600 install --no-install-recommends "${missing[@]}" ||
		die "apt cannot install ${missing[*]}"
}

# Prints a short hash of standard input, to name a cache entry after its recipe.
fingerprint() {
	sha256sum | cut -c1-12
}

# cached NAME FUNCTION: prints the cache entry's path, first having FUNCTION fill it if it is new.
# An entry appears whole or not at all.
cached() {
	local entry=$cache/$1

	(
		flock 9
		[ ! -d "$entry" ] || exit 0
		[ ! -e "$entry.partial" ] || as_root rm -rf --one-file-system "$entry.partial"
		mkdir "$entry.partial"
		"$2" "$entry.partial" >&2
		mv "$entry.partial" "$entry"
	) 9>"$entry.lock"
	echo "$entry"
}
