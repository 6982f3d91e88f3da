// SPDX-License-Identifier: GPL-2.0-only
/* Finds LIO's backstores: existing ones by a scan of configfs, and new ones by a kprobe. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/kprobes.h>
#include <linux/ptrace.h>

#include "lio/private.h"

#define SCAN_INTERVAL (HZ / 2)

/*
 * A kprobe handler cannot sleep or allocate. So it only points a new backstore at one of these
 * interim copies of its backend's operations, whose configure_device() then makes the unit. pscsi
 * is not listed, because it passes reservations to the real device.
 */
static struct interim_ops {
	const char *name;
	const struct target_backend_ops *backend;
	struct target_backend_ops ops;
} interims[] = { { "fileio" }, { "iblock" }, { "rd_mcp" }, { "user" } };

static DEFINE_MUTEX(attach_lock);

/* Returns NULL for LIO's internal LUN 0, an unlisted backend, or a backstore already hooked. */
static struct interim_ops *interim_for(const struct se_device *dev,
				       const struct target_backend_ops *ops)
{
	if (dev->se_hba->hba_flags & HBA_FLAGS_INTERNAL_USE || ops->parse_cdb == pr_parse_cdb)
		return NULL;
	for (struct interim_ops *each = interims; each < interims + ARRAY_SIZE(interims); each++) {
		if (!strcmp(each->name, ops->name))
			return ops == &each->ops ? NULL : each;
	}
	return NULL;
}

static const struct interim_ops *interim_of(const struct se_device *dev)
{
	return container_of(pr_dev_ops(dev), struct interim_ops, ops);
}

/* If no unit can be made, the enable fails, so the backstore never serves without its state. */
static int attach_new(struct se_device *dev)
{
	int ret = 0;

	mutex_lock(&attach_lock);
	if (pr_dev_ops(dev)->configure_device == attach_new) {
		ret = pr_attach(dev, pr_dev_ops(dev), interim_of(dev)->backend, false);
		if (!ret)
			module_put(THIS_MODULE);
	}
	mutex_unlock(&attach_lock);
	return ret ?: pr_dev_ops(dev)->configure_device(dev);
}

static void free_interim(struct se_device *dev)
{
	pr_dev_swap_ops(dev, pr_dev_ops(dev), interim_of(dev)->backend);
	pr_dev_ops(dev)->free_device(dev);
	module_put(THIS_MODULE);
}

/*
 * The kprobe handler for target_configure_device(). As in an NMI, it must not sleep or take locks.
 * A backstore holds a module reference for as long as it points at interim operations.
 */
static int before_configure(struct kprobe *probe, struct pt_regs *regs)
{
	struct se_device *dev = (struct se_device *)regs_get_kernel_argument(regs, 0);
	const struct target_backend_ops *backend = pr_dev_ops(dev);
	struct interim_ops *interim = interim_for(dev, backend);
	struct target_backend_ops ops = *backend;

	if (!interim || target_dev_configured(dev) || !try_module_get(THIS_MODULE))
		return 0;
	ops.configure_device = attach_new;
	ops.free_device = free_interim;
	/* These differ only after the backend's module was reloaded, when nobody reads them. */
	if (memcmp(&interim->ops, &ops, sizeof(ops)))
		memcpy(&interim->ops, &ops, sizeof(ops));
	WRITE_ONCE(interim->backend, backend);
	if (!pr_dev_swap_ops(dev, backend, &interim->ops))
		module_put(THIS_MODULE);
	return 0;
}

static void take_over(struct se_device *dev, bool missed)
{
	const struct target_backend_ops *backend = pr_dev_ops(dev);
	const char *name = config_item_name(&dev->dev_group.cg_item);
	int ret;

	if (!interim_for(dev, backend))
		return;
	ret = pr_attach(dev, backend, backend, true);
	if (ret) {
		if (pr_dev_ops(dev) == backend)
			pr_err_ratelimited(
				"%*pE is left to LIO, and its saved reservations are not enforced (%pe)\n",
				(int)strlen(name), name, ERR_PTR(ret));
		return;
	}
	pr_backstore_of(dev)->missed = missed;
	if (missed)
		pr_crit("%s was enabled unseen, and its reservations were NOT enforced until now: check kernel.ftrace_enabled, and that kprobes are on\n",
			pr_backstore_of(dev)->unit.name);
	pr_takeover_begin(pr_backstore_of(dev));
}

static void take_at_load(struct se_device *dev)
{
	take_over(dev, false);
}

/*
 * A unit must not be made once the module is being unloaded. Only this case takes a reference: if
 * every scan did, an rmmod that met one would fail although no backstore is left.
 */
