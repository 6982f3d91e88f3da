// SPDX-License-Identifier: GPL-2.0-only
/*
 * Times I/O inside a guest, in nanoseconds.
 *
 *	stopwatch read|write DEVICE COUNT	4 KiB of direct I/O, COUNT times: the shortest
 *	stopwatch sync FILE COUNT		a small write in place and its sync: the mean
 *	stopwatch flush DEVICE COUNT		the same, with direct I/O to a disk's last block
 *	stopwatch worst DEVICE FILE		reads until FILE exists: the slowest
 *	stopwatch send				each line "DEVICE EXPECTED CDB [DATA]": its time
 */
#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <scsi/sg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "hex.h"

#define IO_SIZE 4096

static _Alignas(IO_SIZE) char buffer[65536];

static long long now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static int open_or_die(const char *path, int flags)
{
	int fd = open(path, flags);

	if (fd < 0)
		err(1, "%s", path);
	return fd;
}

static long long time_io(int fd, int writes)
{
	long long start = now();

	if ((writes ? pwrite(fd, buffer, IO_SIZE, 0) : pread(fd, buffer, IO_SIZE, 0)) < 0)
		err(1, "I/O");
	return now() - start;
}

/* Timers and other tasks only ever add to an I/O, so the shortest has none of them in it. */
static long long shortest(int fd, int writes, int count)
{
	long long least = LLONG_MAX, clock = LLONG_MAX;

	while (count--) {
		long long time = time_io(fd, writes), start = now(), reading = now() - start;

		least = time < least ? time : least;
		clock = reading < clock ? reading : clock;
	}
	return least - clock;
}

static long long worst(int fd, const char *stop)
{
	long long slowest = 0;

	while (access(stop, F_OK)) {
		long long time = time_io(fd, 0);

		slowest = time > slowest ? time : slowest;
	}
	return slowest;
}

static long long synced_write(int fd, int count, size_t size, off_t offset)
{
	long long start = now();

	for (int i = 0; i < count; i++) {
		if (pwrite(fd, buffer, size, offset) < 0 || fdatasync(fd))
			err(1, "I/O");
	}
	return (now() - start) / count;
}

/* A unit attention is not timed: the command goes again. */
static long long send_line(char *line)
{
	int fd = open_or_die(strtok(line, " "), O_RDONLY), expected = atoi(strtok(NULL, " "));
	char *cdb = strtok(NULL, "\n "), *data = strtok(NULL, "\n ");
	unsigned char sense[32];
	struct sg_io_hdr io = {
		.interface_id = 'S',
		.dxfer_direction = data ? SG_DXFER_TO_DEV : SG_DXFER_FROM_DEV,
		.cmd_len = decode_in_place(cdb),
		.cmdp = (unsigned char *)cdb,
		.dxfer_len = data ? decode_in_place(data) : (size_t)expected,
		.dxferp = data ?: buffer,
		.sbp = sense,
		.mx_sb_len = sizeof(sense),
		.timeout = 600000,
	};
	long long time;

	do {
		time = now();
		if (ioctl(fd, SG_IO, &io))
			err(1, "SG_IO");
		time = now() - time;
	} while (io.status == 2 && (sense[2] & 0xf) == 6);
	if (io.status || io.host_status)
		errx(1, "status %#x, sense %02x/%02x", io.status, sense[2], sense[12]);
	close(fd);
	return time;
}

int main(int argc, char **argv)
{
	char *line = NULL;
	size_t room;
	int fd;

	if (argc == 2) {
		while (getline(&line, &room, stdin) > 0)
			printf("%lld\n", send_line(line));
		return 0;
	}
	if (argc != 4)
		errx(2, "bad usage");
	if (!strcmp(argv[1], "sync")) {
		printf("%lld\n", synced_write(open_or_die(argv[2], O_RDWR), atoi(argv[3]), 200, 0));
		return 0;
	}
	fd = open_or_die(argv[2], O_RDWR | O_DIRECT);
	if (!strcmp(argv[1], "flush")) {
		printf("%lld\n",
		       synced_write(fd, atoi(argv[3]), IO_SIZE, lseek(fd, -IO_SIZE, SEEK_END)));
		return 0;
	}
	printf("%lld\n", strcmp(argv[1], "worst") ?
				 shortest(fd, !strcmp(argv[1], "write"), atoi(argv[3])) :
				 worst(fd, argv[3]));
	return 0;
}
