// SPDX-License-Identifier: GPL-2.0-only
/*
 * The setting evict_detached: a host is evicted when its last ACL has been deleted.
 *
 * LIO tells a backend nothing of ACLs, so they are listed twice a second while the setting is on.
 * Tearing a target down deletes ACLs too, but rtslib disables a TPG first, and Pacemaker's agent
 * removes the LUN first. So a deletion counts only in a TPG that is enabled and exports the unit
 * before, afterwards, and still when the eviction is decided, some seconds later.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"

#define WATCH_INTERVAL (HZ / 2)
#define GRACE (3 * HZ)
#define BY_ACL "the deletion of its ACL"

/**
 * struct pr_acl_watch - what a unit knows of the ACLs of its target ports
 * @unit: the unit
 * @lock: of all below, and of changes to the setting. It is taken inside the writer mutex.
 * @stopped: the unit is being taken apart
 * @acls: the last result of read_acls(), or NULL
 * @departures: the hosts whose last ACL here has been deleted
 * @work: reads the ACLs, and submits the evictions that are due
 */
struct pr_acl_watch {
	struct pr_unit *unit;
	struct mutex lock; /* see above */
	bool stopped;
	char *acls;
	struct list_head departures;
	struct delayed_work work;
};

/**
 * struct departure - a host that is to be evicted
 * @job: the eviction
 * @watch: the unit's
 * @link: in its list
 * @due: when @job is to be submitted
 * @submitted: @job is with the writer
 * @cancelled: the host has an ACL again, or its target port has stopped serving
 * @decided: @job need not be tried again, unless its change could not be saved
 * @host: the host
 * @port: the target port whose ACL it has lost
 */
struct departure {
	struct pr_job job;
	struct pr_acl_watch *watch;
	struct list_head link;
	unsigned long due;
	bool submitted;
	bool cancelled;
	bool decided;
	char host[PR_NAME_SIZE];
	char port[PR_NAME_SIZE];
};

/* Whether a line of @text, other than the first, has @kind and then @length bytes of @word. */
static bool has_line(const char *text, const char *kind, const char *word, size_t length)
{
	for (const char *at = text; at && (at = strchr(at, '\n'));) {
		const char *rest = ++at + strlen(kind);

		if (str_has_prefix(at, kind) && strcspn(rest, "\n ") == length &&
		    !strncmp(rest, word, length))
			return true;
	}
	return false;
}

static bool is_serving(const char *text, const char *port)
{
	return has_line(text, PR_SERVING_LINE, port, strlen(port));
}

static bool may_log_in(const char *text, const char *initiator)
{
	return has_line(text, PR_ACL_LINE, initiator, pr_host_length(initiator)) ||
	       has_line(text, PR_ACL_LINE, PR_ANY_HOST, strlen(PR_ANY_HOST));
}

static int note_departure(struct pr_acl_watch *watch, const char *line, const char *now,
			  struct list_head *found)
{
	struct departure *departure = kzalloc(sizeof(*departure), GFP_KERNEL);
	size_t length = strcspn(line, " ");
	const char *port = line + length + 1;

	if (!departure)
		return -ENOMEM;
	strscpy(departure->host, line, min_t(size_t, length + 1, PR_NAME_SIZE));
	strscpy(departure->port, port, min_t(size_t, strcspn(port, "\n") + 1, PR_NAME_SIZE));
	if (!strcmp(departure->host, PR_ANY_HOST) || may_log_in(now, departure->host) ||
	    !is_serving(watch->acls, departure->port) || !is_serving(now, departure->port)) {
		kfree(departure);
		return 0;
	}
	departure->watch = watch;
	departure->due = jiffies + GRACE;
	list_add_tail(&departure->link, found);
	return 0;
}

/* Notes all the hosts that have lost their last ACL, or none. */
static int note_departures(struct pr_acl_watch *watch, const char *now)
{
	struct departure *departure, *next;
	LIST_HEAD(found);
	int ret = 0;

	for (const char *at = watch->acls; !ret && at && (at = strstr(at, "\n" PR_ACL_LINE));) {
		at += strlen("\n" PR_ACL_LINE);
		ret = note_departure(watch, at, now, &found);
		cond_resched();
	}
	if (!ret)
		list_splice_tail_init(&found, &watch->departures);
	list_for_each_entry_safe(departure, next, &found, link)
		kfree(departure);
	return ret;
}

/*
 * Reads the ACLs again, and compares. Returns 0 or a negative errno, as read_acls() does. After a
 * failure the old list stays, so that the next look finds what this one has missed.
 */
