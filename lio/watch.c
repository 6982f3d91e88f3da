// SPDX-License-Identifier: GPL-2.0-only
/* Finds LIO's backstores, present and future, and wraps the backend of each. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/ptrace.h>

#include "pr_lio.h"

#define CREATE_TRACE_POINTS
#include "pr_trace.h"

#define PATROL_INTERVAL (HZ / 2)

struct workqueue_struct *pr_wq, *pr_command_wq;

/* LIO's directory in configfs. It stays, since we use symbols of its module. */
static struct config_group *lio_group;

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
int pr_call(int (*fn)(void *arg), void *arg)
{
	struct call call = { .fn = fn, .arg = arg };

	init_completion(&call.done);
	INIT_WORK_ONSTACK(&call.work, call_work);
	queue_work(pr_wq, &call.work);
	wait_for_completion(&call.done);
	destroy_work_on_stack(&call.work);
	return call.ret;
}

/* LIO tells where its files are only through the attribute dbroot. */
char *pr_lio_aptpl_path(const char *serial)
{
	struct configfs_attribute **attribute = lio_group->cg_item.ci_type->ct_attrs;
	char *page = kzalloc(PAGE_SIZE, GFP_KERNEL), *path;

	if (!page)
		return NULL;
	for (; *attribute; attribute++) {
		if (!strcmp((*attribute)->ca_name, "dbroot"))
			(*attribute)->show(&lio_group->cg_item, page);
	}
	path = kasprintf(GFP_KERNEL, "%s/pr/aptpl_%s", strim(page), serial);
	kfree(page);
	return path;
}

static int detach(void *arg)
{
	pr_directory_remove(arg);
	pr_unit_exit(arg);
	return 0;
}

static void destroy_device(struct se_device *dev)
{
	struct pr_unit *unit = pr_unit_of(dev);

	/* It walks the device's queues, which LIO frees before it calls free_device(). */
	pr_handover_cancel(unit);
	unit->backend->destroy_device(dev);
}

static void free_device(struct se_device *dev)
{
	struct pr_unit *unit = pr_unit_of(dev);

	pr_call(detach, unit);
	dev->transport = unit->backend;
	dev->transport->free_device(dev);
	pr_unit_put(unit);
}

static void tmr_notify(struct se_device *dev, enum tcm_tmreq_table function,
		       struct list_head *aborted)
{
	struct pr_unit *unit = pr_unit_of(dev);

	if (function == TMR_LUN_RESET)
		pr_unit_reset(unit);
	if (unit->backend->tmr_notify)
		unit->backend->tmr_notify(dev, function, aborted);
}

/*
 * A probe's handler may not even allocate. So it points a new backstore at one of these, a copy of
 * its backend in which configure_device() does the rest. pscsi is absent: it passes reservations on.
 */
static struct arrival {
	const char *name;
	const struct target_backend_ops *backend;
	struct target_backend_ops ops;
} arrivals[] = { { "fileio" }, { "iblock" }, { "rd_mcp" }, { "user" } };

static DEFINE_MUTEX(attach_lock);

struct attachment {
	struct se_device *dev;
	const struct target_backend_ops *present; /* the backend, or its arrival */
	const struct target_backend_ops *backend;
	enum pr_phase phase;
};

/* NULL for LIO's internal LUN 0, for other backends, and for a backstore that we have. */
static struct arrival *arrival_for(const struct se_device *dev,
				   const struct target_backend_ops *ops)
{
	if (dev->se_hba->hba_flags & HBA_FLAGS_INTERNAL_USE || ops->parse_cdb == pr_parse_cdb)
		return NULL;
	for (struct arrival *each = arrivals; each < arrivals + ARRAY_SIZE(arrivals); each++) {
		if (!strcmp(each->name, ops->name))
			return ops == &each->ops ? NULL : each;
	}
	return NULL;
}

/* The probe and the scan may meet on a backstore; one of them wins. */
static bool swap_ops(struct se_device *dev, const struct target_backend_ops *from,
		     const struct target_backend_ops *to)
{
	return cmpxchg(&dev->transport, from, to) == from;
}

