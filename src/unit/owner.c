// SPDX-License-Identifier: GPL-2.0-only
/*
 * Decides which of several backstores with one serial gets its state: the one that had it last.
 *
 * A "twin" is another backstore of this server with the same serial. The unit that has the state
 * writes itself and its twins into the owner record (store/owner.h). Before a unit opens the store,
 * it steps back if that record lists it as a clone, or if a twin is more like the recorded owner.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "store/owner.h"
#include "unit/private.h"

#define MAX_CLONES 16
#define RETRY_INTERVAL (30 * HZ)

/**
 * struct pr_ownership - a unit's standing among the backstores that have its serial
 * @link: in @everyone
 * @unit: the unit
 * @serial: its backstore's at the last look, which the unit may not have adopted yet; or ""
 * @id: its backstore's. The disk is known once it has had a serial.
 * @due: when the writer is to bring the record up to date, or 0
 * @settled: it has served the state, so it keeps that until its serial changes
 * @overrules: the administrator has made it the owner, and the record may not say so yet
 * @had_log: whether the store had a log when the record was last looked at
 *
 * The fields up to @id are changed with @everyone_lock. The last three are the writer's.
 */
struct pr_ownership {
	struct list_head link;
	struct pr_unit *unit;
	char serial[PR_SERIAL_SIZE];
	struct pr_backstore_id id;
	unsigned long due;
	bool settled;
	bool overrules;
	bool had_log;
};

/* Taken inside the writer mutex. No I/O is done under it. */
static DEFINE_MUTEX(everyone_lock);
static LIST_HEAD(everyone);

/* The twin after @after, or with NULL the first. */
static struct pr_ownership *next_twin(const struct pr_ownership *own, struct pr_ownership *after)
{
	struct pr_ownership *twin = list_prepare_entry(after, &everyone, link);

	lockdep_assert_held(&everyone_lock);
	list_for_each_entry_continue(twin, &everyone, link) {
		if (twin != own && *own->serial && !strcmp(twin->serial, own->serial))
			return twin;
	}
	return NULL;
}

int pr_ownership_init(struct pr_unit *unit)
{
	unit->ownership = kzalloc(sizeof(*unit->ownership), GFP_KERNEL);
	if (!unit->ownership)
		return -ENOMEM;
	unit->ownership->unit = unit;
	unit->ownership->id.name = unit->name;
	return 0;
}

/* From here on, other units look at this one. */
void pr_ownership_start(struct pr_unit *unit)
{
	mutex_lock(&everyone_lock);
	list_add(&unit->ownership->link, &everyone);
	mutex_unlock(&everyone_lock);
}

void pr_ownership_exit(struct pr_unit *unit)
{
	mutex_lock(&everyone_lock);
	list_del(&unit->ownership->link);
	mutex_unlock(&everyone_lock);
	kfree(unit->ownership->id.disk);
	kfree(unit->ownership);
}

/* For a unit that gets another serial. */
void pr_ownership_end(struct pr_unit *unit)
{
	unit->ownership->settled = false;
	unit->ownership->overrules = false;
}

static void make_due(struct pr_ownership *own, unsigned long delay)
{
	WRITE_ONCE(own->due, (jiffies + delay - 1) | 1);
}

static bool is_due(const struct pr_ownership *own)
{
	unsigned long due = READ_ONCE(own->due);

	return due && time_after_eq(jiffies, due);
}

/* Notes the backstore's serial. If that is new, the twin that has the store must know. */
static int look_at(struct pr_ownership *own)
{
	struct pr_unit *unit = own->unit;
	char serial[PR_SERIAL_SIZE] = "";
	struct pr_ownership *twin;

	lockdep_assert_held(&everyone_lock);
	if (unit->ops->get_status(unit).managed)
		unit->ops->read_serial(unit, serial);
	if (!strcmp(serial, own->serial))
		return 0;
	own->id.disk = own->id.disk ?: unit->ops->read_disk(unit);
	if (!own->id.disk)
		return -ENOMEM;
	strscpy(own->serial, serial, sizeof(own->serial));
	for (twin = NULL; (twin = next_twin(own, twin));) {
		if (!READ_ONCE(twin->unit->store))
			continue;
		make_due(twin, 0);
		pr_unit_kick(twin->unit);
	}
	return 0;
}

