# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Sourced after common.sh: Debian's archive, whatever release or distribution this machine runs.
: "${keyring:?}"

# host_mirror LABEL: where this machine's apt gets that part of Debian, if it does.
host_mirror() {
	has_apt || return 0
	# shellcheck disable=SC2016 # apt expands the field
	apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' "Label: $1" | sed -n '1s|/*$||p'
}

# mmdebstrap has a mirror of its own, and shows it in the source list that it writes.
default_mirror() {
	# shellcheck disable=SC2016 # mmdebstrap passes the root
	as_root mmdebstrap --quiet --variant=custom --skip=update \
		--setup-hook='cat "$1"/etc/apt/sources.list >&2; false' bookworm /dev/null 2>&1 </dev/null |
		grep -oE '[a-z]+://[^ ]+' | sed -n 1p || true
}

# sources SUITE: prints a source list with the suite's updates, and for Debian 13 its backports.
sources() {
	local suite=$1 main security options="[signed-by=$keyring check-valid-until=no]"

	need mmdebstrap mount debian-archive-keyring
	if has_apt && [ -z "$(host_mirror Debian)" ]; then
		quietly as_root apt-get update || true
	fi
	main=${LIO_PR_MIRROR:-$(host_mirror Debian)}
	main=${main:-$(default_mirror)}
	[ -n "$main" ] || die "cannot find a Debian mirror: name one in LIO_PR_MIRROR"
	security=${LIO_PR_SECURITY_MIRROR:-$(host_mirror Debian-Security)}
	echo "deb $options $main $suite main"
	echo "deb $options $main $suite-updates main"
	echo "deb $options ${security:-${main%/}-security} $suite-security main"
	[ "$suite" != trixie ] || echo "deb $options $main $suite-backports main"
}

# bootstrap SUITE ROOT [MMDEBSTRAP OPTION...]
bootstrap() {
	local list

	list=$(sources "$1")
	quietly as_root mmdebstrap --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/locale/*' \
		"${@:3}" "$1" "$2" - <<<"$list" || die "mmdebstrap cannot build a root of $1"
}

# with_apt SUITE ARCHITECTURE COMMAND...: runs a command for which apt knows only that part of the
# archive, in a directory that is then removed. This machine's apt is left alone.
with_apt() (
	suite=$1 architecture=$2
	apt=$(mktemp -d -p "${cache:?}" apt.XXXXXX)
	trap 'rm -r "$apt"' EXIT
	mkdir -p "$apt"/{etc/apt/{apt.conf,preferences}.d,var/{lib/apt/lists,cache/apt/archives}/partial}
	sources "$suite" >"$apt/etc/apt/sources.list"
	cat >"$apt/config" <<-EOF
		Dir "$apt";
		Dir::State::status "/dev/null";
		APT::Architecture "$architecture";
		APT::Architectures "$architecture";
		APT::Install-Recommends "false";
		APT::Sandbox::User "$(id -un)";
		Acquire::Languages "none";
	EOF
	[ "$suite" != trixie ] || echo "APT::Default-Release \"$suite-backports\";" >>"$apt/config"
	export APT_CONFIG=$apt/config
	cd "$apt" || exit
	quietly apt-get --error-on=any update || die "apt cannot read the index of $suite"
	"${@:3}"
)

extract() {
	local dir=$1 filter=$2 plan package names

	plan=$(apt-get --simulate install "${@:3}" 2>&1) || die "$plan"
	mapfile -t names < <(awk -v filter="$filter" '$1 == "Inst" && $2 ~ filter { print $2 }' <<<"$plan")
	quietly apt-get download "${names[@]}" || die "apt cannot download ${names[*]}"
	mkdir -p "$dir"
	for package in *.deb; do
		dpkg-deb --fsys-tarfile "$package" | tar -x --no-same-owner --keep-directory-symlink -C "$dir"
	done
}

# unpack SUITE ARCHITECTURE DIR FILTER PACKAGE...: unpacks, without installing them, those of the
# packages and their dependencies whose names match the filter.
unpack() {
	with_apt "$1" "$2" extract "$(realpath -m "$3")" "${@:4}"
}

# latest_kernel ARCHITECTURE [SERIES]: within with_apt, prints the names of the latest image and
# headers that can be installed together, of that series or else of the highest. The metapackages
# will not do: until a new image has been signed, they ask for headers that have gone.
latest_kernel() {
	local releases series release image

	releases=$(apt-cache pkgnames linux-headers- |
		sed -nE "s/^linux-headers-([0-9]+\.[0-9]+\.(.*[0-9])?-$1)$/\1/p" | sort -rV)
	series=${2:-$(sed -nE '1s/^([0-9]+\.[0-9]+).*/\1/p' <<<"$releases")}
	for release in $releases; do
		[[ $release = "$series".* ]] || continue
		for image in "linux-image-$release"{,-unsigned}; do
			apt-get --simulate install "$image" "linux-headers-$release" &>/dev/null || continue
			echo "$image linux-headers-$release"
			return
		done
	done
	die "the archive has no kernel $series for $1 with its headers"
}

# kernel_source DIR [MEMBER...]: unpacks Debian 12's source of 6.12, or parts of it.
kernel_source() {
	local dir=$1

	shift
	need xz-utils
	unpack bookworm amd64 "$dir/.package" '^linux-source' linux-source-6.12
	tar -xJf "$dir/.package/usr/src/linux-source-6.12.tar.xz" -C "$dir" --strip-components=1 \
		"${@/#/linux-source-6.12/}"
	rm -r "$dir/.package"
}
