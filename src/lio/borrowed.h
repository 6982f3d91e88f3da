/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Accessors for every LIO field that this module writes, or uses differently from LIO. No other
 * file names these fields, so this is the file to check against a new kernel's drivers/target.
 *
 * struct se_cmd has no private data for a second backend. So from parse_cdb() until the command's
 * result goes to the fabric, this module borrows these fields:
 *
 *	se_tfo		points into the command's struct pr_binding. LIO calls the fabric only
 *			through this pointer, so our hooks see the end of every command.
 *	execute_cmd	the gate, then the backend's, then NULL. LIO calls it once, and COMPARE AND
 *			WRITE sets it again for its second half.
 *	t_data_vmap	the backend's execute_cmd. LIO sets it only while a command executes.
 *	work		its entry links the command into our list. LIO needs it again on completion.
 *	sense_info	for EXTENDED COPY, the latest fence's number, and later its struct pr_copy.
 *			LIO reads it only for a miscompare or a protection error, which a copy
 *			never reports.
 *	transport_complete_callback
 *			tells us of a failure. COMPARE AND WRITE has one of its own: see compare.c.
 *	transport_state	bits 27 to 31 are PR_CMD_*. We set LIO's bits only as LIO itself would.
 *	t_state		is moved on from TRANSPORT_WRITE_PENDING when a command is aborted.
 *	t_data_sg_orig	EXTENDED COPY's parameter list, while t_data_sg is our private duplicate.
 *			On release LIO frees t_data_sg with kfree() and puts this back.
 *
 * These cannot be used: pr_res_key, which LIO overwrites with a key that an initiator chose; priv
 * and protocol_data, which are the backend's; and se_lun, which LIO may clear after an abort.
 *
 * Of struct se_device, the module borrows:
 *
 *	transport	points into its pr_backstore.
 *	reservation_holder
 *			the SPC-2 session, which sent RESERVE(6). LIO clears it when that session
 *			ends, whoever set it, and ignores it while dev_reservation_flags is 0.
 *	dev_pr_res_holder, dev_reservation_flags
 *			are kept clear, so that LIO's own reservation check, which runs before
 *			ours, refuses nothing.
 *	delayed_cmd_list
 *			loses the commands that are aborted, or whose connection is closing.
 */
#ifndef PR_LIO_BORROWED_H
#define PR_LIO_BORROWED_H

#include <linux/bitfield.h>
#include <linux/scatterlist.h>
#include <target/target_core_base.h>
#include <target/target_core_backend.h>
#include <target/target_core_fabric.h>

#include "compat/lio.h"
#include "unit/session.h"

/* A task management function may have to wait for the command: see tmr.c. */
#define PR_CMD_AWAITED BIT(31)
/* The write is stuck or has been held, and how often it has been seen running: see stuck.c. */
#define PR_CMD_STUCK BIT(30)
#define PR_CMD_LOOKS GENMASK(29, 27)

struct pr_copy;

typedef sense_reason_t pr_execute_fn(struct se_cmd *cmd);
typedef sense_reason_t pr_done_fn(struct se_cmd *cmd, bool success, int *carry_on);

#define PR_FIELD_IS(owner, field, type) \
	static_assert(__same_type(((struct owner *)NULL)->field, type))

PR_FIELD_IS(se_cmd, se_tfo, const struct target_core_fabric_ops *);
PR_FIELD_IS(se_cmd, execute_cmd, pr_execute_fn *);
PR_FIELD_IS(se_cmd, t_data_vmap, void *);
PR_FIELD_IS(se_cmd, work, struct work_struct);
PR_FIELD_IS(se_cmd, sense_info, u64);
PR_FIELD_IS(se_cmd, transport_complete_callback, pr_done_fn *);
PR_FIELD_IS(se_cmd, t_data_sg_orig, struct scatterlist *);
PR_FIELD_IS(se_device, transport, const struct target_backend_ops *);
PR_FIELD_IS(se_device, reservation_holder, struct se_session *);
static_assert(sizeof_field(struct t10_wwn, unit_serial) == PR_SERIAL_SIZE);
static_assert(sizeof_field(struct pr_session_key, isid) == PR_REG_ISID_LEN);
static_assert((int)PR_DATA_OUT == DMA_TO_DEVICE && (int)PR_DATA_IN == DMA_FROM_DEVICE);

static __always_inline const struct target_core_fabric_ops *pr_cmd_hooks(const struct se_cmd *cmd)
{
	return cmd->se_tfo;
}

/* For a command that may be ending on another CPU. */
static inline const struct target_core_fabric_ops *pr_cmd_hooks_racy(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->se_tfo);
}

static __always_inline void pr_cmd_set_hooks(struct se_cmd *cmd,
					     const struct target_core_fabric_ops *hooks)
{
	WRITE_ONCE(cmd->se_tfo, hooks);
}

