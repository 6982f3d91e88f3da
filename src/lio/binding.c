// SPDX-License-Identifier: GPL-2.0-only
/*
 * Binds commands to sessions. LIO does not tell a backend when a command ends, but it always calls
 * the fabric: queue_status(), queue_data_in(), aborted_task() or at least release_cmd(). We hook
 * all four, and the first one to be called undoes the binding.
 */
#include "lio/private.h"

static void revoke(struct pr_grant *grant)
{
	unsigned long flags;

	if (!grant->backstore)
		return;
	spin_lock_irqsave(&grant->backstore->lists_lock, flags);
	list_del(&grant->link);
	if (grant->stuck)
		pr_stuck_end(&grant->backstore->unit, grant);
	spin_unlock_irqrestore(&grant->backstore->lists_lock, flags);
}

static noinline void end_copy(struct se_cmd *cmd)
{
	struct pr_copy *copy = pr_cmd_copy(cmd);

	if (!copy)
		return;
	revoke(&copy->source);
	revoke(&copy->destination);
	if (copy->far) {
		pr_session_stop(copy->far);
		pr_session_put(copy->far);
	}
	kfree(copy);
}

static noinline void end_compare(struct pr_unit *unit, struct se_cmd *cmd)
{
	const struct pr_sharing_ops *sharing = pr_unit_sharing(unit);

	if (sharing->shared)
		sharing->compare_ended(unit, cmd);
}

/* The caller holds cmd->t_state_lock. */
static void set_awaited(struct se_cmd *cmd, struct pr_binding *binding, bool awaited)
{
	if (pr_cmd_awaited(cmd) == awaited)
		return;
	pr_cmd_set_awaited(cmd, awaited);
	atomic_add(awaited ? 1 : -1, &binding->awaited);
}

static noinline void end_watched(struct se_cmd *cmd, struct pr_binding *binding)
{
	unsigned long flags;

	spin_lock_irqsave(&cmd->t_state_lock, flags);
	set_awaited(cmd, binding, false);
	if (pr_cmd_stuck(cmd))
		pr_stuck_end(binding->session.unit, cmd);
	pr_cmd_set_stuck(cmd, false);
	spin_unlock_irqrestore(&cmd->t_state_lock, flags);
}

/* Stops counting @cmd as running, so that fences no longer wait for it. Idempotent. */
static __always_inline void finish(struct se_cmd *cmd)
{
	struct pr_binding *binding = pr_binding_of(cmd);
	pr_execute_fn *step = pr_cmd_next_step(cmd);

	pr_cmd_set_next_step(cmd, NULL);
	if (likely(step && step != binding->gate)) {
		if (unlikely(pr_is_copy(cmd)))
			end_copy(cmd);
		else if (unlikely(pr_is_compare(cmd)))
			end_compare(binding->session.unit, cmd);
		pr_session_stop(&binding->session);
	} else {
		/* Pairs with pr_await_command(), as the barrier in pr_session_stop() does. */
		smp_mb();
	}
	if (unlikely(pr_cmd_watched(cmd)))
		end_watched(cmd, binding);
}

/*
 * The command's transport_complete_callback. A failed or stopped command is finished here, because
 * LIO parks the commands of an iSCSI connection that may be recovered, and calls no fabric hook for
 * them meanwhile.
 */
sense_reason_t pr_backend_done(struct se_cmd *cmd, bool success, int *carry_on)
{
	*carry_on = true;
	if (!success) {
		pr_cmd_tidy_after_abort(cmd);
		finish(cmd);
	} else if (unlikely(!(cmd->se_cmd_flags & SCF_SCSI_DATA_CDB)) && !pr_is_reservation(cmd)) {
		pr_amend_answer(cmd);
	}
	return TCM_NO_SENSE;
}

static const struct target_core_fabric_ops *unbind(struct se_cmd *cmd)
{
	struct pr_binding *binding = pr_binding_of(cmd);
	const struct target_core_fabric_ops *fabric = binding->fabric;

	finish(cmd);
	if (pr_cmd_on_done(cmd) == pr_backend_done)
		pr_cmd_set_on_done(cmd, NULL);
	pr_cmd_set_hooks(cmd, fabric);
	pr_session_put(&binding->session);
	return fabric;
}

/*
 * LIO tests for an abort without a lock, so it can miss one and send a response. If the connection
 * then closes, iSCSI waits for ever for the abort to free the command. So complete the abort here.
 */
static noinline int abort_instead(struct se_cmd *cmd, const struct target_core_fabric_ops *fabric)
{
	fabric->aborted_task(cmd);
	if (cmd->se_cmd_flags & SCF_ACK_KREF)
		target_put_sess_cmd(cmd);
	return 0;
}

static int queue_status(struct se_cmd *cmd)
{
	const struct target_core_fabric_ops *fabric = unbind(cmd);

	return pr_cmd_commit_answer(cmd) ? fabric->queue_status(cmd) : abort_instead(cmd, fabric);
}

static int queue_data_in(struct se_cmd *cmd)
{
	const struct target_core_fabric_ops *fabric = unbind(cmd);

	return pr_cmd_commit_answer(cmd) ? fabric->queue_data_in(cmd) : abort_instead(cmd, fabric);
}

static void aborted_task(struct se_cmd *cmd)
{
	unbind(cmd)->aborted_task(cmd);
}

static void release_cmd(struct se_cmd *cmd)
{
	unbind(cmd)->release_cmd(cmd);
}

