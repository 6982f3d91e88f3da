// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reads and writes the record "array", of which each member keeps a copy. Only the holder of the
 * cluster's writer lock changes it. Its broadcasts carry the record's checksum, so a peer reads the
 * record only when that has changed. All of this needs the unit's writer mutex.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "cluster/private.h"
#include "store/host.h"

static u64 checksum(const struct pr_blob *text)
{
	return pr_hash_name(text->data, text->size) ?: 1;
}

/* Takes @array, whose text has the checksum @sum. With @reread, it asks which peers are serving. */
static int adopt(struct pr_member *member, struct pr_array *array, u64 sum, bool reread)
{
	bool guarded = array->guarded;

	member->array_sum = sum;
	pr_show_array(member, array);
	return pr_board_sync(member, guarded, reread);
}

/* A new unit has ports=cluster on a state device, unless the administrator's defaults say no. */
static struct pr_array *create_array(void)
{
	struct pr_array *array = pr_array_create();
	struct pr_defaults defaults;
	unsigned int line;

	if (array && pr_host_read_defaults(&defaults, &line))
		defaults.ports = PR_PORTS_UNSAID;
	if (array)
		array->wanted = defaults.ports ? defaults.ports == PR_PORTS_CLUSTER :
						 !!pr_disk_path();
	return array;
}

/* Gives a copy of this server's array, or a new one if it has none. */
int pr_array_copy(struct pr_member *member, struct pr_array **copy)
{
	struct pr_array *array = member->unit->array.now;
	struct pr_blob text = {};
	int ret;

	*copy = array ? NULL : create_array();
	if (!array)
		return *copy ? 0 : -ENOMEM;
	ret = pr_array_encode(array, &text) ?: pr_array_decode(&text, copy);
	kvfree(text.data);
	return ret;
}

/*
 * Reads the record, with the cluster's writer lock or to acknowledge a broadcast. If it is gone,
 * this server's copy stands, or else the ports are numbered anew. That costs no reservation.
 */
int pr_array_load(struct pr_member *member, struct pr_fault *fault)
{
	struct pr_unit *unit = member->unit;
	struct pr_array *array = NULL;
	struct pr_blob text = {};
	u64 sum = 0;
	int ret = pr_store_read_record(unit->store, PR_ARRAY_RECORD, &text);

	if (!ret) {
		sum = checksum(&text);
		ret = pr_array_decode(&text, &array);
		kvfree(text.data);
	}
	if (ret == -EBADMSG)
		pr_warn("%s: the record of its servers and ports is damaged, and is being made anew\n",
			unit->name);
	if (ret == -ENOENT || ret == -EBADMSG) {
		sum = 0;
		ret = pr_array_copy(member, &array);
	}
	if (ret)
		return pr_fail(fault,
			       ret == -EPROTONOSUPPORT ? PR_CAUSE_PROTOCOL :
							 PR_CAUSE_RECORDS_UNREADABLE,
			       ret);
	/* A server that is joining takes part only once it has its ports. */
	if (!unit->array.current_states) {
		member->array_sum = sum;
		pr_show_array(member, array);
		return 0;
	}
	return pr_fail(fault, PR_CAUSE_LOCK_REFUSED, adopt(member, array, sum, true));
}

/* A unit on GFS2 gets no record until it is given ports=cluster. */
static bool needs_record(const struct pr_member *member, const struct pr_array *array)
{
	return member->array_sum || array->wanted || pr_disk_path();
}

/*
 * With the cluster's writer lock. Saves @array if it has changed, and shows it. It takes @array.
 * Returns 1 if the other servers have yet to read it, 0 if not, or a negative errno.
 */
int pr_array_store(struct pr_member *member, struct pr_array *array)
{
	struct pr_blob text = {};
	int ret = pr_array_encode(array, &text);
	u64 sum = !ret && needs_record(member, array) ? checksum(&text) : 0;
	bool changed = sum != member->array_sum;

	if (!ret && changed)
		ret = pr_store_write_record(member->unit->store, PR_ARRAY_RECORD, &text, true);
	kvfree(text.data);
	if (ret) {
		pr_array_free(array);
		return ret;
	}
	return adopt(member, array, sum, false) ?: changed;
}

/* Gives the ports in @topology the numbers that hosts see. */
void pr_array_number_ports(struct pr_member *member, struct pr_topology *topology)
{
	struct pr_array *array = member->unit->array.now;

	for (unsigned int i = 0; array && array->active && i < topology->nr_ports; i++)
		topology->ports[i].rtpi = pr_array_port_number(array, topology->ports[i].name);
}
