// SPDX-License-Identifier: GPL-2.0-only
/* Members, quorum and fencing, as the tools of corosync and of the DLM report them. */
#include <unistd.h>

#include "base/text.h"
#include "output/json.h"
#include "system/child.h"
#include "system/cluster/private.h"
#include "system/cluster/status.h"

#define LOCKSPACE_NODES "/sys/kernel/config/dlm/cluster/spaces/lio_pr/nodes/"

/* Returns the program's output, or adds a problem to @status and returns NULL. */
static char *query_daemon(struct json_object *status, const char *program, const char *argument,
			  const char *daemon)
{
	char *output;
	int ret = run_program(FIELDS(program, argument), &output);

	if (ret == -ENOENT)
		add_problem(status, format("%s is not installed", program),
			    format("install the package that has %s", daemon));
	else if (ret)
		add_problem(status, format("%s does not answer %s %s", daemon, program, argument),
			    format("see the log of %s", daemon));
	return ret ? NULL : output;
}

static void add_member(struct json_object *status, unsigned int node, const char *name)
{
	struct json_object *member;

	for_each_row(member, status, "members") {
		if (json_object_get_int64(json_object_object_get(member, "node")) == node)
			return;
	}
	member = append_object(array_of(status, "members"));
	add_number(member, "node", node);
	add_text(member, "name", name);
	add_flag(member, "lockspace", !access(format(LOCKSPACE_NODES "%u", node), F_OK));
}

/* "<node> <votes> [<quorum device's flags>] <name> [(local)]". Node 0 is the quorum device. */
static void add_corosync_member(struct json_object *status, char *line)
{
	char *local = strstr(line, " (local)"), *name;
	unsigned int node = strtoul(line, NULL, 10);

	if (local)
		*local = '\0';
	name = strrchr(line, ' ');
	if (name && node)
		add_member(status, node, name[1] ? name + 1 : NULL);
}

/* Returns whether corosync has answered. */
static bool read_corosync(struct json_object *status)
{
	char *lines = query_daemon(status, "corosync-quorumtool", "-s", "corosync");
	bool ran = lines, answered = false;
	unsigned int node;

	for (char *line; (line = strsep(&lines, "\n"));) {
		if (sscanf(line, "Node ID: %u", &node) == 1) {
			add_number(status, "node", node);
		} else if (str_has_prefix(line, "Quorate:")) {
			add_flag(status, "quorate", strstr(line, "Yes"));
			answered = true;
		} else if (answered) {
			add_corosync_member(status, line);
		}
	}
	if (ran && !answered)
		add_problem(status, "corosync is not running",
			    geteuid() ? "run lio-pr as root, to be sure" :
					"start corosync and dlm");
	return answered;
}

static void add_awaited_fence(struct json_object *status, unsigned int node)
{
	add_problem(
		status, format("the cluster is waiting for node %u to be fenced", node),
		format("if this lasts, repair the fence agent; or switch the node off, and only then run dlm_tool fence_ack %u",
		       node));
}

/*
 * Returns whether dlm_controld has answered. With @quorum_known, corosync has reported on quorum,
 * and its more recent answer is kept.
 */
static bool read_dlm(struct json_object *status, bool quorum_known)
{
	char *lines = query_daemon(status, "dlm_tool", "status", "dlm_controld"), state;
	bool ran = lines, answered = false;
	unsigned int node, quorate;

	for (char *line; (line = strsep(&lines, "\n"));) {
		if (sscanf(line, "cluster nodeid %u quorate %u", &node, &quorate) == 2) {
			add_number(status, "node", node);
			if (!quorum_known)
				add_flag(status, "quorate", quorate);
			answered = true;
		} else if (sscanf(line, "node %u %c", &node, &state) == 2 && state == 'M') {
			add_member(status, node, NULL);
		} else if (sscanf(line, "fence %u", &node) == 1) {
			add_awaited_fence(status, node);
		} else if (str_has_prefix(line, "startup ")) {
			/* The node in this line is not always the one that is missing. */
			add_problem(
				status,
				"the cluster is waiting for a node that has not been seen since the start to join or be fenced",
				"start corosync and dlm on every node, or see dlm_tool status");
		}
	}
	if (ran && !answered)
		add_problem(status, "dlm_controld is not running", "start corosync and dlm");
	return answered;
}

/* The files are checked even while dlm_controld is not running. */
static void read_fencing(struct json_object *status, bool running)
{
	char *config = running ? query_daemon(status, "dlm_tool", "dump_config", "dlm_controld") :
				 NULL;
	bool known = config && field_of(config, "enable_fencing");

	if (config && !known)
		add_problem(status, "dlm_controld does not say whether fencing is on",
			    "see dlm_tool dump_config");
	add_flag(status, "fencing", check_fencing(status, known ? config : "") && known);
}

void add_membership(struct json_object *status)
{
	bool corosync = read_corosync(status), dlm = read_dlm(status, corosync);

	if ((corosync || dlm) &&
	    !json_object_get_boolean(json_object_object_get(status, "quorate")))
		add_problem(status, "the cluster has no quorum",
			    "start the other servers, or repair the network between them");
	read_fencing(status, dlm);
}

bool dlm_is_running(void)
{
	char *output;

	return !run_program(FIELDS("dlm_tool", "status"), &output) &&
	       strstr(output, "cluster nodeid");
}