static int refresh(struct pr_acl_watch *watch)
{
	char *now = watch->unit->evict_detached ? watch->unit->ops->read_acls(watch->unit) : NULL;
	struct departure *departure;

	lockdep_assert_held(&watch->lock);
	if (IS_ERR(now))
		return PTR_ERR(now);
	if (!now || !watch->acls || strcmp(now, watch->acls)) {
		list_for_each_entry(departure, &watch->departures, link)
			departure->cancelled |= !is_serving(now, departure->port) ||
						may_log_in(now, departure->host);
		if (note_departures(watch, now)) {
			kvfree(now);
			return -ENOMEM;
		}
	}
	kvfree(watch->acls);
	watch->acls = now;
	return 0;
}

/* Whether the host shares its registration, through a group or an application, with one that stays. */
static bool shares_registration(struct pr_table *table, const char *host, const char *acls)
{
	const struct pr_settings *settings = &pr_table_view(table)->settings;
	enum pr_kind kind = settings->use_application_name ? PR_ASSOCIATION : PR_GROUP_MEMBER;
	const struct pr_entry *own, *other;

	if (!settings->use_application_name && settings->identity != PR_IDENTITY_APPLICATION)
		return false;
	pr_for_each_entry(own, table, kind) {
		if (!pr_is_port_of(own->name, host))
			continue;
		pr_for_each_entry(other, table, kind) {
			if (!strcmp(pr_entry_value(own), pr_entry_value(other)) &&
			    may_log_in(acls, other->name))
				return true;
		}
		cond_resched();
	}
	return false;
}

static unsigned int count_lines(const char *text, const char *start)
{
	unsigned int count = !!str_has_prefix(text, start + 1);

	for (; (text = strstr(text, start)); text++)
		count++;
	return count;
}

/* Returns 1 if each server that has, or has had, a target port is in @members with its ACLs. */
static int knows_all_acls(struct pr_unit *unit, const char *members)
{
	struct pr_topology topology;
	int ret = unit->sharing->read_topology(unit, &topology);

	if (ret)
		return ret;
	ret = count_lines(members, "\nserver ") == count_lines(members, "\n" PR_ACLS_LINE);
	for (unsigned int i = 0; i < topology.nr_ports; i++)
		ret &= !topology.ports[i].absent;
	pr_topology_free(&topology);
	return ret;
}

/* Returns 1 if the eviction is staged, 0 if the host is to stay, or a negative errno. */
static int stage(struct pr_unit *unit, struct departure *departure, const char *acls)
{
	const char *why;
	int ret;

	if (may_log_in(acls, departure->host) ||
	    shares_registration(&unit->table, departure->host, acls))
		return 0;
	ret = pr_job_begin(unit, &departure->job);
	if (ret || pr_admin_evict_initiator(&departure->job.change, departure->host, &why))
		return ret;
	ret = unit->sharing->shared ? knows_all_acls(unit, acls) : 1;
	if (!ret)
		pr_warn("%s: %s has lost its last ACL here, but stays registered: another server is down, or lacks evict_detached\n",
			unit->name, departure->host);
	return ret;
}

/* Sets @acls to those of all servers. Returns 1, 0 if the eviction is off, or a negative errno. */
static int read_all_acls(struct pr_unit *unit, struct departure *departure, struct pr_blob *acls)
{
	struct pr_acl_watch *watch = departure->watch;
	int ret;

	if (pr_unit_health(unit) != PR_HEALTH_OK || !pr_unit_has_table(unit))
		return -EAGAIN;
	/* This may wait for the cluster, so the last look at this server comes after it. */
	ret = unit->sharing->read_members(unit, acls);
	mutex_lock(&watch->lock);
	ret = ret ?: refresh(watch) ?: !departure->cancelled && unit->status.enforcing;
	if (ret > 0 && !unit->sharing->shared)
		acls->data = kstrdup(watch->acls, GFP_KERNEL);
	mutex_unlock(&watch->lock);
	return ret > 0 && !acls->data ? -ENOMEM : ret;
}

static bool run(struct pr_unit *unit, struct pr_job *job)
{
	struct departure *departure = container_of(job, struct departure, job);
	struct pr_blob acls = {};
	int ret = read_all_acls(unit, departure, &acls);

	if (ret > 0)
		ret = stage(unit, departure, acls.data);
	kvfree(acls.data);
	departure->decided = ret >= 0;
	return ret > 0;
}

