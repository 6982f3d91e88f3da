# SPDX-License-Identifier: GPL-2.0-only
# Reads `gcov -bct`, and prints each line with a branch that was never taken, then the totals.
# A header's functions appear once for each source that uses them, so branches are merged by place.
/^ *-: *0:Source:/ {
	file = $0
	sub(/.*Source:(\.\.\/)*/, "", file)
}

/^ *[-#0-9*]+: *[0-9]+:/ {
	split($0, field, ":")
	place = file ":" (field[2] + 0)
	text[place] = $0
	sub(/^[^:]*:[^:]*:[ \t]*/, "", text[place])
}

/^branch/ && file !~ /^(src\/compat)?\// {
	if (!((place, $2) in taken))
		order[total++] = place SUBSEP $2
	taken[place, $2] += $3 == "taken" && $4 > 0
}

END {
	for (i = 0; i < total; i++) {
		split(order[i], field, SUBSEP)
		if (taken[order[i]])
			covered++
		else if (!shown[field[1]]++)
			print field[1] ": " text[field[1]]
	}
	if (!total)
		exit 1
	printf "%d of %d branches taken (%.1f%%)\n", covered, total, 100 * covered / total
}