static int attach(void *arg)
{
	const struct attachment *to = arg;
	struct pr_unit *unit = pr_unit_create(to->dev, to->phase);
	int ret;

	if (!unit)
		return -ENOMEM;
	unit->backend = to->backend;
	unit->ops = *to->backend;
	unit->ops.destroy_device = destroy_device;
	unit->ops.free_device = free_device;
	unit->ops.parse_cdb = pr_parse_cdb;
	unit->ops.tmr_notify = tmr_notify;

	ret = pr_directory_add(unit);
	if (!ret && swap_ops(to->dev, to->present, &unit->ops))
		return 0;
	if (!ret)
		pr_directory_remove(unit);
	pr_unit_exit(unit);
	pr_unit_put(unit);
	return ret ?: -EBUSY;
}

static const struct arrival *arrival_of(const struct se_device *dev)
{
	return container_of(dev->transport, struct arrival, ops);
}

/* A backstore that we cannot take is not enabled, rather than served without its saved state. */
static int arrive(struct se_device *dev)
{
	int ret = 0;

	mutex_lock(&attach_lock);
	if (dev->transport->configure_device == arrive) {
		struct attachment to = { dev, dev->transport, arrival_of(dev)->backend,
					 PR_UNLOADED };

		ret = pr_call(attach, &to);
		if (!ret)
			module_put(THIS_MODULE);
	}
	mutex_unlock(&attach_lock);
	return ret ?: dev->transport->configure_device(dev);
}

static void free_arrival(struct se_device *dev)
{
	dev->transport = arrival_of(dev)->backend;
	dev->transport->free_device(dev);
	module_put(THIS_MODULE);
}

/* Runs like an NMI. A backstore pins the module for as long as it points at an arrival. */
static int before_configure(struct kprobe *probe, struct pt_regs *regs)
{
	struct se_device *dev = (struct se_device *)regs_get_kernel_argument(regs, 0);
	const struct target_backend_ops *backend = READ_ONCE(dev->transport);
	struct arrival *arrival = arrival_for(dev, backend);
	struct target_backend_ops ops = *backend;

	if (!arrival || target_dev_configured(dev) || !try_module_get(THIS_MODULE))
		return 0;
	ops.configure_device = arrive;
	ops.free_device = free_arrival;
	/* These differ only after the backend's module was reloaded, when nobody reads them. */
	if (memcmp(&arrival->ops, &ops, sizeof(ops)))
		memcpy(&arrival->ops, &ops, sizeof(ops));
	WRITE_ONCE(arrival->backend, backend);
	if (!swap_ops(dev, backend, &arrival->ops))
		module_put(THIS_MODULE);
	return 0;
}

static void take_over(struct se_device *dev, bool missed)
{
	const struct target_backend_ops *backend = READ_ONCE(dev->transport);
	struct attachment to = { dev, backend, backend, PR_HANDOVER };
	const char *name = config_item_name(&dev->dev_group.cg_item);
	int ret;

	if (!arrival_for(dev, backend))
		return;
	ret = pr_call(attach, &to);
	if (ret) {
		if (READ_ONCE(dev->transport) == backend)
			pr_err_ratelimited(
				"%*pE is left to LIO, and its saved reservations are not enforced (%pe)\n",
				(int)strlen(name), name, ERR_PTR(ret));
		return;
	}
	pr_unit_of(dev)->missed = missed;
	if (missed)
		pr_crit("%s was enabled unseen, and its reservations were NOT enforced until now: check kernel.ftrace_enabled, and that kprobes are on\n",
			pr_unit_of(dev)->name);
	pr_handover_begin(pr_unit_of(dev));
}

static void take_at_load(struct se_device *dev)
{
	take_over(dev, false);
}

/* The probe wraps a backstore before it is configured, so one that is has been missed. */
static void inspect(struct se_device *dev)
{
	if (!target_dev_configured(dev))
		return;
	/* Read the backend after the flag. */
	smp_rmb();
	if (READ_ONCE(dev->transport)->parse_cdb != pr_parse_cdb)
		take_over(dev, true);
	else if (!list_empty_careful(&dev->t10_pr.registration_list))
		pr_empty_lio(pr_unit_of(dev));
}