/* What LIO or the gate will call next, or NULL once the command can do no more. */
static __always_inline pr_execute_fn *pr_cmd_next_step(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->execute_cmd);
}

static __always_inline void pr_cmd_set_next_step(struct se_cmd *cmd, pr_execute_fn *step)
{
	WRITE_ONCE(cmd->execute_cmd, step);
}

static __always_inline void pr_cmd_keep_backend(struct se_cmd *cmd, pr_execute_fn *backend)
{
	cmd->t_data_vmap = backend;
}

/* False for a reservation command, which we serve ourselves. */
static __always_inline bool pr_cmd_has_backend(const struct se_cmd *cmd)
{
	return cmd->t_data_vmap;
}

static __always_inline pr_execute_fn *pr_cmd_take_backend(struct se_cmd *cmd)
{
	pr_execute_fn *backend = cmd->t_data_vmap;

	cmd->t_data_vmap = NULL;
	return backend;
}

static __always_inline pr_done_fn *pr_cmd_on_done(const struct se_cmd *cmd)
{
	return cmd->transport_complete_callback;
}

static __always_inline void pr_cmd_set_on_done(struct se_cmd *cmd, pr_done_fn *done)
{
	cmd->transport_complete_callback = done;
}

static inline void pr_cmd_list_add(struct se_cmd *cmd, struct list_head *list)
{
	list_add_tail(&cmd->work.entry, list);
}

/* Returns NULL if @list is empty. */
static inline struct se_cmd *pr_cmd_list_take(struct list_head *list)
{
	struct se_cmd *cmd = list_first_entry_or_null(list, struct se_cmd, work.entry);

	if (cmd)
		list_del_init(&cmd->work.entry);
	return cmd;
}

/* pr_last_fence() at the time when an EXTENDED COPY was parsed. Valid until the copy starts. */
static inline u64 pr_copy_last_fence(const struct se_cmd *cmd)
{
	return cmd->sense_info;
}

static inline void pr_copy_set_last_fence(struct se_cmd *cmd, u64 number)
{
	cmd->sense_info = number;
}

/* The ranges granted to an EXTENDED COPY, or NULL. Valid once the copy has started. */
static inline struct pr_copy *pr_cmd_copy(const struct se_cmd *cmd)
{
	return (struct pr_copy *)(unsigned long)cmd->sense_info;
}

static inline void pr_cmd_set_copy(struct se_cmd *cmd, struct pr_copy *copy)
{
	cmd->sense_info = (unsigned long)copy;
}

/* @list is one entry, at the start of an allocation that LIO will free. */
static inline void pr_copy_replace_list(struct se_cmd *cmd, struct scatterlist *list)
{
	cmd->t_data_sg_orig = cmd->t_data_sg;
	cmd->t_data_nents_orig = cmd->t_data_nents;
	cmd->t_data_sg = list;
	cmd->t_data_nents = 1;
}

/* LIO does not free an aborted command that we hold: we must still complete it. */
static inline bool pr_cmd_aborted(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & CMD_T_ABORTED;
}

/* The fabric has told LIO to stop this command, because its connection is closing. */
static inline bool pr_cmd_stopping(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & (CMD_T_STOP | CMD_T_FABRIC_STOP);
}

/* True if the command's connection is closing, and is waiting for the command to end. */
static inline bool pr_cmd_blocks_close(const struct se_cmd *cmd)
{
	return pr_cmd_stopping(cmd) || pr_fabric_is_draining(cmd);
}

/* True if @tmr holds up the removal of its LUN. @tmr must still be on dev_tmr_list. */
static inline bool pr_tmr_blocks_unmap(const struct se_cmd *tmr)
{
	struct se_lun *lun = READ_ONCE(tmr->se_lun);

	return lun && percpu_ref_is_dying(&lun->lun_ref);
}

/* True if LIO's ABORT TASK and LUN RESET would skip the command instead of waiting for it. */
static inline bool pr_cmd_hidden_from_tmr(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & (CMD_T_COMPLETE | CMD_T_FABRIC_STOP);
}

/*
 * Makes a LUN reset skip a copy step (an internal READ or WRITE of EXTENDED COPY). A step lives on
 * its worker's stack, and its dummy fabric cannot handle an abort. The reset still waits for the
 * EXTENDED COPY itself.
 */
static inline void pr_step_hide_from_tmr(struct se_cmd *step)
{
	step->transport_state |= CMD_T_FABRIC_STOP;
}

/* True if the command is aborted or its connection is closing. The gate then does not start it. */
static __always_inline bool pr_cmd_given_up(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & (CMD_T_ABORTED | CMD_T_FABRIC_STOP);
}

