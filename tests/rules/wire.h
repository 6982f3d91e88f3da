/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Builds commands and holds replies in their wire format. It shares no code with the module, so
 * that an encoding mistake there is not repeated here.
 */
#ifndef WIRE_H
#define WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT(array) (sizeof(array) / sizeof(*(array)))

/* An outcome is the status, sense key, ASC and ASCQ, one byte each. */
#define GOOD 0x00000000
#define CONFLICT 0x18000000
#define SENSE(code) (0x02000000 | (code))

enum action {
	REGISTER = 0x00,
	RESERVE = 0x01,
	RELEASE = 0x02,
	CLEAR = 0x03,
	PREEMPT = 0x04,
	PREEMPT_ABORT = 0x05,
	REGISTER_IGNORE = 0x06,
	MOVE = 0x07,
	REPLACE_LOST = 0x08,
	SET_CAPABILITIES = 0x1d,
	ASSOCIATE = 0x1e,
	UNASSOCIATE = 0x1f,
};

enum report {
	READ_KEYS,
	READ_RESERVATION,
	CAPABILITIES,
	FULL_STATUS
};
enum type {
	WE = 1,
	EA = 3,
	WE_RO = 5,
	EA_RO = 6,
	WE_AR = 7,
	EA_AR = 8
};

/* Byte 20 of the basic list, byte 17 of a move's, and byte 0 of SET CAPABILITIES'. */
enum {
	APTPL = 0x01,
	IGNORE_PORT = 0x02,
	ALL_TG_PT = 0x04,
	SPEC_I_PT = 0x08
};
enum {
	UNREG = 0x02
};
enum {
	MODE_IGNORE_PORT = 0x01,
	MODE_APPLICATION = 0x02
};

struct command {
	uint8_t cdb[16];
	size_t length;
	uint8_t list[1024];
};

/* A PERSISTENT RESERVE OUT. A move has the standard list unless its flags have SPEC_I_PT. */
struct out {
	uint8_t action;
	uint64_t key;
	uint64_t action_key;
	uint8_t type; /* with the scope in its high half */
	uint8_t flags;
	const char *ids[3]; /* as wire_transport_id() takes them */
	uint16_t rtpi;
	const char *application;
	bool by_name;
};

struct reply {
	uint32_t outcome;
	uint32_t aborted; /* a bit for each session */
	size_t length;
	uint8_t data[UINT16_MAX];
};

extern const uint8_t wire_types[6];

uint64_t wire_get(const uint8_t *bytes, size_t size);
void wire_put(uint8_t *bytes, size_t size, uint64_t number);
size_t wire_unhex(uint8_t *bytes, const char *hex);
char *wire_hex(char *hex, const uint8_t *bytes, size_t size);
size_t wire_cdb_size(const uint8_t *cdb);
size_t wire_transport_id(uint8_t *id, const char *port);
void wire_resize(struct command *command, size_t length);
struct command wire_cdb(const char *hex);
struct command wire_in(uint8_t report, uint16_t allocation);
struct command wire_out(const struct out *out);

#define OUT(...) wire_out(&(struct out){ .action = __VA_ARGS__ })

#endif /* WIRE_H */