/* Backstores are the grandchildren of target/core, outside alua. */
static void scan(void (*visit)(struct se_device *dev))
{
	struct config_item *core, *hba, *item;

	mutex_lock(&attach_lock);
	mutex_lock(&lio_group->cg_subsys->su_mutex);
	core = config_group_find_item(lio_group, "core");
	list_for_each_entry(hba, &to_config_group(core)->cg_children, ci_entry) {
		if (!strcmp(config_item_name(hba), "alua"))
			continue;
		list_for_each_entry(item, &to_config_group(hba)->cg_children, ci_entry)
			visit(container_of(item, struct se_device, dev_group.cg_item));
	}
	config_item_put(core);
	mutex_unlock(&lio_group->cg_subsys->su_mutex);
	mutex_unlock(&attach_lock);
}

/* A probe can be switched off at any time, and is not told. */
static void patrol(struct work_struct *work)
{
	if (!try_module_get(THIS_MODULE))
		return;
	scan(inspect);
	queue_delayed_work(pr_wq, to_delayed_work(work), PATROL_INTERVAL);
	module_put(THIS_MODULE);
}

static DECLARE_DELAYED_WORK(patrol_work, patrol);

static struct kprobe configure_probe = {
	.symbol_name = "target_configure_device",
	.pre_handler = before_configure,
};

static bool canary_seen;

static noinline void canary(void)
{
	/* So that the call is not optimized away. */
	barrier();
}

static int before_canary(struct kprobe *probe, struct pt_regs *regs)
{
	WRITE_ONCE(canary_seen, true);
	return 0;
}

/* With ftrace or kprobes switched off, a probe registers and never fires. */
static int register_probe(void)
{
	struct kprobe test = { .addr = (kprobe_opcode_t *)canary, .pre_handler = before_canary };
	int ret = register_kprobe(&test);

	if (!ret) {
		canary();
		unregister_kprobe(&test);
		ret = READ_ONCE(canary_seen) ? register_kprobe(&configure_probe) : -EOPNOTSUPP;
	}
	if (ret)
		pr_err("cannot watch LIO for new backstores: check kernel.ftrace_enabled, and that kprobes are on (%pe)\n",
		       ERR_PTR(ret));
	return ret;
}

static int __init lio_pr_init(void)
{
	struct config_group *root;
	int ret;

	pr_wq = alloc_workqueue("lio_pr", WQ_UNBOUND, WQ_MAX_ACTIVE);
	if (!pr_wq)
		return -ENOMEM;
	pr_command_wq = alloc_workqueue("lio_pr_command", WQ_UNBOUND, WQ_MAX_ACTIVE);
	root = pr_command_wq ? pr_directories_init() : ERR_PTR(-ENOMEM);
	ret = PTR_ERR_OR_ZERO(root);
	if (ret)
		goto destroy_workqueues;
	lio_group = to_config_group(config_group_find_item(root, "target"));
	ret = lio_group ? register_probe() : -ENODEV;
	if (ret)
		goto remove_directories;

	/* A wrapped backend cannot be unwrapped, so nothing may fail from here on. */
	scan(take_at_load);
	queue_delayed_work(pr_wq, &patrol_work, PATROL_INTERVAL);
	pr_handover_wait();
	return 0;

remove_directories:
	config_group_put(lio_group);
	pr_directories_exit();
destroy_workqueues:
	if (pr_command_wq)
		destroy_workqueue(pr_command_wq);
	destroy_workqueue(pr_wq);
	return ret;
}

static void __exit lio_pr_exit(void)
{
	cancel_delayed_work_sync(&patrol_work);
	unregister_kprobe(&configure_probe);
	destroy_workqueue(pr_command_wq);
	destroy_workqueue(pr_wq);
	config_group_put(lio_group);
	pr_directories_exit();
	/* Whoever dropped the last unit may still be on the way out of our code. */
	synchronize_rcu_tasks();
}

module_init(lio_pr_init);
module_exit(lio_pr_exit);

MODULE_DESCRIPTION("SCSI reservations for LIO's backstores");
MODULE_VERSION(PR_VERSION);
MODULE_LICENSE("GPL");
