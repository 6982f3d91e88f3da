// SPDX-License-Identifier: GPL-2.0-only
/*
 * Fails one of lio_pr's calls to the kernel each time that it is armed: the first whose stack has a
 * call site of lio_pr's that no earlier failure has passed through. So a test that repeats an
 * operation until nothing fails has sent an error back through every call site on its way.
 */
#include <linux/bio.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/stacktrace.h>

#define MAX_DEPTH 48
#define MAX_TEXT SZ_2M

static char *kind = "";
module_param(kind, charp, 0);
MODULE_PARM_DESC(kind, "The calls that fail: memory, io or locks");

static bool armed;
module_param(armed, bool, 0600);

static bool lasting;
module_param(lasting, bool, 0600);
MODULE_PARM_DESC(lasting, "All later calls fail too, until armed is cleared");

static char failed[1024];
module_param_string(failed, failed, sizeof(failed), 0600);
MODULE_PARM_DESC(failed, "The call that has failed, and its callers. Write - before arming.");

static struct victim {
	const char *name;
	unsigned long start, size;
} victims[] = { { "lio_pr" }, { "lio_pr_dlm" } };

/* The offsets in each victim's text to which a failure has returned. */
static unsigned long sites[ARRAY_SIZE(victims)][BITS_TO_LONGS(MAX_TEXT)];

/* Hidden from lockdep, which takes a breakpoint for an NMI. Handlers of kprobes never nest. */
static arch_spinlock_t lock = __ARCH_SPIN_LOCK_UNLOCKED;

/* One of these runs in place of the function that fails. */
static long no_pointer(void)
{
	return 0;
}

static long no_memory(void)
{
	return -ENOMEM;
}

static long no_buffer(void)
{
	return -ENOBUFS;
}

static long io_error(void)
{
	return -EIO;
}

static void bad_bio(struct bio *bio)
{
	bio_io_error(bio);
}

static struct call {
	const char *kind, *name;
	void *substitute;
	bool has_gfp; /* as its second argument */
	struct kprobe probe;
} calls[] = {
	{ "memory", "__kmalloc_noprof", no_pointer, true },
	{ "memory", "__kmalloc_cache_noprof", no_pointer, true },
	{ "memory", "__kvmalloc_node_noprof", no_pointer },
	{ "memory", "__kmem_cache_create_args", no_pointer },
	{ "memory", "kmem_cache_alloc_noprof", no_pointer },
	{ "memory", "kasprintf", no_pointer },
	{ "memory", "kstrdup", no_pointer },
	{ "memory", "kstrndup", no_pointer },
	{ "memory", "kmemdup_noprof", no_pointer },
	{ "memory", "kmemdup_nul", no_pointer },
	{ "memory", "alloc_workqueue", no_pointer },
	{ "memory", "anon_inode_getfile", no_memory },
	{ "memory", "config_item_set_name", no_memory },
	{ "memory", "configfs_register_group", no_memory },
	{ "memory", "configfs_register_subsystem", no_memory },
	{ "memory", "kernel_read", no_memory },
	{ "memory", "rhashtable_init_noprof", no_memory },
	{ "io", "blkdev_issue_flush", io_error },
	{ "io", "dentry_open", io_error },
	{ "io", "file_open_root", io_error },
	{ "io", "filp_open", io_error },
	{ "io", "kern_path", io_error },
	{ "io", "kern_path_create", io_error },
	{ "io", "kernel_read", io_error },
	{ "io", "kernel_write", io_error },
	{ "io", "lookup_one_len", io_error },
	{ "io", "mnt_want_write", io_error },
	{ "io", "submit_bio", bad_bio },
	{ "io", "vfs_fsync", io_error },
	{ "io", "vfs_getattr", io_error },
	{ "io", "vfs_link", io_error },
	{ "io", "vfs_llseek", io_error },
	{ "io", "vfs_mkdir", io_error },
	{ "io", "vfs_rename", io_error },
	{ "io", "vfs_statfs", io_error },
	{ "io", "vfs_unlink", io_error },
	{ "locks", "dlm_lock", no_buffer },
	{ "locks", "dlm_new_lockspace", no_memory },
	{ "locks", "dlm_unlock", no_buffer },
};

