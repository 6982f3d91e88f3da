// SPDX-License-Identifier: GPL-2.0-only
/* Finds LIO's backstores, present and future, and wraps the backend of each. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/ptrace.h>

#include "pr_lio.h"

#define CREATE_TRACE_POINTS
#include "pr_trace.h"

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

static int attach(void *arg)
{
	struct pr_unit *unit = arg;
	int ret = pr_unit_init(unit);

	if (ret)
		return ret;
	ret = pr_directory_add(unit);
	if (ret)
		pr_unit_exit(unit);
	return ret;
}

static int detach(void *arg)
{
	pr_directory_remove(arg);
	pr_unit_exit(arg);
	return 0;
}

/* A backstore that we cannot take is not enabled, rather than served without its saved state. */
static int configure_device(struct se_device *dev)
{
	struct pr_unit *unit = pr_unit_of(dev);
	int ret = unit->name ? 0 : pr_call(attach, unit);

	return ret ?: unit->backend->configure_device(dev);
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

	if (unit->name)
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
		pr_unit_release_spc2(unit);
	if (unit->backend->tmr_notify)
		unit->backend->tmr_notify(dev, function, aborted);
}

/* Not LIO's internal LUN 0, nor pscsi, nor one that we have. */
static bool wanted(const struct se_device *dev, const struct target_backend_ops *backend)
{
	return !(dev->se_hba->hba_flags & HBA_FLAGS_INTERNAL_USE) &&
	       !(backend->transport_flags_default & TRANSPORT_FLAG_PASSTHROUGH_PGR) &&
	       backend->parse_cdb != pr_parse_cdb;
}

/* A unit pins the module until its last reference is gone. */
static struct pr_unit *create_unit(struct se_device *dev, const struct target_backend_ops *backend,
				   gfp_t gfp)
{
	struct pr_unit *unit = kzalloc(sizeof(*unit), gfp);

	if (!unit || !try_module_get(THIS_MODULE)) {
		kfree(unit);
		return NULL;
	}
	kref_init(&unit->ref);
	unit->dev = dev;
	unit->backend = backend;
	unit->ops = *backend;
	unit->ops.configure_device = configure_device;
	unit->ops.destroy_device = destroy_device;
	unit->ops.free_device = free_device;
	unit->ops.parse_cdb = pr_parse_cdb;
	unit->ops.tmr_notify = tmr_notify;
	INIT_DELAYED_WORK(&unit->handover, pr_handover_work);
	return unit;
}

/* The probe and the scan may meet on a backstore; one of them wins. */
static bool wrap(struct pr_unit *unit)
{
	return cmpxchg(&unit->dev->transport, unit->backend, &unit->ops) == unit->backend;
}

static int take_over(void *arg)
{
	struct se_device *dev = arg;
	const struct target_backend_ops *backend = READ_ONCE(dev->transport);
	struct pr_unit *unit;
	int ret;

	if (!wanted(dev, backend))
		return 0;
	unit = create_unit(dev, backend, GFP_KERNEL);
	if (!unit)
		return -ENOMEM;
	unit->phase = PR_HANDOVER;
	ret = attach(unit);
	if (!ret && wrap(unit)) {
		pr_handover_begin(unit);
		return 0;
	}
	if (!ret)
		detach(unit);
	pr_unit_put(unit);
	return wanted(dev, READ_ONCE(dev->transport)) ? ret : 0;
}

static void scan_hba(struct config_group *hba)
{
	struct config_item *item;

	list_for_each_entry(item, &hba->cg_children, ci_entry) {
		struct se_device *dev = container_of(item, struct se_device, dev_group.cg_item);
		int ret = pr_call(take_over, dev);

		if (ret)
			pr_err("%s/%*pE is left to LIO, and its saved reservations are not enforced (%pe)\n",
			       config_item_name(&hba->cg_item), (int)strlen(config_item_name(item)),
			       config_item_name(item), ERR_PTR(ret));
	}
}

/* Backstores are the grandchildren of target/core, outside alua. */
static void scan(struct work_struct *unused)
{
	struct config_item *core, *hba;

	mutex_lock(&lio_group->cg_subsys->su_mutex);
	core = config_group_find_item(lio_group, "core");
	list_for_each_entry(hba, &to_config_group(core)->cg_children, ci_entry) {
		if (strcmp(config_item_name(hba), "alua"))
			scan_hba(to_config_group(hba));
	}
	config_item_put(core);
	mutex_unlock(&lio_group->cg_subsys->su_mutex);
}

static DECLARE_WORK(rescan, scan);

/* Atomic. LIO goes on to call configure_device(), which does the rest. */
static int before_configure(struct kprobe *probe, struct pt_regs *regs)
{
	struct se_device *dev = (struct se_device *)regs_get_kernel_argument(regs, 0);
	const struct target_backend_ops *backend = READ_ONCE(dev->transport);
	struct pr_unit *unit;

	if (target_dev_configured(dev) || !wanted(dev, backend))
		return 0;
	unit = create_unit(dev, backend, GFP_ATOMIC);
	if (!unit)
		queue_work(pr_wq, &rescan);
	else if (!wrap(unit))
		pr_unit_put(unit);
	return 0;
}

static struct kprobe configure_probe = {
	.symbol_name = "target_configure_device",
	.pre_handler = before_configure,
};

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
	ret = lio_group ? register_kprobe(&configure_probe) : -ENODEV;
	if (ret) {
		pr_err("cannot watch LIO for new backstores (%pe)\n", ERR_PTR(ret));
		goto remove_directories;
	}

	/* A wrapped backend cannot be unwrapped, so nothing may fail from here on. */
	scan(NULL);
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