/*
 * LIO has passed the command to the gate, or is about to. Until then it may be in the queue of
 * delayed commands, where LIO changes transport_state without a lock.
 */
static inline bool pr_cmd_submitted(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & CMD_T_SENT;
}

static __always_inline bool pr_cmd_awaited(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & PR_CMD_AWAITED;
}

static inline bool pr_cmd_stuck(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & PR_CMD_STUCK;
}

/* Whether someone must be told when the command ends. */
static __always_inline bool pr_cmd_watched(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & (PR_CMD_AWAITED | PR_CMD_STUCK);
}

static inline unsigned int pr_cmd_looks(const struct se_cmd *cmd)
{
	return FIELD_GET(PR_CMD_LOOKS, READ_ONCE(cmd->transport_state));
}

/* The caller of this, and of the three below, holds cmd->t_state_lock. */
static inline void pr_cmd_set_bits(struct se_cmd *cmd, unsigned int mask, unsigned int bits)
{
	WRITE_ONCE(cmd->transport_state, (cmd->transport_state & ~mask) | bits);
}

static inline void pr_cmd_set_awaited(struct se_cmd *cmd, bool awaited)
{
	pr_cmd_set_bits(cmd, PR_CMD_AWAITED, awaited ? PR_CMD_AWAITED : 0);
}

static inline void pr_cmd_set_stuck(struct se_cmd *cmd, bool stuck)
{
	pr_cmd_set_bits(cmd, PR_CMD_STUCK, stuck ? PR_CMD_STUCK : 0);
}

static inline void pr_cmd_set_looks(struct se_cmd *cmd, unsigned int looks)
{
	pr_cmd_set_bits(cmd, PR_CMD_LOOKS, FIELD_PREP(PR_CMD_LOOKS, looks));
}

/*
 * Marks @cmd as aborted, as a task management function would. With @status, a command then gets
 * TASK ABORTED, and a task management function gets FUNCTION REJECTED. Returns false, and does
 * nothing, if a closing connection has already decided how to free the command.
 */
static inline bool pr_cmd_mark_aborted(struct se_cmd *cmd, bool status)
{
	bool may_abort;

	spin_lock_irq(&cmd->t_state_lock);
	may_abort = !pr_cmd_stopping(cmd);
	/* Keep CMD_T_TAS of an earlier abort: a closing connection may have acted on it. */
	if (may_abort && !pr_cmd_aborted(cmd))
		cmd->transport_state |= CMD_T_ABORTED | (status ? CMD_T_TAS : 0);
	spin_unlock_irq(&cmd->t_state_lock);
	return may_abort;
}

/*
 * Call before status or data goes to the fabric. Returns false if the command has been aborted and
 * must get neither. Otherwise it can no longer be aborted.
 */
static __always_inline bool pr_cmd_commit_answer(struct se_cmd *cmd)
{
	unsigned int state = READ_ONCE(cmd->transport_state);
	unsigned long flags;

	if (likely((state & (CMD_T_COMPLETE | CMD_T_ABORTED)) == CMD_T_COMPLETE))
		return true;
	spin_lock_irqsave(&cmd->t_state_lock, flags);
	state = cmd->transport_state;
	if (!(state & CMD_T_ABORTED))
		cmd->transport_state |= CMD_T_COMPLETE;
	spin_unlock_irqrestore(&cmd->t_state_lock, flags);
	return (state & (CMD_T_ABORTED | CMD_T_TAS)) != CMD_T_ABORTED;
}

/* True if another session's reset has aborted the command, and it is to get TASK ABORTED. */
static inline bool pr_cmd_gets_abort_status(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & CMD_T_TAS;
}

/* True if LIO waits for the command's data, or is yet to ask for it. */
static inline bool pr_cmd_awaits_data(const struct se_cmd *cmd)
{
	enum transport_state_table state = READ_ONCE(cmd->t_state);

	return cmd->data_direction == DMA_TO_DEVICE && cmd->data_length &&
	       (state <= TRANSPORT_WRITE_PENDING || state == TRANSPORT_COMPLETE_QF_WP);
}

/* True once LIO's core has finished with the command. Only the fabric has it then. */
static inline bool pr_cmd_left_core(const struct se_cmd *cmd)
{
	return !READ_ONCE(cmd->se_lun) && !(READ_ONCE(cmd->transport_state) & CMD_T_ACTIVE);
}

/* Takes a command off tmr_notify()'s list for a reset, which then does not wait until it is freed. */
static inline void pr_cmd_release_from_reset(struct se_cmd *cmd)
{
	list_del_init(&cmd->state_list);
	target_put_sess_cmd(cmd);
}

/*
 * Takes the first command for which @wanted is true out of LIO's queue of delayed commands. The
 * caller must complete it. Returns NULL if there is none. Process context.
 */
