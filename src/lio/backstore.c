// SPDX-License-Identifier: GPL-2.0-only
/* Wraps the backend of one backstore, and implements struct pr_unit_ops for its unit. */
#include "lio/private.h"
#include "store/owner.h"

const struct pr_lio_listener *pr_listener;

/* kmalloc() would round each one up to 4 KiB, which is nearly twice its size. */
static struct kmem_cache *backstore_cache;

/* Locks and returns the device, or NULL if it is gone. Call put_dev() in either case. */
static struct se_device *get_dev(struct pr_unit *unit)
{
	mutex_lock(&pr_backstore_around(unit)->dev_lock);
	return pr_backstore_around(unit)->dev;
}

static void put_dev(struct pr_unit *unit)
{
	mutex_unlock(&pr_backstore_around(unit)->dev_lock);
}

static u32 hash_export(struct se_device *dev)
{
	struct pr_disk_format disk = {};

	if (READ_ONCE(dev->export_count))
		pr_describe_disk(dev, &disk);
	return jhash(&disk, sizeof(disk), pr_hash_ports(dev));
}

static struct pr_backstore_status get_status(struct pr_unit *unit)
{
	struct se_device *dev = get_dev(unit);
	struct pr_backstore_status status = {};

	if (dev) {
		status.enforcing = pr_enforcing(dev);
		status.managed = pr_managed(dev);
		status.exported = READ_ONCE(dev->export_count);
		status.force_aptpl = READ_ONCE(dev->dev_attrib.force_pr_aptpl);
		status.spc2_session = pr_dev_spc2_session(dev);
		status.new_serial = pr_serial_differs(unit, dev->t10_wwn.unit_serial);
		status.ports = pr_sharing->shared ? hash_export(dev) + status.enforcing : 0;
	}
	status.switched_off = dev ? !status.enforcing : pr_backstore_around(unit)->was_switched_off;
	put_dev(unit);
	return status;
}

static void read_serial(struct pr_unit *unit, char *serial)
{
	struct se_device *dev = get_dev(unit);

	if (dev)
		memcpy(serial, dev->t10_wwn.unit_serial, PR_SERIAL_SIZE - 1);
	put_dev(unit);
}

static char *read_disk(struct pr_unit *unit)
{
	char *info = kzalloc(PAGE_SIZE, GFP_KERNEL), *disk;
	struct se_device *dev = get_dev(unit);
	const char *path;
	size_t length;

	if (info && dev)
		pr_backstore_around(unit)->backend->show_configfs_dev_params(dev, info);
	put_dev(unit);
	if (!info)
		return NULL;
	path = pr_disk_in_info(info, &length);
	disk = path ? pr_escape_path(path, length) : kstrdup(PR_NO_DISK, GFP_KERNEL);
	kfree(info);
	return disk;
}

static char *read_acls(struct pr_unit *unit)
{
	struct se_device *dev = get_dev(unit);
	char *acls = dev ? pr_acls_read(dev) : NULL;

	put_dev(unit);
	return acls;
}

static int read_logins(struct pr_unit *unit, struct pr_topology *topology,
		       const struct pr_nexus **spc2_holder)
{
	struct se_device *dev = get_dev(unit);
	int ret;

	*topology = (struct pr_topology){};
	ret = dev ? pr_topology_read(dev, topology, spc2_holder) : 0;
	put_dev(unit);
	return ret;
}

static int read_topology(struct pr_unit *unit, struct pr_topology *topology)
{
	return read_logins(unit, topology, NULL);
}

static void open_sessions(struct pr_unit *unit)
{
	if (get_dev(unit))
		pr_open_sessions(pr_backstore_around(unit));
	put_dev(unit);
}

static void mark_logins(struct pr_unit *unit)
{
	if (get_dev(unit))
		pr_mark_logins(pr_backstore_around(unit));
	put_dev(unit);
}

