# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash

# compgen expands its words, so only plain names are offered.
_lio_pr_units() {
	lio-pr list --json 2>/dev/null | sed -n 's|^ *"unit": "\([[:alnum:]/._-]*\)",$|\1|p'
}

_lio_pr() {
	local current=${COMP_WORDS[COMP_CWORD]} command=${COMP_WORDS[1]} words

	if [ "$COMP_CWORD" = 1 ] || [ "$command,$COMP_CWORD" = help,2 ]; then
		words="list show why history watch clear evict set save load export import inspect device"
		words+=" check metrics defaults unused forget relocate own handback cluster help"
		words+=" --help --version"
	elif [[ $current = -* ]]; then
		case $command in
		list | show | why | watch | inspect | check | defaults | unused) words=--json ;;
		history) words="--since --json" ;;
		cluster)
			case ${COMP_WORDS[2]} in
			status) words=--json ;;
			init | join | migrate) words=--force ;;
			esac
			;;
		set | handback | export) words=--all ;;
		forget) words="--all --yes --force" ;;
		clear | load | own) words=--yes ;;
		import) words="--all --yes" ;;
		relocate) words="--all --force --serial" ;;
		evict) words="--all --key --initiator --yes" ;;
		device)
			words="--json --key --action-key --type --initiator --all-ports --aptpl --rtpi"
			words+=" --unregister --use-application-name --ignore-target-port"
			;;
		esac
		words+=" --help"
	else
		case $command,$COMP_CWORD in
		inspect,2 | defaults,2 | device,2 | export,3 | import,3 | relocate,3)
			compopt -o default 2>/dev/null
			;;
		cluster,2) words="init join migrate status drain resume prefer forget" ;;
		cluster,*)
			case ${COMP_WORDS[2]},$COMP_CWORD in
			init,3 | join,3 | migrate,3) compopt -o default 2>/dev/null ;;
			prefer,3) words=$(_lio_pr_units) ;;
			prefer,4 | forget,3)
				words=$(corosync-cmapctl nodelist.node. 2>/dev/null |
					sed -n 's|.*\.name (str) = \([[:alnum:]._-]*\)$|\1|p')
				;;
			esac
			;;
		device,3)
			words="status register register-ignore reserve release clear preempt preempt-abort"
			words+=" register-move replace-lost set-capabilities associate unassociate"
			;;
		help,* | list,* | check,* | metrics,* | unused,*) ;;
		forget,*)
			words=$(lio-pr unused --json 2>/dev/null |
				sed -n 's|^ *"serial": "\([[:alnum:]._-]*\)",$|\1|p')
			;;
		*,2) words=$(_lio_pr_units) ;;
		set,*)
			compopt -o nospace 2>/dev/null
			words="identity= max_registrations= report_spc2= selective_preempt="
			words+=" application_names= always_persist= evict_detached="
			words+=" ports= group. ungroup="
			;;
		esac
	fi
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -F _lio_pr lio-pr
