// SPDX-License-Identifier: GPL-2.0-only
/* Canonical names, the words for codes, and the directory of a serial. */
#include "check.h"

static char name[PR_NAME_SIZE];

static const char *repeated(char c, size_t count)
{
	static char text[1024];

	memset(text, c, count);
	text[count] = '\0';
	return text;
}

TEST(name_of_an_initiator_is_the_same_however_its_fabric_spells_it)
{
	static const struct {
		int protocol;
		const char *text, *isid, *name;
	} rows[] = {
		{ 5, "IQN.2026-01.Test:A", "00023D0000AB",
		  "iscsi/iqn.2026-01.test:a,i,0x00023d0000ab" },
		{ 5, "iqn.a", "", "iscsi/iqn.a" },
		{ 5, "a b,\x1b/%\xe9", "", "iscsi/a%20b%2c%1b%2f%25%e9" },
		{ 0, "21:00:00:24:FF:00:00:01", "", "fc/21000024ff000001" },
		{ 0, "fc.21000024ff000001", "", "fc/21000024ff000001" },
		{ 6, "naa.5001405ABCDEF012", "", "sas/5001405abcdef012" },
		{ 4, "0xfe800000000000000002c90300000001", "",
		  "srp/fe800000000000000002c90300000001" },
		{ 6, "naa.5001", "", "other/naa.5001" },
		{ 6, "naa.5001405abcdef0123", "", "other/naa.5001405abcdef0123" },
		{ 4, "192.0.2.1", "", "other/192.0.2.1" },
		{ 3, "Name", "800000000001", "other/Name" },
	};

	for (size_t i = 0; i < COUNT(rows); i++) {
		pr_name_initiator(name, rows[i].protocol, rows[i].text, rows[i].isid);
		assert_string_equal(name, rows[i].name);
		assert_true(pr_valid_initiator(name));
	}
}

TEST(name_is_printable_and_gives_back_every_byte)
{
	for (int byte = 1; byte < 256; byte++) {
		char text[2] = { byte }, back[2];

		pr_escape(name, text, 1, false);
		for (const char *c = name; *c; c++)
			assert_true(*c > ' ' && *c <= '~' && !strchr("\"\\/,", *c));
		assert_int_equal(pr_unescape(back, sizeof(back), name, strlen(name)), 1);
		assert_string_equal(back, text);
	}
	pr_escape(name, "", 1, false);
	assert_string_equal(name, "%00");
}

TEST(name_of_the_longest_text_fits_its_buffer)
{
	pr_name_initiator(name, PR_PROTOCOL_ISCSI, repeated(' ', 300), "800000000001");
	assert_int_equal(strlen(name), 6 + 3 * 223 + 17);
	assert_true(pr_valid_initiator(name));
	pr_name_initiator(name, PR_PROTOCOL_ISCSI, repeated(' ', 300), repeated(' ', 300));
	assert_int_equal(strlen(name), 6 + 3 * 223 + 5 + 3 * 12);
	assert_false(pr_valid_initiator(name));
	pr_name_port(name, repeated(' ', 300), repeated(' ', 300), 65535);
	assert_int_equal(strlen(name), 3 * 12 + 1 + 3 * 223 + 6);
	assert_true(pr_valid_port(name));
}

TEST(name_typed_by_the_administrator_becomes_canonical)
{
	static const char *const rows[][2] = {
		{ "IQN.A", "iscsi/iqn.a" },
		{ "iqn.a,I,0X80000000ABCD", "iscsi/iqn.a,i,0x80000000abcd" },
		{ "ISCSI/iqn.%41%2C", "iscsi/iqn.a%2c" },
		{ "naa.5001405ABCDEF012", "sas/5001405abcdef012" },
		{ "FC/21:00:00:24:FF:00:00:01", "fc/21000024ff000001" },
		{ "OTHER/Name", "other/Name" },
	};

	for (size_t i = 0; i < COUNT(rows); i++) {
		assert_int_equal(pr_parse_initiator(name, rows[i][0]), 0);
		assert_string_equal(name, rows[i][1]);
		assert_false(pr_valid_initiator(rows[i][0]));
	}
}

TEST(name_that_is_malformed_is_refused)
{
	static const char *const typed[] = {
		"",
		",i,0x800000000001",
		"fc/",
		"usb/a",
		"fc/21",
		"naa.z",
		"iqn.%",
		"iqn.%4",
		"iqn.%zz",
		"iqn.%00",
		"iqn.a,",
		"iqn.a,i,0x1",
		"iqn.a,i,0x80000000000z",
		"other/a,i,0x800000000001",
	};

	for (size_t i = 0; i < COUNT(typed); i++) {
		assert_int_equal(pr_parse_initiator(name, typed[i]), -EINVAL);
		assert_false(pr_valid_initiator(typed[i]));
	}
	assert_int_equal(pr_parse_initiator(name, repeated('a', 224)), -EINVAL);
	assert_int_equal(pr_parse_initiator(name, repeated('a', 223)), 0);
}