/* From the periodic scan, since a clone that gets no command must be recorded too. */
void pr_ownership_poll(struct pr_unit *unit)
{
	mutex_lock(&everyone_lock);
	look_at(unit->ownership);
	mutex_unlock(&everyone_lock);
	if (is_due(unit->ownership))
		pr_unit_kick(unit);
}

static char *line_for(const char *role, const struct pr_backstore_id *id)
{
	return kasprintf(GFP_KERNEL, "%s%s %s\n", role, id->name, id->disk);
}

static bool has_likelier_twin(struct pr_ownership *own, const char *record)
{
	int likeness = pr_owner_likeness(record, PR_OWNER, &own->id);
	char *line = line_for(PR_OWNER, &own->id);
	bool exact = line && str_has_prefix(record, line);
	struct pr_ownership *twin;

	kfree(line);
	/* This is the usual case, and spares a server with many units a look at each by each. */
	if (exact)
		return false;
	list_for_each_entry(twin, &everyone, link)
		look_at(twin);
	for (twin = NULL; (twin = next_twin(own, twin));) {
		if (pr_owner_likeness(record, PR_OWNER, &twin->id) > likeness &&
		    !pr_owner_excludes(record, &twin->id))
			return true;
	}
	return false;
}

static const struct pr_ownership *find_twin(const struct pr_ownership *own, bool with_store)
{
	struct pr_ownership *twin;

	for (twin = NULL; (twin = next_twin(own, twin));) {
		if (!with_store || READ_ONCE(twin->unit->store))
			return twin;
	}
	return NULL;
}

static int refuse(struct pr_ownership *own, const char *owner, struct pr_fault *fault)
{
	enum pr_cause cause = find_twin(own, false) ? PR_CAUSE_SAME_SERIAL : PR_CAUSE_CLONE;

	if (own->unit->fault.cause != cause)
		pr_err_ratelimited(
			"%s: the state of its serial belongs to %.*s. If this is a copy, give it a serial of its own; clearing either backstore would open the original\n",
			own->id.name, (int)strcspn(owner, "\n "), owner);
	return pr_fail(fault, cause, -EBUSY);
}

static int judge(struct pr_ownership *own, const char *record, struct pr_fault *fault)
{
	const struct pr_ownership *twin;

	if (look_at(own))
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM);
	/* The backstore has gone, or its serial has just changed again. */
	if (strcmp(own->serial, own->unit->serial))
		return record ? pr_fail(fault, PR_CAUSE_UNREADABLE, -EAGAIN) : 0;
	if (record && !own->overrules && str_has_prefix(record, PR_OWNER) &&
	    (pr_owner_excludes(record, &own->id) || has_likelier_twin(own, record)))
		return refuse(own, record + strlen(PR_OWNER), fault);
	twin = find_twin(own, true);
	return twin && !own->unit->store ? refuse(own, twin->id.name, fault) : 0;
}

/*
 * Before each load: returns 0 if the unit may have the state of its serial. Otherwise it closes any
 * store that the unit has only looked at, so that the owner can open it. Needs the writer mutex.
 */
int pr_ownership_check(struct pr_unit *unit, struct pr_fault *fault)
{
	struct pr_ownership *own = unit->ownership;
	char *record;
	int ret;

	/* The cluster goes on using a store that it has been given, even before it has joined. */
	if (own->settled || (unit->store && unit->sharing->shared))
		return 0;
	record = pr_store_read_owner(unit->serial, unit->sharing->shared);
	if (IS_ERR(record))
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, PTR_ERR(record));
	mutex_lock(&everyone_lock);
	ret = judge(own, record, fault);
	mutex_unlock(&everyone_lock);
	kvfree(record);
	if (ret)
		pr_unit_close_store(unit);
	return ret;
}

/**
 * pr_unit_take_ownership() - let the unit have the state of its serial, whoever had that before
 * @unit: it loads the state at its next try
 *
 * Context: the writer mutex.
 * Return: 0, or -EBUSY if another backstore is using the state.
 */
int pr_unit_take_ownership(struct pr_unit *unit)
{
	struct pr_ownership *own = unit->ownership;
	bool taken;

	mutex_lock(&everyone_lock);
	taken = !unit->store && find_twin(own, true);
	mutex_unlock(&everyone_lock);
	if (taken)
		return -EBUSY;
	own->overrules = true;
	make_due(own, 0);
	WRITE_ONCE(unit->retry_at, jiffies);
	pr_unit_kick(unit);
	return 0;
}

