// SPDX-License-Identifier: GPL-2.0-only
/*
 * Cuts the guest's power on entry to the last of some functions, once the others have been called.
 */
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/reboot.h>

static char *at[4];
static int count, passed;
module_param_array(at, charp, &count, 0);

static struct kprobe probes[ARRAY_SIZE(at)];

static int entered(struct kprobe *probe, struct pt_regs *regs)
{
	if (probe == &probes[passed] && ++passed == count) {
		pr_emerg("tripwire: tripped\n");
		emergency_restart();
	}
	return 0;
}

static int __init tripwire_init(void)
{
	for (int i = 0; i < count; i++) {
		int ret;

		probes[i] = (struct kprobe){ .symbol_name = at[i], .pre_handler = entered };
		ret = register_kprobe(&probes[i]);
		if (ret) {
			while (i--)
				unregister_kprobe(&probes[i]);
			return ret;
		}
	}
	return 0;
}

module_init(tripwire_init);
MODULE_DESCRIPTION("Kills a server at a chosen step, for the tests");
MODULE_LICENSE("GPL");
