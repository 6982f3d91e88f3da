// SPDX-License-Identifier: GPL-2.0-only
/* Wraps the backend of one backstore, and answers its unit's questions about it. */
#include "lio/private.h"

const struct pr_lio_listener *pr_listener;

static struct pr_facts facts(struct pr_unit *unit)
{
	const struct se_device *dev = pr_backstore_around(unit)->dev;

	return (struct pr_facts){
		.enforcing = pr_enforcing(dev),
		.exported = READ_ONCE(dev->export_count),
		.force_aptpl = READ_ONCE(dev->dev_attrib.force_pr_aptpl) ||
			       READ_ONCE(unit->always_persist),
		.anchored = pr_dev_anchor(dev),
		.new_serial = pr_serial_differs(unit, dev->t10_wwn.unit_serial),
	};
}

static void read_serial(struct pr_unit *unit, char *serial)
{
	memcpy(serial, pr_backstore_around(unit)->dev->t10_wwn.unit_serial, PR_SERIAL_SIZE - 1);
}

static int read_topology(struct pr_unit *unit, struct pr_topology *topology)
{
	return pr_topology_read(pr_backstore_around(unit)->dev, topology, NULL);
}

static void meet_logins(struct pr_unit *unit)
{
	pr_meet_logins(pr_backstore_around(unit));
}

static void mark_logins(struct pr_unit *unit)
{
	pr_mark_logins(pr_backstore_around(unit));
}

static int adopt_anchor(struct pr_unit *unit, struct pr_change *change)
{
	const struct pr_nexus *holder;
	struct pr_topology topology;
	int ret;

	if (!unit->facts.anchored)
		return 0;
	ret = pr_topology_read(pr_backstore_around(unit)->dev, &topology, &holder);
	if (ret)
		return ret;
	ret = pr_change_spc2(change, holder);
	pr_topology_free(&topology);
	return ret;
}

static void drop_anchor(struct pr_unit *unit)
{
	pr_dev_drop_anchor(pr_backstore_around(unit)->dev);
}

static void release(struct pr_unit *unit)
{
	kfree(pr_backstore_around(unit));
}

static const struct pr_unit_ops unit_ops = {
	.facts = facts,
	.read_serial = read_serial,
	.lio_root = pr_stock_root,
	.read_topology = read_topology,
	.meet_logins = meet_logins,
	.mark_logins = mark_logins,
	.adopt_anchor = adopt_anchor,
	.drop_anchor = drop_anchor,
	.release = release,
};

struct call {
	struct work_struct work;
	struct completion done;
	int (*fn)(void *arg);
	void *arg;
	int ret;
};

static void call_work(struct work_struct *work)
{
	struct call *call = container_of(work, struct call, work);

	call->ret = call->fn(call->arg);
	complete(&call->done);
}

/*
 * Runs @fn on a worker and waits. Files are then found in the system's root rather than in the
 * caller's, and configfs's locks on our directories do not nest in those on LIO's.
 */
static int on_worker(int (*fn)(void *arg), void *arg)
{
	struct call call = { .fn = fn, .arg = arg };

	init_completion(&call.done);
	INIT_WORK_ONSTACK(&call.work, call_work);
	queue_work(pr_wq, &call.work);
	wait_for_completion(&call.done);
	destroy_work_on_stack(&call.work);
	return call.ret;
}

static int detach(void *arg)
{
	struct pr_backstore *backstore = arg;

	pr_handover_cancel(backstore);
	pr_listener->removed(backstore->cookie);
	pr_unit_exit(&backstore->unit);
	return 0;
}

static void destroy_device(struct se_device *dev)
{
	struct pr_backstore *backstore = pr_backstore_of(dev);

	/* It walks the device's queues, which LIO frees before it calls free_device(). */
	pr_handover_cancel(backstore);
	backstore->backend->destroy_device(dev);
}

static void free_device(struct se_device *dev)
{
	struct pr_backstore *backstore = pr_backstore_of(dev);

	on_worker(detach, backstore);
	pr_dev_swap_ops(dev, &backstore->ops, backstore->backend);
	backstore->backend->free_device(dev);
	pr_unit_put(&backstore->unit);
}

static void tmr_notify(struct se_device *dev, enum tcm_tmreq_table function,
		       struct list_head *aborted)
{
	struct pr_backstore *backstore = pr_backstore_of(dev);

	if (function == TMR_LUN_RESET && pr_dev_drop_anchor(dev))
		pr_unit_note_reset(&backstore->unit);
	if (backstore->backend->tmr_notify)
		backstore->backend->tmr_notify(dev, function, aborted);
}

struct attachment {
	struct pr_backstore *backstore;
	const struct target_backend_ops *present; /* the backend, or its arrival */
	enum pr_phase phase;
};

static int attach(void *arg)
{
	const struct attachment *to = arg;
	struct pr_backstore *backstore = to->backstore;
	struct se_device *dev = backstore->dev;
	const char *hba = config_item_name(&dev->se_hba->hba_group.cg_item);
	const char *name = config_item_name(&dev->dev_group.cg_item);
	int ret = pr_unit_init(&backstore->unit, &unit_ops, hba, name, to->phase);

	if (ret) {
		kfree(backstore);
		return ret;
	}
	backstore->cookie = pr_listener->added(&backstore->unit, hba, name);
	ret = PTR_ERR_OR_ZERO(backstore->cookie);
	if (!ret && pr_dev_swap_ops(dev, to->present, &backstore->ops))
		return 0;
	if (!ret)
		pr_listener->removed(backstore->cookie);
	pr_unit_exit(&backstore->unit);
	pr_unit_put(&backstore->unit);
	return ret ?: -EBUSY;
}

/* Fails with -EBUSY if the device no longer points at @present. */
int pr_attach(struct se_device *dev, const struct target_backend_ops *present,
	      const struct target_backend_ops *backend, enum pr_phase phase)
{
	struct pr_backstore *backstore = kzalloc(sizeof(*backstore), GFP_KERNEL);
	struct attachment to = { backstore, present, phase };

	if (!backstore)
		return -ENOMEM;
	backstore->dev = dev;
	backstore->gate = pr_gate;
	backstore->backend = backend;
	backstore->ops = *backend;
	backstore->ops.destroy_device = destroy_device;
	backstore->ops.free_device = free_device;
	backstore->ops.parse_cdb = pr_parse_cdb;
	backstore->ops.tmr_notify = tmr_notify;
	INIT_DELAYED_WORK(&backstore->handover, pr_handover_work);
	return on_worker(attach, &to);
}