/* A new owner record, whose first line names the owner. */
struct draft {
	char *text;
	unsigned int clones;
	bool failed;
};

/* @entry is a name and a disk. Two backstores on one disk are no clones, but a renaming. */
static void add_clone(struct draft *draft, const struct pr_backstore_id *owner, const char *entry)
{
	char *line = kasprintf(GFP_KERNEL, PR_CLONE "%.*s\n", (int)strcspn(entry, "\n"), entry);
	const struct pr_backstore_id disk_only = { "", owner->disk };
	char *longer;

	if (line && draft->clones < MAX_CLONES && !strstr(draft->text, line) &&
	    !pr_owner_likeness(line, PR_CLONE, &disk_only)) {
		longer = kasprintf(GFP_KERNEL, "%s%s", draft->text, line);
		draft->failed |= !longer;
		draft->clones++;
		if (longer)
			swap(draft->text, longer);
		kfree(longer);
	}
	draft->failed |= !line;
	kfree(line);
}

/* The twins come first, so that it is the oldest clones that are forgotten. */
static void add_clones(struct draft *draft, struct pr_ownership *own, const char *old)
{
	struct pr_ownership *twin;

	mutex_lock(&everyone_lock);
	for (twin = NULL; (twin = next_twin(own, twin));) {
		char *entry = line_for("", &twin->id);

		draft->failed |= !entry;
		if (entry)
			add_clone(draft, &own->id, entry);
		kfree(entry);
	}
	mutex_unlock(&everyone_lock);
	if (own->overrules && str_has_prefix(old, PR_OWNER))
		add_clone(draft, &own->id, old + strlen(PR_OWNER));
	for (const char *at = old; (at = strstr(at, "\n" PR_CLONE)); at++)
		add_clone(draft, &own->id, at + strlen("\n" PR_CLONE));
}

static int replace_record(struct pr_ownership *own, const char *old)
{
	struct draft draft = { line_for(PR_OWNER, &own->id) };
	struct pr_unit *unit = own->unit;
	int ret = 0;

	if (!draft.text)
		return -ENOMEM;
	add_clones(&draft, own, old);
	if (draft.failed)
		ret = -ENOMEM;
	else if (strcmp(draft.text, old))
		ret = pr_store_write_owner(unit->store, unit->serial, draft.text, draft.clones);
	kfree(draft.text);
	return ret;
}

static void write_record(struct pr_ownership *own)
{
	struct pr_unit *unit = own->unit;
	char *old = pr_store_read_owner(unit->serial, unit->sharing->shared);
	int ret = PTR_ERR_OR_ZERO(old) ?: replace_record(own, old ?: "");

	if (!IS_ERR(old))
		kvfree(old);
	if (!ret) {
		own->overrules = false;
		return;
	}
	pr_warn_ratelimited("%s: cannot record that the state of its serial is its own (%pe)\n",
			    unit->name, ERR_PTR(ret));
	make_due(own, RETRY_INTERVAL);
}

/* A look at a unit that has no LUN yet must not make it the owner. */
static bool serves_state(const struct pr_unit *unit)
{
	enum pr_state state = pr_unit_state(unit);

	if (pr_states[state].reload == PR_RELOAD_IF_EXPORTED)
		return unit->ownership->overrules;
	return pr_states[state].has_table || state == PR_UNIT_LOST;
}

/* After each job, on the writer's worker but without its mutex, which the other servers need. */
void pr_ownership_record(struct pr_unit *unit)
{
	struct pr_ownership *own = unit->ownership;
	bool due = is_due(own), serves, has_log;
	struct pr_fault fault;

	/* Neither a fence nor the deletion of the backstore waits for this. */
	if (pr_queue_peek(&unit->queue).fence_is_next || READ_ONCE(unit->detached))
		return;
	if (due)
		WRITE_ONCE(own->due, 0);
	mutex_lock(&unit->writer);
	serves = unit->store && own->id.disk && serves_state(unit);
	has_log = serves && pr_store_position(unit->store).id;
	/* A twin has appeared, for which a unit that has only looked may have to make way. */
	if (due && unit->store && !serves && pr_ownership_check(unit, &fault))
		pr_unit_fail(unit, &fault, -EBUSY, PR_EVENT_REFUSED);
	mutex_unlock(&unit->writer);
	if (!serves || (own->settled && !due && has_log == own->had_log))
		return;
	own->settled = true;
	own->had_log = has_log;
	write_record(own);
}
