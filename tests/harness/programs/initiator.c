// SPDX-License-Identifier: GPL-2.0-only
/*
 * initiator PORTAL TARGET NAME ISID: one libiscsi session that sends raw CDBs.
 *
 * It prints "ready" when it has logged in, and then answers each line of its input,
 *	LUN EXPECTED-LENGTH CDB [DATA]
 * with a line
 *	STATUS DATA
 * where CDB and DATA are hex. With CHECK CONDITION, DATA is a length of two bytes and the sense.
 * It logs out at the end of its input.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>

#include "hex.h"

static void transact(struct iscsi_context *iscsi, char *line)
{
	int lun = atoi(strtok(line, " ")), expected = atoi(strtok(NULL, " "));
	char *cdb = strtok(NULL, "\n "), *out = strtok(NULL, "\n ");
	struct iscsi_data data = { decode_in_place(out), (unsigned char *)out };
	int direction = data.size ? SCSI_XFER_WRITE : expected ? SCSI_XFER_READ : SCSI_XFER_NONE;
	struct scsi_task *task;

	task = scsi_create_task(decode_in_place(cdb), (unsigned char *)cdb, direction,
				data.size ?: (size_t)expected);
	if (!task || !iscsi_scsi_command_sync(iscsi, lun, task, data.size ? &data : NULL) ||
	    task->status > 0xff)
		errx(1, "%s", iscsi_get_error(iscsi));
	printf("%d ", task->status);
	for (int i = 0; i < task->datain.size; i++)
		printf("%02x", task->datain.data[i]);
	putchar('\n');
	scsi_free_scsi_task(task);
}

int main(int argc, char **argv)
{
	struct iscsi_context *iscsi;
	unsigned long long isid;
	char *line = NULL;
	size_t room;

	if (argc != 5)
		errx(2, "usage: initiator PORTAL TARGET NAME ISID");
	isid = strtoull(argv[4], NULL, 16);
	if (isid >> 40 != 0x80)
		errx(2, "the ISID must begin with 80");
	iscsi = iscsi_create_context(argv[3]);
	if (!iscsi)
		errx(1, "out of memory");
	iscsi_set_isid_random(iscsi, isid >> 16 & 0xffffff, isid & 0xffff);
	iscsi_set_targetname(iscsi, argv[2]);
	iscsi_set_session_type(iscsi, ISCSI_SESSION_NORMAL);
	iscsi_set_noautoreconnect(iscsi, 1);
	iscsi_set_timeout(iscsi, 120);
	if (iscsi_connect_sync(iscsi, argv[1]) || iscsi_login_sync(iscsi))
		errx(1, "%s", iscsi_get_error(iscsi));

	setvbuf(stdout, NULL, _IOLBF, 0);
	puts("ready");
	while (getline(&line, &room, stdin) > 0)
		transact(iscsi, line);
	iscsi_logout_sync(iscsi);
	iscsi_destroy_context(iscsi);
	free(line);
	return 0;
}