static int stage_spc2_holder(struct pr_unit *unit, struct pr_change *change)
{
	const struct pr_nexus *holder = NULL;
	struct pr_topology topology;
	int ret;

	if (!unit->status.spc2_session)
		return 0;
	ret = read_logins(unit, &topology, &holder) ?: pr_change_spc2(change, holder);
	pr_topology_free(&topology);
	return ret;
}

static void forget_spc2_session(struct pr_unit *unit)
{
	struct se_device *dev = get_dev(unit);

	if (dev)
		pr_dev_clear_spc2_session(dev);
	put_dev(unit);
}

static int has_private_cache(struct pr_unit *unit)
{
	char *page = kzalloc(PAGE_SIZE, GFP_KERNEL);
	struct se_device *dev;
	enum pr_cache cache;
	bool protection;

	if (!page)
		return -ENOMEM;
	dev = get_dev(unit);
	protection = dev && dev->dev_attrib.pi_prot_type;
	if (dev)
		pr_cache_describe(dev, page);
	put_dev(unit);
	cache = dev ? pr_cache_classify(page, protection) : PR_CACHE_PRIVATE;
	kfree(page);
	WRITE_ONCE(pr_backstore_around(unit)->cache, cache);
	return cache == PR_CACHE_PRIVATE;
}

static void describe_disk(struct pr_unit *unit, struct pr_disk_format *disk)
{
	struct se_device *dev = get_dev(unit);

	if (dev && READ_ONCE(dev->export_count))
		pr_describe_disk(dev, disk);
	put_dev(unit);
}

static char *name_disk(struct pr_unit *unit)
{
	char *page = kzalloc(PAGE_SIZE, GFP_KERNEL);
	struct se_device *dev = get_dev(unit);
	dev_t disk;

	if (page && dev)
		pr_cache_describe(dev, page);
	put_dev(unit);
	disk = page ? pr_cache_find_disk(page) : 0;
	kfree(page);
	return disk ? pr_name_disk(disk) : NULL;
}

/* One worker does this for all units, so a unit whose device is busy waits for the next search. */
static void find_stuck_writes(struct pr_unit *unit)
{
	struct pr_backstore *backstore = pr_backstore_around(unit);

	if (!mutex_trylock(&backstore->dev_lock))
		return;
	if (backstore->dev)
		pr_find_stuck_writes(backstore);
	put_dev(unit);
}

static void release(struct pr_unit *unit)
{
	kmem_cache_free(backstore_cache, pr_backstore_around(unit));
}