bool pr_is_bound(const struct se_cmd *cmd)
{
	return pr_cmd_hooks_racy(cmd)->release_cmd == release_cmd;
}

/*
 * Returns the binding of a command that has reached the gate and has not ended, or NULL. The caller
 * holds cmd->t_state_lock, and the RCU read lock, since the command may end and free its binding.
 */
struct pr_binding *pr_binding_if_submitted(const struct se_cmd *cmd)
{
	const struct target_core_fabric_ops *hooks = pr_cmd_hooks_racy(cmd);

	if (hooks->release_cmd != release_cmd || !pr_cmd_submitted(cmd))
		return NULL;
	return container_of(hooks, struct pr_binding, hooks);
}

/*
 * Counts @cmd in binding->awaited until it ends. A command that has not reached the gate is not
 * counted: once it is aborted or its connection closes, it never runs.
 */
void pr_await_command(struct se_cmd *cmd)
{
	struct pr_binding *binding;
	unsigned long flags;

	rcu_read_lock();
	spin_lock_irqsave(&cmd->t_state_lock, flags);
	binding = pr_binding_if_submitted(cmd);
	if (binding) {
		set_awaited(cmd, binding, true);
		/* Pairs with finish(). */
		smp_mb();
		if (!pr_cmd_next_step(cmd))
			set_awaited(cmd, binding, false);
	}
	spin_unlock_irqrestore(&cmd->t_state_lock, flags);
	rcu_read_unlock();
}

static __always_inline void make_key(struct pr_session_key *key, struct se_session *sess)
{
	pr_isid_of((char *)key->isid, sess);
	key->acl = sess->se_node_acl;
	key->acl_index = sess->se_node_acl->acl_index;
}

/* The caller holds the RCU read lock. */
static __always_inline struct pr_session *find_session(struct pr_backstore *backstore,
						       struct se_session *sess)
{
	struct pr_session_key key;

	make_key(&key, sess);
	return pr_session_find(&backstore->unit, &key);
}

/* Allocates with GFP_ATOMIC, because some fabrics parse commands in atomic context. */
static struct pr_session *create_session(struct pr_backstore *backstore, struct se_session *sess)
{
	struct pr_binding *binding;
	char name[PR_NAME_SIZE];
	size_t port_size, size;

	pr_name_lio_port(name, sess->se_tpg);
	port_size = strlen(name) + 1;
	pr_name_lio_initiator(name, sess);
	size = strlen(name) + 1;
	binding = kzalloc(struct_size(binding, names, size + port_size), GFP_ATOMIC | __GFP_NOWARN);
	if (!binding)
		return NULL;
	binding->session.nexus.initiator = memcpy(binding->names, name, size);
	pr_name_lio_port(name, sess->se_tpg);
	binding->session.nexus.port = memcpy(binding->names + size, name, port_size);
	make_key(&binding->session.key, sess);

	binding->gate = backstore->gate;
	binding->fabric = sess->se_tpg->se_tpg_tfo;
	binding->hooks = *binding->fabric;
	binding->hooks.queue_status = queue_status;
	binding->hooks.queue_data_in = queue_data_in;
	binding->hooks.aborted_task = aborted_task;
	binding->hooks.release_cmd = release_cmd;
	BUILD_BUG_ON(offsetof(struct pr_binding, session));
	pr_session_init(&binding->session, &backstore->unit);
	return &binding->session;
}

static noinline struct pr_session *open_session(struct pr_backstore *backstore,
						struct se_session *sess)
{
	struct pr_session *new = create_session(backstore, sess);

	if (!new)
		return NULL;
	pr_stock_empty(backstore);
	return pr_session_add(new);
}

/*
 * Returns a reference to the session of @sess, or NULL if memory is short. Only a nexus's first
 * command, and its first after a fence, allocates or takes a lock.
 */
struct pr_session *pr_session_get(struct pr_backstore *backstore, struct se_session *sess)
{
	struct pr_session *session;

	rcu_read_lock();
	session = find_session(backstore, sess);
	if (session && (READ_ONCE(session->fenced_by) || !refcount_inc_not_zero(&session->refs)))
		session = NULL;
	rcu_read_unlock();
	return session ?: open_session(backstore, sess);
}

struct new_sessions {
	struct pr_backstore *backstore;
	struct list_head new;
};

static void prepare_session(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct new_sessions *opening = arg;
	struct pr_session *session = NULL;

	rcu_read_lock();
	if (sess && !find_session(opening->backstore, sess))
		session = create_session(opening->backstore, sess);
	rcu_read_unlock();
	if (session)
		list_add(&session->link, &opening->new);
}

/*
 * Opens a session for each login that has not sent the unit a command yet, so that it can receive
 * unit attentions.
 */
void pr_open_sessions(struct pr_backstore *backstore)
{
	struct new_sessions opening = { backstore, LIST_HEAD_INIT(opening.new) };
	struct pr_session *new, *next, *session;

	pr_walk_logins(backstore->dev, prepare_session, &opening);
	list_for_each_entry_safe(new, next, &opening.new, link) {
		session = pr_session_add(new);
		if (session)
			pr_session_put(session);
	}
}

static void mark(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct pr_session *session;

	if (!sess)
		return;
	rcu_read_lock();
	session = find_session(arg, sess);
	if (session)
		WRITE_ONCE(session->logged_in, true);
	rcu_read_unlock();
}

void pr_mark_logins(struct pr_backstore *backstore)
{
	pr_walk_logins(backstore->dev, mark, backstore);
}