static struct kprobe *probes[ARRAY_SIZE(calls)];
static int nr_probes;

static struct victim *victim_at(unsigned long address)
{
	for (struct victim *each = victims; each < victims + ARRAY_SIZE(victims); each++) {
		if (address - each->start < each->size)
			return each;
	}
	return NULL;
}

/* Notes the call sites on the stack. If one of them is new, it describes the call in failed[]. */
static bool is_new(const struct call *call, unsigned long caller)
{
	unsigned long stack[MAX_DEPTH] = { caller };
	int depth = 1 + stack_trace_save(stack + 1, MAX_DEPTH - 1, 0), length;
	bool found = false;

	for (int i = 0; i < depth; i++) {
		struct victim *victim = victim_at(stack[i]);

		if (victim)
			found |= !__test_and_set_bit(stack[i] - victim->start,
						     sites[victim - victims]);
	}
	if (!found)
		return false;

	length = scnprintf(failed, sizeof(failed), "%s", call->name);
	for (int i = 0; i < depth; i++) {
		if (victim_at(stack[i]))
			length += scnprintf(failed + length, sizeof(failed) - length, " < %ps",
					    (void *)stack[i]);
	}
	return true;
}

static int entered(struct kprobe *probe, struct pt_regs *regs)
{
	const struct call *call = container_of(probe, struct call, probe);
	unsigned long caller = regs_get_kernel_stack_nth(regs, 0), flags;
	bool fails;

	if (!READ_ONCE(armed) || !victim_at(caller) ||
	    (call->has_gfp && (__force gfp_t)regs_get_kernel_argument(regs, 1) & __GFP_NOFAIL))
		return 0;

	local_irq_save(flags);
	arch_spin_lock(&lock);
	fails = *failed == '-' ? is_new(call, caller) : lasting;
	arch_spin_unlock(&lock);
	local_irq_restore(flags);
	if (fails)
		instruction_pointer_set(regs, (unsigned long)call->substitute);
	return fails;
}

/* A probe that has this handler is not optimized, which would ignore the new instruction pointer. */
static void left(struct kprobe *probe, struct pt_regs *regs, unsigned long flags)
{
}

static int module_changed(struct notifier_block *block, unsigned long state, void *data)
{
	const struct module *module = data;
	const struct module_memory *text = &module->mem[MOD_TEXT];

	for (struct victim *each = victims; each < victims + ARRAY_SIZE(victims); each++) {
		if (strcmp(module->name, each->name) || WARN_ON(text->size > MAX_TEXT))
			continue;
		each->start = (unsigned long)text->base;
		each->size = state == MODULE_STATE_GOING ? 0 : text->size;
	}
	return NOTIFY_DONE;
}

static struct notifier_block notifier = { .notifier_call = module_changed };

static void find_loaded(const char *name)
{
	struct kobject *loaded = kset_find_obj(THIS_MODULE->mkobj.kobj.kset, name);

	if (loaded)
		module_changed(NULL, MODULE_STATE_LIVE,
			       container_of(loaded, struct module_kobject, kobj)->mod);
	kobject_put(loaded);
}

static int __init fail_call_init(void)
{
	int ret;

	for (int i = 0; i < ARRAY_SIZE(victims); i++)
		find_loaded(victims[i].name);
	for (struct call *call = calls; call < calls + ARRAY_SIZE(calls); call++) {
		call->probe = (struct kprobe){ .symbol_name = call->name,
					       .pre_handler = entered,
					       .post_handler = left };
		if (!strcmp(call->kind, kind))
			probes[nr_probes++] = &call->probe;
	}
	ret = register_kprobes(probes, nr_probes);
	return ret ?: register_module_notifier(&notifier);
}

static void __exit fail_call_exit(void)
{
	unregister_module_notifier(&notifier);
	unregister_kprobes(probes, nr_probes);
}

module_init(fail_call_init);
module_exit(fail_call_exit);
MODULE_DESCRIPTION("Fails each of lio_pr's calls to the kernel in turn, for the tests");
MODULE_LICENSE("GPL");