static const struct pr_unit_ops unit_ops = {
	.get_status = get_status,
	.read_serial = read_serial,
	.read_disk = read_disk,
	.read_acls = read_acls,
	.lio_root = pr_stock_root,
	.read_topology = read_topology,
	.open_sessions = open_sessions,
	.mark_logins = mark_logins,
	.stage_spc2_holder = stage_spc2_holder,
	.forget_spc2_session = forget_spc2_session,
	.has_private_cache = has_private_cache,
	.describe_disk = describe_disk,
	.name_disk = name_disk,
	.find_stuck_writes = find_stuck_writes,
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
 * Runs @fn on a worker and waits for it. Paths then resolve from the system's root rather than the
 * caller's, and configfs's locks on our directories do not nest inside those on LIO's.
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

static int remove_directory(void *arg)
{
	struct pr_backstore *backstore = arg;

	pr_listener->removed(backstore->cookie);
	return 0;
}

/* LIO takes the device apart after this, so the unit must not look at it again. */
static void forget_device(struct pr_backstore *backstore)
{
	pr_unit_detach(&backstore->unit);
	pr_takeover_cancel(backstore);
	/* An aborted command can pass from the waiters to the deferred commands, and back. */
	pr_waiters_exit(backstore);
	flush_work(&backstore->run_deferred);
	pr_waiters_exit(backstore);
	mutex_lock(&backstore->dev_lock);
	if (backstore->dev)
		backstore->was_switched_off = !pr_enforcing(backstore->dev);
	backstore->dev = NULL;
	mutex_unlock(&backstore->dev_lock);
}

static void destroy_device(struct se_device *dev)
{
	struct pr_backstore *backstore = pr_backstore_of(dev);

	/* LIO also calls this to undo a failed enable. That can be retried, so keep the unit. */
	if (target_dev_configured(dev))
		forget_device(backstore);
	/* We queue this work too, and older kernels free the device without waiting for it. */
	flush_work(&dev->delayed_cmd_work);
	backstore->backend->destroy_device(dev);
}

static void free_device(struct se_device *dev)
{
	struct pr_backstore *backstore = pr_backstore_of(dev);

	forget_device(backstore);
	on_worker(remove_directory, backstore);
	pr_unit_exit(&backstore->unit);
	pr_dev_swap_ops(dev, &backstore->ops, backstore->backend);
	backstore->backend->free_device(dev);
	pr_unit_put(&backstore->unit);
}

/* In a cluster. LIO uses this for READ CAPACITY, and to check the range of each command. */
static sector_t get_last_block(struct se_device *dev)
{
	struct pr_backstore *backstore = pr_backstore_of(dev);
	u64 blocks = READ_ONCE(backstore->unit.blocks);

	return blocks ? blocks - 1 : backstore->backend->get_blocks(dev);
}

struct attachment {
	struct pr_backstore *backstore;
	const struct target_backend_ops *present; /* the backend, or watch.c's interim copy */
	bool in_use;
};

static int attach(void *arg)
{
	const struct attachment *to = arg;
	struct pr_backstore *backstore = to->backstore;
	struct se_device *dev = backstore->dev;
	const char *hba = config_item_name(&dev->se_hba->hba_group.cg_item);
	const char *name = config_item_name(&dev->dev_group.cg_item);
	int ret = pr_unit_init(&backstore->unit, &unit_ops, hba, name, to->in_use);

	if (ret) {
		kmem_cache_free(backstore_cache, backstore);
		return ret;
	}
	backstore->cookie = pr_listener->added(&backstore->unit, hba, name);
	ret = PTR_ERR_OR_ZERO(backstore->cookie);
	if (!ret && pr_dev_swap_ops(dev, to->present, &backstore->ops))
		return 0;
	if (!ret)
		pr_listener->removed(backstore->cookie);
	forget_device(backstore);
	pr_unit_exit(&backstore->unit);
	pr_unit_put(&backstore->unit);
	return ret ?: -EBUSY;
}

/*
 * Makes a unit for @dev, and wraps @backend. With @in_use, the unit starts in PR_UNIT_TAKEOVER.
 * Fails with -EBUSY if the device no longer points at @present. May sleep.
 */
int pr_attach(struct se_device *dev, const struct target_backend_ops *present,
	      const struct target_backend_ops *backend, bool in_use)
{
	struct pr_backstore *backstore = kmem_cache_zalloc(backstore_cache, GFP_KERNEL);
	struct attachment to = { backstore, present, in_use };

	if (!backstore)
		return -ENOMEM;
	backstore->dev = dev;
	mutex_init(&backstore->dev_lock);
	spin_lock_init(&backstore->lists_lock);
	INIT_LIST_HEAD(&backstore->grants);
	INIT_LIST_HEAD(&backstore->deferred);
	INIT_WORK(&backstore->run_deferred, pr_run_deferred);
	pr_waiters_init(backstore);
	backstore->gate = pr_sharing->shared ? pr_cluster_gate : pr_gate;
	backstore->backend = backend;
	backstore->ops = *backend;
	backstore->ops.destroy_device = destroy_device;
	backstore->ops.free_device = free_device;
	backstore->ops.parse_cdb = pr_parse_cdb;
	backstore->ops.tmr_notify = pr_tmr_notify;
	if (pr_sharing->shared)
		backstore->ops.get_blocks = get_last_block;
	INIT_DELAYED_WORK(&backstore->takeover, pr_takeover_work);
	return on_worker(attach, &to);
}

int pr_backstores_init(void)
{
	backstore_cache = KMEM_CACHE(pr_backstore, 0);
	return backstore_cache ? 0 : -ENOMEM;
}

void pr_backstores_exit(void)
{
	kmem_cache_destroy(backstore_cache);
}
