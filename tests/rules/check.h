/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The framework of the user-space tests. TEST() declares a cmocka test, each test gets a fresh
 * logical unit (unit.h), and the expect macros send it commands (wire.h) and check the results.
 */
#ifndef CHECK_H
#define CHECK_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <cmocka.h>

#include "unit.h"

/* A test adds itself to the list, so none can be left out. */
#define TEST(rule)                                                \
	static void rule(void **state);                           \
	__attribute__((constructor)) static void add_##rule(void) \
	{                                                         \
		add_test(#rule, rule);                            \
	}                                                         \
	static void rule(void **state)

void add_test(const char *name, CMUnitTestFunction function);

/*
 * Each test starts with an empty unit that has two target ports, and these sessions. A2 has A's
 * name and another ISID. A_PORT2 and B_PORT2 are A and B through the second target port.
 */
enum session {
	A,
	B,
	C,
	A2,
	A_PORT2,
	B_PORT2,
	NR_SESSIONS
};
extern struct unit unit;

#define ID_A "iqn.a,i,0x800000000001"
#define ID_B "iqn.b,i,0x800000000001"
#define ID_C "iqn.c,i,0x800000000001"
#define ID_A2 "iqn.a,i,0x800000000002"
#define ID_AWAY "iqn.z,i,0x800000000001" /* not logged in */

/* The same ports joined with the first target port, as table_describe() prints them. */
#define NEXUS(id) "iscsi/" id " iscsi/iqn.t/1"
#define NEXUS_PORT2(id) "iscsi/" id " iscsi/iqn.t/2"

#define TEST_UNIT_READY wire_cdb("00")
#define READ_10 wire_cdb("28")
#define WRITE_10 wire_cdb("2a")

int check_setup(void **state);
int check_teardown(void **state);
void start_over(void);
void use_sample(const char *name);

/* decode.c */
extern struct pr_diagnosis diagnosis;
char *decode(const u8 *data, size_t size, int *ret);
void expect_decoded(const u8 *data, size_t size, const char *state);
void expect_error(const u8 *data, size_t size, int error, const char *why);

struct place {
	const char *file;
	int line;
};

#define HERE ((struct place){ __FILE__, __LINE__ })

void check_outcome(struct place place, int session, struct command command, uint32_t outcome);
void check_report(struct place place, int session, uint8_t report, const char *hex);
void check_table(struct place place, bool with_settings, const char *text);
void check_attentions(struct place place, const char *ascqs);

/* Any outcome but GOOD must leave the table, PRgeneration and the state file as they were. */
#define expect(session, command, outcome) check_outcome(HERE, session, command, outcome)
#define expect_report(session, report, hex) check_report(HERE, session, report, hex)
#define expect_table(text) check_table(HERE, false, text)
#define expect_state(text) check_table(HERE, true, text)
/* Checks and clears unit attentions. @ascqs has, for each session, the ASCQ or a dash for none. */
#define expect_attentions(ascqs) check_attentions(HERE, ascqs)

#define enrol(session, key) expect(session, OUT(REGISTER, 0, key), GOOD)
#define reserve(session, key, type) expect(session, OUT(RESERVE, key, 0, type), GOOD)
#define configure(field, value) assert_int_equal(try_configure(field, value), 0)
#define try_configure(field, value)                                  \
	({                                                           \
		struct pr_settings settings = published()->settings; \
		settings.field = (value);                            \
		unit_configure(&unit, &settings);                    \
	})

static inline struct pr_view *published(void)
{
	return pr_table_view(&unit.table);
}

#endif /* CHECK_H */