static void take_missed(struct se_device *dev)
{
	if (!try_module_get(THIS_MODULE))
		return;
	take_over(dev, true);
	module_put(THIS_MODULE);
}

/*
 * The periodic check of one backstore. If it is configured but not wrapped, the kprobe missed it.
 */
static void inspect(struct se_device *dev)
{
	if (!target_dev_configured(dev))
		return;
	/* The backend is wrapped before the configured flag is set, so read them in reverse. */
	smp_rmb();
	if (pr_dev_ops(dev)->parse_cdb != pr_parse_cdb) {
		take_missed(dev);
		return;
	}
	if (!list_empty_careful(&dev->t10_pr.registration_list))
		pr_stock_empty(pr_backstore_of(dev));
	pr_unit_poll(&pr_backstore_of(dev)->unit);
}

/* Backstores are the grandchildren of target/core, outside alua. */
static void scan(void (*fn)(struct se_device *dev))
{
	struct config_item *core, *hba, *item;

	mutex_lock(&attach_lock);
	mutex_lock(&pr_lio_group->cg_subsys->su_mutex);
	core = config_group_find_item(pr_lio_group, "core");
	list_for_each_entry(hba, &to_config_group(core)->cg_children, ci_entry) {
		if (!strcmp(config_item_name(hba), "alua"))
			continue;
		list_for_each_entry(item, &to_config_group(hba)->cg_children, ci_entry)
			fn(container_of(item, struct se_device, dev_group.cg_item));
	}
	config_item_put(core);
	mutex_unlock(&pr_lio_group->cg_subsys->su_mutex);
	mutex_unlock(&attach_lock);
}

/* Needed because kprobes or ftrace can be switched off at any time, without notice to us. */
static void periodic_scan(struct work_struct *work)
{
	scan(inspect);
	queue_delayed_work(pr_wq, to_delayed_work(work), SCAN_INTERVAL);
}

static DECLARE_DELAYED_WORK(scan_work, periodic_scan);

static struct kprobe configure_probe = {
	.symbol_name = "target_configure_device",
	.pre_handler = before_configure,
};

static bool self_test_seen;

static noinline void self_test(void)
{
	/* So that the call is not optimized away. */
	barrier();
}

static int before_self_test(struct kprobe *probe, struct pt_regs *regs)
{
	WRITE_ONCE(self_test_seen, true);
	return 0;
}

/* With ftrace or kprobes switched off, a probe registers and never fires. */
static int register_probe(void)
{
	struct kprobe test = { .addr = (kprobe_opcode_t *)self_test,
			       .pre_handler = before_self_test };
	int ret = register_kprobe(&test);

	if (!ret) {
		self_test();
		unregister_kprobe(&test);
		ret = READ_ONCE(self_test_seen) ? register_kprobe(&configure_probe) : -EOPNOTSUPP;
	}
	if (ret)
		pr_err("cannot watch LIO for new backstores: check kernel.ftrace_enabled, and that kprobes are on (%pe)\n",
		       ERR_PTR(ret));
	return ret;
}

/**
 * pr_lio_init() - take over LIO's backstores, and watch for new ones
 * @configfs_root: the root of configfs, in which LIO's tree is looked up
 * @listener: is told of each unit; must stay valid until the module is unloaded
 *
 * Waits up to ten seconds for the takeover of backstores that are in use. This must be the last
 * step of the module's init, because a wrapped backend cannot be unwrapped.
 *
 * Context: Module init. May sleep.
 * Return: 0; -ENODEV if LIO's configfs tree is not as expected; -ENOMEM; or a negative errno if the
 * kprobe does not work.
 */
int pr_lio_init(struct config_group *configfs_root, const struct pr_lio_listener *listener)
{
	int ret;

	pr_listener = listener;
	ret = pr_stock_init(configfs_root) ?: pr_backstores_init() ?: register_probe();
	if (ret) {
		pr_backstores_exit();
		config_group_put(pr_lio_group);
		return ret;
	}
	scan(take_at_load);
	queue_delayed_work(pr_wq, &scan_work, SCAN_INTERVAL);
	pr_takeover_wait();
	return 0;
}

/**
 * pr_lio_exit() - stop watching for backstores
 *
 * Context: Module exit, when no backstore is wrapped any more. May sleep.
 */
void pr_lio_exit(void)
{
	cancel_delayed_work_sync(&scan_work);
	unregister_kprobe(&configure_probe);
	pr_backstores_exit();
	config_group_put(pr_lio_group);
}
