// SPDX-License-Identifier: GPL-2.0-only
/*
 * An acknowledged broadcast on the DLM and nothing else, as a floor for the benchmark. Each server
 * holds one of two locks, shared. The sender, whom a third lock keeps apart from other senders,
 * puts a value in the other, and asks for this one exclusively; each peer is called, reads the
 * value as it takes the other, and lets this one go.
 *
 * Load it on all servers. Reading the parameter mean_ns then times that many broadcasts.
 */
#include <linux/dlm.h>
#include <linux/module.h>

#define VALUE_SIZE 256
#define SENDER 2

static unsigned int rounds = 50;
module_param(rounds, uint, 0644);

static dlm_lockspace_t *lockspace;
static struct dlm_lksb locks[3];
static char values[3][VALUE_SIZE];
static int held;
static DECLARE_COMPLETION(done);
static DEFINE_MUTEX(turn); /* of the three above */

static void answer(struct work_struct *work);
static DECLARE_WORK(answer_work, answer);

static void granted(void *arg)
{
	complete(&done);
}

static void called(void *arg, int mode)
{
	queue_work(system_unbound_wq, &answer_work);
}

static int take(int which, int mode)
{
	struct dlm_lksb *lock = &locks[which];
	char name = '0' + which;
	int ret;

	lock->sb_lvbptr = values[which];
	ret = dlm_lock(lockspace, mode, lock,
		       DLM_LKF_VALBLK | (lock->sb_lkid ? DLM_LKF_CONVERT : 0), &name, 1, 0, granted,
		       NULL, which == SENDER ? NULL : called);
	if (!ret)
		wait_for_completion(&done);
	return ret ?: lock->sb_status;
}

static void answer(struct work_struct *work)
{
	mutex_lock(&turn);
	WARN_ON(take(!held, DLM_LOCK_PR) || take(held, DLM_LOCK_NL));
	held = !held;
	mutex_unlock(&turn);
}

static int broadcast(void)
{
	int ret;

	mutex_lock(&turn);
	ret = take(SENDER, DLM_LOCK_EX) ?: take(!held, DLM_LOCK_EX);
	values[!held][0]++;
	ret = ret ?: take(!held, DLM_LOCK_PR);
	ret = ret ?: take(held, DLM_LOCK_EX);
	ret = ret ?: take(held, DLM_LOCK_NL);
	ret = ret ?: take(SENDER, DLM_LOCK_NL);
	held = !held;
	mutex_unlock(&turn);
	return ret;
}

static int get_mean(char *text, const struct kernel_param *param)
{
	u64 start = ktime_get_ns();
	int ret = 0;

	for (unsigned int i = 0; i < rounds && !ret; i++)
		ret = broadcast();
	return ret ?: sprintf(text, "%llu\n", div_u64(ktime_get_ns() - start, rounds ?: 1));
}

static const struct kernel_param_ops mean_ops = { .get = get_mean };
module_param_cb(mean_ns, &mean_ops, NULL, 0400);

static int __init broadcast_init(void)
{
	int ret = dlm_new_lockspace("broadcast", NULL, 0, VALUE_SIZE, NULL, NULL, NULL, &lockspace);

	if (ret)
		return ret;
	ret = take(SENDER, DLM_LOCK_NL) ?: take(1, DLM_LOCK_NL) ?: take(0, DLM_LOCK_PR);
	if (ret)
		dlm_release_lockspace(lockspace, 2);
	return ret;
}

static void __exit broadcast_exit(void)
{
	flush_work(&answer_work);
	dlm_release_lockspace(lockspace, 2);
}

module_init(broadcast_init);
module_exit(broadcast_exit);
MODULE_DESCRIPTION("The least that a change among servers can cost, for the benchmark");
MODULE_LICENSE("GPL");
