# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Sourced by the other scripts: the cache, progress lines, and Debian packages.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=${LIO_PR_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/lio-pr}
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

# Installs those of the named packages that are missing. It never upgrades one, and
# needrestart is told to leave the machine's services alone.
need() {
	local package missing=()

	for package; do
		[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
			missing+=("$package")
	done
	[ ${#missing[@]} -gt 0 ] || return 0
	say "installing ${missing[*]}"
	as_root apt-get -qq update
	as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
		apt-get -qq -o DPkg::Lock::Timeout=600 install --no-install-recommends \
		"${missing[@]}" >&2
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

# kernel_source DIR [MEMBER...]: unpacks Debian's 6.12 source, or parts of it, without installing it.
kernel_source() {
	local dir=$1

	shift
	need xz-utils
	as_root apt-get -qq update
	(cd "$dir" && apt-get -qq -o APT::Sandbox::User="$(id -un)" download linux-source-6.12)
	dpkg-deb --fsys-tarfile "$dir"/linux-source-6.12_*.deb |
		tar -xO ./usr/src/linux-source-6.12.tar.xz |
		tar -xJ -C "$dir" --strip-components=1 "${@/#/linux-source-6.12/}"
	rm "$dir"/linux-source-6.12_*.deb
}
