# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=sh
# What the boot guards know of the module's settings, whether or not it is loaded.

# Prints the parameters that lio_pr gets when it is loaded, one to a line, in their order.
parameters() {
	{
		# The many aliases that follow the configuration would only slow the boot.
		modprobe --showconfig 2>/dev/null | sed -nE -e '/^# End of configuration files/q' \
			-e 's/^(options|install) lio[-_]pr[[:space:]]//p' | words
		words </proc/cmdline | sed -n 's/^lio[-_]pr\.//p'
	} | sed 's/^state-/state_/'
}

# Splits at the spaces outside double quotes, as the kernel does.
words() {
	grep -oE '([^[:space:]"]|"[^"]*"?)+' | tr -d '"'
}

# The kernel takes "cluster" alone as true, and goes by a value's first letters. A value that it
# rejects keeps the module out, and counts as true here.
cluster_is_configured() {
	case $(parameters | grep -E '^cluster(=|$)' | tail -n 1) in
	'' | cluster=[0nNfFdD]* | cluster=[oO][fF]*) return 1 ;;
	esac
}

device_is_configured() {
	parameters | grep '^state_device=' | tail -n 1 | grep -q '=.'
}

# Prints the mount points of fstab and of systemd's mount units.
mount_points() {
	findmnt --fstab --list --noheadings --output TARGET
	for unit in /etc/systemd/system/*.mount /run/systemd/system/*.mount \
		/run/systemd/generator*/*.mount /usr/local/lib/systemd/system/*.mount \
		/usr/lib/systemd/system/*.mount /lib/systemd/system/*.mount; do
		name=${unit##*/}
		[ ! -f "$unit" ] || systemd-escape --unescape --path -- "${name%.mount}"
	done
}

# missing_mount DIRECTORY: prints a mount point at, above or below it that has nothing mounted.
missing_mount() {
	real=$(realpath -m "$1")
	mount_points | grep '^/.' | sort -u | while IFS= read -r point; do
		point=$(realpath -m "$point")
		case $real/ in "$point"/*) ;; *) case $point in "$real"/*) ;; *) continue ;; esac ;; esac
		# Looking into it sets off an automount.
		[ -e "$point/." ] && findmnt --noheadings --output FSTYPE --mountpoint "$point" |
			grep -qvx autofs && continue
		printf '%s\n' "$point"
		break
	done | grep .
}
