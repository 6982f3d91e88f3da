# SPDX-License-Identifier: GPL-2.0-only
# The sources that compile both in the kernel and, over tools/shim, in user space.
RULES := pr_access pr_admin pr_answer pr_change pr_core pr_format pr_identity pr_in pr_legacy \
	 pr_name pr_out pr_preempt pr_register pr_request pr_spc2 pr_transport_id
