// SPDX-License-Identifier: GPL-2.0-only
/* Runs a decoder on a file, and gives each way in which that can fail its cause. */
#include "store/private.h"

/* For an error of the file system's. */
int pr_fail_to_read(struct pr_fault *fault, int error)
{
	switch (error) {
	case -ENOMEM:
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, error);
	case -ENOLINK:
		return pr_fail_with(fault, PR_CAUSE_UNREADABLE,
				    "a symbolic link on its path dangles", error);
	case -ENOMEDIUM:
		return pr_fail_with(fault, PR_CAUSE_UNREADABLE,
				    "the system's own root, or its /var, is not in sight", error);
	case -EFBIG:
		return pr_fail_with(fault, PR_CAUSE_DAMAGED, "its size is impossible", -EBADMSG);
	default:
		return pr_fail(fault, PR_CAUSE_UNREADABLE, error);
	}
}

/* For the result of a decoder, which has filled in @diagnosis. */
int pr_fail_to_decode(struct pr_fault *fault, const struct pr_diagnosis *diagnosis, int error)
{
	switch (error) {
	case -ENOMEM:
		return pr_fail_with(fault, PR_CAUSE_NO_MEMORY, diagnosis->why, error);
	case -EBADMSG:
		return pr_fail_with(fault, PR_CAUSE_DAMAGED, diagnosis->why, error);
	case -EPROTONOSUPPORT:
		if (diagnosis->version == PR_MIGRATED_VERSION)
			return pr_fail(fault, PR_CAUSE_MIGRATED, error);
		return pr_fail(fault, PR_CAUSE_NEWER_FORMAT, error);
	default:
		return pr_fail_with(fault, PR_CAUSE_UNREADABLE, diagnosis->why, error);
	}
}

/*
 * Decodes and closes @log, which may be an error pointer. Returns 1 if it has been staged in @change,
 * 0 if there is none, or a negative errno.
 */
int pr_decode_log(struct pr_log_file *log, pr_decode_fn *decode, struct pr_change *change,
		  struct pr_diagnosis *diagnosis, struct pr_fault *fault)
{
	struct pr_file_source file;
	int ret = pr_source_open(&file, log, true);

	*diagnosis = (struct pr_diagnosis){};
	if (ret)
		return ret == -ENOENT ? 0 : pr_fail_to_read(fault, ret);
	ret = decode(change, &file.source, diagnosis);
	diagnosis->empty = !file.source.size;
	pr_source_close(&file);
	/* Only a file that has a second copy can do without a block. */
	if (file.error || (file.bad_block >= 0 && !diagnosis->log.span)) {
		*diagnosis = (struct pr_diagnosis){};
		return pr_fail_to_read(fault, file.error == -ENOMEM ? -ENOMEM : -EIO);
	}
	return pr_fail_to_decode(fault, diagnosis, ret) ?: 1;
}

/* pr_decode_log(), for the file @name. */
int pr_decode_file(const char *directory, const char *name, pr_decode_fn *decode,
		   struct pr_change *change, struct pr_diagnosis *diagnosis, struct pr_fault *fault)
{
	return pr_decode_log(pr_log_file_of(pr_file_open_existing(directory, name)), decode, change,
			     diagnosis, fault);
}
