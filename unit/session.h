/* SPDX-License-Identifier: GPL-2.0-only */
/* The small steps that every command takes. As calls they would cost more than their work. */
#ifndef PR_FAST_H
#define PR_FAST_H

#include "pr_lio.h"

/* @isid has PR_REG_ISID_LEN bytes. LIO's sess_bin_isid will not do: it holds only 8 digits. */
static __always_inline void pr_isid_of(char *isid, struct se_session *sess)
{
	const struct target_core_fabric_ops *fabric = sess->se_tpg->se_tpg_tfo;

	memset(isid, 0, PR_REG_ISID_LEN);
	if (fabric->sess_get_initiator_sid)
		fabric->sess_get_initiator_sid(sess, isid, PR_REG_ISID_LEN);
}

static __always_inline bool pr_is_copy_step(const struct se_cmd *cmd)
{
	return cmd->se_sess->se_tpg == cmd->se_dev->xcopy_lun.lun_tpg;
}

static __always_inline void pr_session_put(struct pr_session *session)
{
	if (refcount_dec_and_test(&session->refs))
		pr_session_free(session);
}

static __always_inline void pr_session_start(struct pr_session *session)
{
	atomic_inc(&session->running);
	/* Pairs with pr_sessions_publish(). */
	smp_mb__after_atomic();
}

static __always_inline void pr_session_stop(struct pr_session *session)
{
	if (atomic_dec_and_test(&session->running) && READ_ONCE(session->fenced_by))
		wake_up_all(&session->unit->sessions.drained);
}

static __always_inline enum pr_standing pr_session_standing(struct pr_session *session)
{
	u64 cached = atomic64_read(&session->standing);

	if (likely(cached >> PR_STANDING_BITS == atomic64_read(&session->unit->sessions.version)))
		return cached & (BIT(PR_STANDING_BITS) - 1);
	return pr_session_refresh(session);
}

/* rtslib sets the serial after it enables the backstore, and it can change between exports. */
static __always_inline bool pr_serial_changed(const struct pr_unit *unit)
{
	const char *ours = unit->serial, *lio = unit->dev->t10_wwn.unit_serial;
	size_t last = READ_ONCE(unit->serial_end);

	/* A memcmp() by words, the last of which may overlap the one before. */
	for (size_t at = 0; at < last; at += sizeof(u64)) {
		if (get_unaligned((const u64 *)(ours + at)) !=
		    get_unaligned((const u64 *)(lio + at)))
			return true;
	}
	return get_unaligned((const u64 *)(ours + last)) !=
	       get_unaligned((const u64 *)(lio + last));
}

/* Without the writer's lock the answer may be a needless yes, but never a wrong no. */
static __always_inline bool pr_unit_needs_load(const struct pr_unit *unit)
{
	bool changed = pr_serial_changed(unit);
	enum pr_phase phase;

	/* Pairs with adopt_serial(). */
	smp_rmb();
	/* Pairs with pr_unit_load(). */
	phase = smp_load_acquire(&unit->phase);
	if (unlikely(phase != PR_LOADED))
		return phase == PR_UNLOADED;
	/* The storage that holds the state may have come between a first look and the export. */
	if (unlikely(smp_load_acquire(&unit->provisional)) && READ_ONCE(unit->dev->export_count))
		return true;
	return changed || (unlikely(READ_ONCE(unit->health) > PR_HEALTH_LOST) &&
			   time_after_eq(jiffies, READ_ONCE(unit->retry_at)));
}

#endif /* PR_FAST_H */