TEST(name_that_is_malformed_has_no_transport_id)
{
	u8 id[PR_TRANSPORT_ID_MAX];

	assert_int_equal(pr_transport_id_encode(id, "iscsi/%"), 0);
	assert_int_equal(pr_transport_id_encode(id, "fc/21"), 0);
	assert_int_equal(pr_transport_id_encode(id, "usb/a"), 0);
}

TEST(name_of_a_target_port_has_its_fabric_target_and_tag)
{
	static const char *const invalid[] = {
		"",
		"iscsi/1",
		"/iqn.t/1",
		"iscsi/iqn.t/",
		"iscsi/iqn.t/01",
		"iscsi/%/1",
		"iscsi/a/b/1",
		"iSCSI/iqn.t/1",
		"iscsi/iqn.t/65536",
		"thirteenbytes/t/1",
	};

	pr_name_port(name, "iSCSI", "IQN.t/x", 7);
	assert_string_equal(name, "iscsi/iqn.t%2fx/7");
	assert_true(pr_valid_port(name));
	for (size_t i = 0; i < COUNT(invalid); i++)
		assert_false(pr_valid_port(invalid[i]));
}

TEST(name_of_a_group_is_plain_and_at_most_64_bytes)
{
	assert_int_equal(pr_parse_group(name, "DB-1"), 0);
	assert_string_equal(name, "group/db-1");
	assert_true(pr_valid_group("group/db-1"));
	assert_false(pr_valid_group("db-1"));
	assert_false(pr_valid_group("group/"));
	assert_int_equal(pr_parse_group(name, "a b"), -EINVAL);
	assert_int_equal(pr_parse_group(name, repeated('a', 64)), 0);
	assert_int_equal(pr_parse_group(name, repeated('a', 65)), -EINVAL);
}

TEST(name_of_an_application_is_its_sixteen_bytes_in_hex)
{
	pr_name_application(name, (const u8 *)"\xff\0 0123456789abc");
	assert_string_equal(name, "app/ff002030313233343536373839616263");
	assert_true(pr_valid_application(name));
	assert_false(pr_valid_application("APP/ff002030313233343536373839616263"));
	assert_false(pr_valid_application("app/FF002030313233343536373839616263"));
	assert_false(pr_valid_application("app/ff002030313233343536373839616263x"));
}

TEST(name_of_a_code_is_a_word_even_if_it_is_unknown)
{
	for (int code = 0; code < 256; code++) {
		bool action = code <= REPLACE_LOST || (code >= 0x1d && code <= 0x1f);
		bool type = memchr(wire_types, code, sizeof(wire_types));

		assert_int_equal(!strcmp(pr_out_action_name(code), "unknown"), !action);
		assert_int_equal(!strcmp(pr_type_name(code), "none"), !type);
	}
	for (int result = 0; result < PR_NR_RESULTS; result++)
		assert_non_null(pr_answers[result].name);
}

TEST(directory_of_a_serial_is_never_outside_the_state_directory)
{
	static const char *const rows[][2] = {
		{ "6f1c-AB.9", "6f1c-AB.9" }, { ".", "%2e" },	     { "..", "%2e." },
		{ "../x", "%2e.%2fx" },	      { "/etc", "%2fetc" },  { "a/../..", "a%2f..%2f.." },
		{ "%2e", "%252e" },	      { "a\n~", "a%0a%7e" },
	};
	char directory[PR_DIRECTORY_SIZE];

	for (size_t i = 0; i < COUNT(rows); i++) {
		pr_format_directory(directory, rows[i][0]);
		assert_string_equal(directory, rows[i][1]);
	}
	for (int i = 0; i < 255 * 300; i++) {
		pr_format_directory(directory, repeated(1 + i % 255, 1 + i / 255));
		assert_true(*directory && *directory != '.' && !strchr(directory, '/'));
	}
}

TEST(directory_of_a_long_serial_depends_on_all_of_it)
{
	char serial[254] = {}, first[PR_DIRECTORY_SIZE], second[PR_DIRECTORY_SIZE];

	memset(serial, '/', sizeof(serial) - 1);
	pr_format_directory(first, serial);
	serial[sizeof(serial) - 2] = 'x';
	pr_format_directory(second, serial);
	assert_string_not_equal(first, second);
}