static inline struct se_cmd *pr_dev_take_delayed(struct se_device *dev,
						 bool (*wanted)(const struct se_cmd *cmd))
{
	struct se_cmd *cmd, *found = NULL;

	spin_lock_irq(&dev->delayed_cmd_lock);
	list_for_each_entry(cmd, &dev->delayed_cmd_list, se_delayed_node) {
		if (!wanted(cmd))
			continue;
		found = cmd;
		pr_undelay_task(cmd);
		spin_lock(&cmd->t_state_lock);
		/* LIO counts a delayed command only when it starts it. */
		cmd->se_cmd_flags &= ~SCF_TASK_ATTR_SET;
		/* Otherwise iSCSI's connection recovery would submit it again. */
		cmd->transport_state |= CMD_T_SENT;
		spin_unlock(&cmd->t_state_lock);
		break;
	}
	spin_unlock_irq(&dev->delayed_cmd_lock);
	return found;
}

/* Does the cleanup that LIO omits when it aborts or stops a command. Any context. */
static inline void pr_cmd_tidy_after_abort(struct se_cmd *cmd)
{
	unsigned long flags;
	bool counted;

	spin_lock_irqsave(&cmd->t_state_lock, flags);
	counted = cmd->se_cmd_flags & SCF_TASK_ATTR_SET;
	cmd->se_cmd_flags &= ~SCF_TASK_ATTR_SET;
	/* A closing iSCSI connection would abort it a second time, and so free it twice. */
	if (cmd->t_state == TRANSPORT_WRITE_PENDING && pr_cmd_aborted(cmd))
		cmd->t_state = TRANSPORT_COMPLETE;
	spin_unlock_irqrestore(&cmd->t_state_lock, flags);
	/* If it stayed counted, the next ORDERED command and all behind it would wait for ever. */
	if (counted)
		pr_uncount_task(cmd);
}

/* Returns the ABORT TASK or LUN RESET that is being executed. Valid only within tmr_notify(). */
static inline struct se_cmd *pr_current_tmr(void)
{
	return container_of(current_work(), struct se_cmd, work);
}

/* Marks the sense data as valid. transport_copy_sense_to_cmd() would, but it needs se_lun. */
static inline void pr_cmd_mark_sense(struct se_cmd *cmd)
{
	unsigned long flags;

	spin_lock_irqsave(&cmd->t_state_lock, flags);
	cmd->scsi_sense_length = TRANSPORT_SENSE_BUFFER;
	cmd->se_cmd_flags |= SCF_TRANSPORT_TASK_SENSE;
	spin_unlock_irqrestore(&cmd->t_state_lock, flags);
}

static __always_inline const struct target_backend_ops *pr_dev_ops(const struct se_device *dev)
{
	return READ_ONCE(dev->transport);
}

/* Atomic, because the kprobe and the scan in watch.c may race to wrap the same backstore. */
static inline bool pr_dev_swap_ops(struct se_device *dev, const struct target_backend_ops *from,
				   const struct target_backend_ops *to)
{
	return cmpxchg(&dev->transport, from, to) == from;
}

static inline struct se_session *pr_dev_spc2_session(const struct se_device *dev)
{
	return READ_ONCE(dev->reservation_holder);
}

/*
 * Records @cmd's session as the SPC-2 session, unless a reset has aborted @cmd. A reset aborts
 * commands before it clears the field, so no RESERVE(6) can slip past it.
 */
static inline bool pr_dev_set_spc2_session(struct se_device *dev, const struct se_cmd *cmd)
{
	bool aborted;

	spin_lock(&dev->dev_reservation_lock);
	aborted = pr_cmd_aborted(cmd);
	if (!aborted)
		WRITE_ONCE(dev->reservation_holder, cmd->se_sess);
	spin_unlock(&dev->dev_reservation_lock);
	return !aborted;
}

/* Returns true if an SPC-2 session was set. */
static inline bool pr_dev_clear_spc2_session(struct se_device *dev)
{
	bool held;

	spin_lock(&dev->dev_reservation_lock);
	held = dev->reservation_holder;
	WRITE_ONCE(dev->reservation_holder, NULL);
	spin_unlock(&dev->dev_reservation_lock);
	return held;
}

static __always_inline struct t10_pr_registration *pr_dev_stock_holder(const struct se_device *dev)
{
	return READ_ONCE(dev->dev_pr_res_holder);
}

static inline void pr_dev_clear_stock_holder(struct se_device *dev)
{
	spin_lock(&dev->dev_reservation_lock);
	if (dev->dev_pr_res_holder)
		dev->dev_pr_res_holder->pr_res_holder = 0;
	dev->dev_pr_res_holder = NULL;
	dev->dev_reservation_flags = 0;
	spin_unlock(&dev->dev_reservation_lock);
}

#endif /* PR_LIO_BORROWED_H */
