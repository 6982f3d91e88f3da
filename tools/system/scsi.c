// SPDX-License-Identifier: GPL-2.0-only
/* Sends reservation commands. libsgutils2's own wrappers cannot set 01-100's bit in the CDB. */
#include <scsi/sg_cmds_basic.h>
#include <scsi/sg_lib.h>
#include <scsi/sg_pt.h>

#include "base/text.h"
#include "output/message.h"
#include "system/scsi.h"

#define CDB_SIZE 10
#define TIMEOUT_SECONDS 120
#define ATTEMPTS 8

struct device open_device(const char *path)
{
	int fd = sg_cmds_open_device(path, false, 0);

	/* A write-protected LUN cannot be opened for writing, but still takes these commands. */
	if (fd == -EROFS)
		fd = sg_cmds_open_device(path, true, 0);
	if (fd < 0)
		fail("%s: %s%s", path, strerror(-fd), fd == -EACCES ? ": run lio-pr as root" : "");
	return (struct device){ path, fd };
}

static bool is_result(const struct sg_scsi_sense_hdr *sense, enum pr_result result)
{
	const struct pr_answer *answer = &pr_answers[result];

	return sense->sense_key == answer->key && sense->asc == answer->asc &&
	       sense->ascq == answer->ascq;
}

static char *describe_sense(const struct sg_scsi_sense_hdr *sense)
{
	char text[128];

	if (is_result(sense, PR_REGISTRATIONS_PRESENT))
		strscpy(text, "the modes change only while nothing is registered", sizeof(text));
	else if (is_result(sense, PR_NO_ASSOCIATION))
		strscpy(text, "a port is not associated with that application name", sizeof(text));
	else
		sg_get_asc_ascq_str(sense->asc, sense->ascq, sizeof(text), text);
	return format("%02X/%02X/%02X, %s", sense->sense_key, sense->asc, sense->ascq,
		      text + str_has_prefix(text, "Additional sense: "));
}

/* Returns false after a unit attention, which means that the command did not run. */
static bool attempt(const struct device *device, struct sg_pt_base *pt, const u8 *sense)
{
	int ret = do_scsi_pt(pt, device->fd, TIMEOUT_SECONDS, 0), status;
	struct sg_scsi_sense_hdr header;
	char text[128];

	if (ret || get_scsi_pt_os_err(pt))
		fail("%s: cannot send SCSI commands to it: %s", device->path,
		     strerror(get_scsi_pt_os_err(pt) ?: ENOTTY));
	status = get_scsi_pt_status_response(pt);
	if (sg_scsi_normalize_sense(sense, get_scsi_pt_sense_len(pt), &header) && status) {
		if (header.sense_key != SPC_SK_UNIT_ATTENTION)
			fail("%s: refused: %s", device->path, describe_sense(&header));
		notice("unit attention: %s", describe_sense(&header));
		return false;
	}
	if (status)
		sg_get_scsi_status_str(status, sizeof(text), text);
	else if (get_scsi_pt_result_category(pt) != SCSI_PT_RESULT_GOOD)
		get_scsi_pt_transport_err_str(pt, sizeof(text), text);
	else
		return true;
	fail("%s: refused: %s", device->path, strim(text));
}

static size_t transact(const struct device *device, const u8 *cdb, u8 *data, size_t size)
{
	for (int i = 0; i < ATTEMPTS; i++) {
		struct sg_pt_base *pt = checked(construct_scsi_pt_obj_with_fd(device->fd, 0));
		u8 sense[96] = {};
		size_t residue;
		bool done;

		set_scsi_pt_cdb(pt, cdb, CDB_SIZE);
		set_scsi_pt_sense(pt, sense, sizeof(sense));
		if (cdb[0] == PR_OP_IN)
			set_scsi_pt_data_in(pt, data, size);
		else
			set_scsi_pt_data_out(pt, data, size);
		done = attempt(device, pt, sense);
		residue = get_scsi_pt_resid(pt);
		destruct_scsi_pt_obj(pt);
		if (done)
			return size - min(residue, size);
	}
	fail("%s: it keeps reporting unit attentions", device->path);
}

size_t reserve_in(const struct device *device, enum pr_in_action action, u8 *data, size_t room)
{
	u8 cdb[CDB_SIZE] = { PR_OP_IN, action };

	memset(data, 0, room);
	put_unaligned_be16(room, cdb + 7);
	return transact(device, cdb, data, room);
}

void reserve_out(const struct device *device, u8 action, u8 type, const u8 *list, size_t size)
{
	u8 cdb[CDB_SIZE] = { PR_OP_OUT, action, type };

	put_unaligned_be32(size, cdb + 5);
	transact(device, cdb, (u8 *)list, size);
}