static void finish(struct pr_job *job)
{
	struct departure *departure = container_of(job, struct departure, job);
	struct pr_acl_watch *watch = departure->watch;

	mutex_lock(&watch->lock);
	departure->cancelled |= departure->decided && !job->error;
	departure->submitted = false;
	departure->due = jiffies + GRACE;
	mutex_unlock(&watch->lock);
}

static void submit(struct pr_unit *unit, struct departure *departure)
{
	static const struct pr_job_ops ops = { .run = run, .finish = finish };

	departure->job = (struct pr_job){ .ops = &ops,
					  .by = BY_ACL,
					  .deed = { "evict_detached", departure->host,
						    .by_administrator = true },
					  .host = PR_HOST_ADMINISTRATOR,
					  .need = PR_NEEDS_MEMBER_LIST };
	departure->submitted = true;
	departure->decided = false;
	pr_unit_submit(unit, &departure->job);
}

static void watch_work(struct work_struct *work)
{
	struct pr_acl_watch *watch = container_of(work, struct pr_acl_watch, work.work);
	struct departure *departure, *next;
	bool busy;

	mutex_lock(&watch->lock);
	busy = refresh(watch) == -EAGAIN;
	list_for_each_entry_safe(departure, next, &watch->departures, link) {
		if (departure->submitted)
			continue;
		if (departure->cancelled) {
			list_del(&departure->link);
			kfree(departure);
		} else if (time_after_eq(jiffies, departure->due) && !watch->stopped) {
			submit(watch->unit, departure);
		}
	}
	if (watch->unit->evict_detached && !watch->stopped)
		queue_delayed_work(watch->unit->wq, &watch->work, busy ? HZ / 50 : WATCH_INTERVAL);
	mutex_unlock(&watch->lock);
}

static void look_now(struct pr_acl_watch *watch)
{
	if (!watch->stopped && refresh(watch))
		mod_delayed_work(watch->unit->wq, &watch->work, 0);
}

/* After each job, so that the ACL of a host that has just registered is known before it can go. */
void pr_acl_watch_update(struct pr_unit *unit)
{
	mutex_lock(&unit->acl_watch->lock);
	look_now(unit->acl_watch);
	mutex_unlock(&unit->acl_watch->lock);
}

/**
 * pr_unit_set_evict_detached() - change the setting evict_detached, which no state file records
 * @unit: the unit
 * @on: the value. It concerns only the ACLs that are deleted from now on.
 *
 * Context: it may sleep.
 */
void pr_unit_set_evict_detached(struct pr_unit *unit, bool on)
{
	struct pr_acl_watch *watch = unit->acl_watch;

	mutex_lock(&watch->lock);
	WRITE_ONCE(unit->evict_detached, on);
	look_now(watch);
	if (on && !watch->stopped)
		queue_delayed_work(unit->wq, &watch->work, WATCH_INTERVAL);
	mutex_unlock(&watch->lock);
}

/**
 * pr_unit_print_acls() - add this server's ACLs to its member record, if evict_detached is on
 * @unit: the unit
 * @text: gets the lines that read_acls() describes
 *
 * Context: it may sleep.
 */
void pr_unit_print_acls(struct pr_unit *unit, struct seq_buf *text)
{
	struct pr_acl_watch *watch = unit->acl_watch;

	mutex_lock(&watch->lock);
	look_now(watch);
	seq_buf_printf(text, "%s", watch->acls ?: "");
	mutex_unlock(&watch->lock);
}

int pr_acl_watch_init(struct pr_unit *unit)
{
	struct pr_acl_watch *watch = kzalloc(sizeof(*watch), GFP_KERNEL);

	if (!watch)
		return -ENOMEM;
	watch->unit = unit;
	mutex_init(&watch->lock);
	INIT_LIST_HEAD(&watch->departures);
	INIT_DELAYED_WORK(&watch->work, watch_work);
	unit->acl_watch = watch;
	return 0;
}

/* No eviction is submitted after this. */
void pr_acl_watch_stop(struct pr_unit *unit)
{
	mutex_lock(&unit->acl_watch->lock);
	unit->acl_watch->stopped = true;
	mutex_unlock(&unit->acl_watch->lock);
	cancel_delayed_work_sync(&unit->acl_watch->work);
}

/* When the unit's jobs have finished. */
void pr_acl_watch_exit(struct pr_unit *unit)
{
	struct departure *departure, *next;

	list_for_each_entry_safe(departure, next, &unit->acl_watch->departures, link)
		kfree(departure);
	kvfree(unit->acl_watch->acls);
	kfree(unit->acl_watch);
}
